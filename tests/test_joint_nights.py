from dataclasses import replace

import numpy as np
import pytest

from rexpaco import Grid, InputError, Method, Source, reconstruct, separate_sources
from rexpaco._numerics.arrays import resize_centred
from rexpaco.analysis.injections.scenes import built_in_scene, inject
from rexpaco.analysis.injections.simulate import simulate_speckles
from rexpaco.inverse.problem import Problem
from rexpaco.optics.operators.forward import blur
from tests.helpers import PSF, make_observation, planet_frames, relative_error

ONE_POINT = Grid(smooth=1, sparse=1)


def night(seed, size, contrast, zoom=1.0):
    """A ring on pixels that are `zoom` times smaller than the first night's, and its blurred truth."""
    star = replace(simulate_speckles(16, size, 45, seed), pixel_scale=12 / zoom)
    star = replace(star, angles=star.angles + 50 * seed)
    observation, truth = inject(star, built_in_scene("ring", 27 * zoom), contrast / zoom**2, 30)
    return observation, blur(truth, star.psf)


def test_nights_of_other_size_pixel_scale_and_units_give_one_truer_image():
    (first, truth), (second, _) = night(1, 51, 4e-5), night(2, 69, 4e-5, zoom=1.25)
    second = replace(second, cube=second.cube * np.float32(1e3), psf=second.psf * 1e3)
    alone, joint = (reconstruct(nights, grid=ONE_POINT) for nights in (first, [first, second]))
    assert relative_error(resize_centred(joint.blurred, len(truth)), truth) < 0.85 * relative_error(
        alone.blurred, truth
    )
    assert joint.warnings == ()


@pytest.mark.parametrize(("unit", "level"), [("MJy/sr", 1), ("mJy / arcsec2", 1), ("e-/s", 1 / 1.5**2)])
def test_finer_pixels_hold_less_flux_but_the_same_surface_brightness(unit, level):
    star = replace(make_observation(), psf=PSF / PSF.sum(), unit=unit, unit_flux_psf=True)
    problem = Problem.of([replace(star, pixel_scale=scale) for scale in (15, 10)], Method())
    first, second = (
        block.operator.forward(np.ones(problem.sky.shape))[:, 11, 12] for block in problem.blocks
    )
    assert (first, second) == (pytest.approx(1, rel=0.01), pytest.approx(level, rel=0.01))


@pytest.mark.parametrize("fault", ["flux", "angle"])
def test_nights_that_disagree_are_named(fault):
    first, second = night(1, 51, 4e-5)[0], night(2, 51, 4e-5)[0]
    second = (
        replace(second, psf=second.psf / 2) if fault == "flux" else replace(second, angles=second.angles + 40)
    )
    warnings = " ".join(reconstruct([first, second], grid=ONE_POINT).warnings)
    assert ("Night 2: The nights disagree in flux" if fault == "flux" else "The nights disagree") in warnings


def test_a_planet_that_moved_is_measured_in_each_night():
    nights = []
    for seed, (x, y) in enumerate([(-8, 6), (-7, 7.5)]):
        star = make_observation(14, (33, 33), seed)
        nights.append(star.with_cube(star.cube + planet_frames((33, 33), (16, 16), star.angles, x, y, 3e-3)))
    rows = separate_sources(nights, [Source(-7.5, 6.7)]).sources
    assert np.array([(row["night"], row["x_px"], row["y_px"]) for row in rows]) == pytest.approx(
        np.array([(1, -8, 6), (2, -7, 7.5)]), abs=0.2
    )


def test_a_pixel_scale_for_only_some_nights_is_refused():
    with pytest.raises(InputError, match="pixel scale"):
        reconstruct([make_observation(), make_observation(pixel_scale=12)])
