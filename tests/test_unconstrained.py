"""The map of the gaps that may be the reduction's own, and its hatching."""

import numpy as np

from rexpaco import Grid, reconstruct
from rexpaco.analysis.features.unconstrained import unconstrained
from rexpaco.analysis.injections.scenes import built_in_scene, inject
from rexpaco.analysis.injections.simulate import simulate_speckles
from rexpaco.optics.sky_grid import sky_grid
from rexpaco.optics.units import Units
from rexpaco.products.plots.canvas import Canvas
from rexpaco.products.plots.image_plots import plot_image

Y, X = np.indices((81, 81)) - 40
RING = np.exp(-(((np.hypot(X, Y / 0.6) - 28) / 3) ** 2))
NOISE = np.ones(RING.shape)


def test_a_gap_is_marked_in_a_faint_ring_and_not_in_a_bright_one():
    broken, gap = RING * (X > -15), (RING > 0.5) & (X < -17)
    faint, bright = (unconstrained(peak * broken, peak * broken, NOISE, 4) for peak in (12, 100))
    assert faint[gap].all() and not faint[(broken > 0.5) | (np.hypot(X, Y / 0.6) > 40)].any()
    assert not bright.any()
    assert not unconstrained(12 * broken, 0 * broken, NOISE, 4).any()


def test_it_marks_what_the_reduction_loses_of_a_faint_ring():
    observation, ring = inject(simulate_speckles(16, 61, 45, seed=4), built_in_scene("ring", 34), 8e-6, 20)
    result = reconstruct(observation, grid=Grid(smooth=1, sparse=1), cores=1)
    truth = sky_grid([observation])[0].blur(ring)
    disk = truth > 0.2 * truth.max()
    lost, kept = disk & (result.blurred < 0.4 * truth), disk & (result.blurred > 0.8 * truth)
    assert min(lost.sum(), kept.sum()) > 50
    assert result.unconstrained[lost].mean() > 0.7 and result.unconstrained[kept].mean() < 0.25


def test_the_hatching_lies_on_its_pixels_and_a_product_without_it_is_drawn_too():
    canvas = Canvas(10, 30, 4, "inferno", 30, False, Units())
    best = dict.fromkeys(("secure_image", "secure", "blurred"), RING) | {
        "sigma": NOISE,
        "under_mask": RING < 0,
    }
    assert not plot_image(canvas, best).axes[0].collections
    west = (abs(X - 20) < 4) & (abs(Y - 10) < 4)
    (hatching,) = plot_image(canvas, best | {"unconstrained": west}).axes[0].collections
    (outline,) = hatching.get_paths()
    assert hatching.hatches[0] and outline.contains_point((-0.2, 0.1))
    np.testing.assert_allclose(outline.get_extents().size, 0.07)
