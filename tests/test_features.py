import numpy as np
import pytest
from scipy import ndimage

from benchmarks.halos import add_wind
from rexpaco import Grid, Method, Source, find_planets, reconstruct
from rexpaco._numerics.arrays import radii
from rexpaco.analysis.features.reconstruction import BLIND_SPOT, assess
from rexpaco.analysis.injections.scenes import built_in_scene, inject
from rexpaco.analysis.injections.simulate import simulate_speckles
from rexpaco.analysis.planets.fitting.unmix import add_candidates
from rexpaco.inverse.problem import Problem
from rexpaco.inverse.start.pilot import find_pilot
from rexpaco.optics.operators.forward import blur
from rexpaco.optics.points import PointModel
from rexpaco.products import findings
from tests.helpers import relative_error

ONE_POINT = Grid(smooth=1, sparse=1)


@pytest.fixture(scope="module")
def star():
    return simulate_speckles(24, 61, 70, seed=6)


def reduced(observation, **method):
    return reconstruct(observation, method=Method(**method), grid=ONE_POINT, cores=1)


def secure_kinds(result):
    return sorted(row["kind"] for row in result.features if row["secure"])


def light_of(star, source):
    return PointModel(star.geometry).render([source])


def test_a_ring_and_a_planet_are_told_apart_and_the_interval_holds_them(star):
    observation, ring = inject(star, built_in_scene("ring", 28), 3e-5, 20)
    planet = Source(-24, -8, 2e-4)
    result = reduced(observation.with_cube(observation.cube + light_of(star, planet)))
    assert secure_kinds(result) == ["extended", "point"]
    assert result.disk_detected
    assert result.warnings == ()
    (point,) = (row for row in result.features if row["kind"] == "point" and row["secure"])
    assert (point["x_px"], point["y_px"]) == pytest.approx((-24, -8), abs=0.4)
    assert point["flux"] == pytest.approx(2e-4, rel=0.2)
    assert relative_error(result.secure, result.blurred) < 0.1
    truth = blur(ring, star.psf)
    disk = truth > 0.2 * truth.max()
    assert np.mean(((result.lower <= truth) & (truth <= result.upper))[disk]) > 0.85
    assert np.mean((result.upper - result.lower)[disk]) < 1.1 * np.mean(truth[disk])


def test_a_halo_that_is_left_in_the_image_is_still_no_disk(star):
    result = reduced(add_wind(star, "butterfly", 12, seed=3), halo=False)
    assert np.nanmax(result.snr) > 10
    assert secure_kinds(result) == []
    assert "turns with the sky" in result.features[0]["reason"]
    assert not result.secure.any()
    assert not np.nan_to_num(result.lower).any()


def test_two_steady_lobes_in_calm_air_are_a_disk(star):
    result = reduced(
        inject(star, lambda x, y: np.exp(-((y / (3 + 0.3 * abs(x))) ** 2) - (x / 28) ** 2), 2e-5)[0]
    )
    assert result.disk_detected


@pytest.mark.parametrize("contrast", [4e-4, 2e-2])
def test_a_ghost_in_part_of_the_frames_is_not_secure(star, contrast):
    ghost = light_of(star, Source(15, 17, contrast))
    ghost[12:] = 0
    problem = Problem.of(star.with_cube(star.cube + ghost), Method())
    image, pilot = problem.sky.zeros(), find_pilot(problem)
    image[problem.sky.size // 2 + 17, problem.sky.size // 2 + 15] = contrast
    (feature,) = assess(problem, pilot, image, (1, 1), []).reconstruction.features
    assert "one half" in feature["reason"]


def test_a_bright_companion_whose_psf_varies_is_no_disk(star, rng):
    light = light_of(star, Source(-20, 6, 0.02))
    light = np.array([ndimage.gaussian_filter(frame, rng.uniform(0, 0.6)) for frame in light])
    result = reduced(star.with_cube(star.cube + light))
    assert secure_kinds(result) == ["point"]
    assert result.image[radii(result.image.shape) > 4].sum() < 2 * 0.02


def test_a_disk_that_fills_the_field_comes_with_its_warning(star):
    def filled(x, y):
        return np.exp(-(x**2 + (y / 0.7) ** 2) / 30**2) * (1 + 0.4 * y / np.hypot(x, y + 1e-9).clip(1))

    assert BLIND_SPOT in reduced(inject(star, filled, 1e-4)[0]).warnings


def row(kind="point", secure=True, **values):
    place = {"separation_mas": 100.0, "separation_px": 10.0, "pa_deg": 270.0, "x_px": 10.0, "y_px": 0.0}
    return place | {"kind": kind, "secure": secure, "snr": 9.0, "contrast": 1e-3, "compact": True} | values


def test_the_headline_names_only_what_is_secure():
    assert findings.headline([row("extended", False)], []) == "Nothing secure was detected in the image."
    assert findings.headline([row(), row("extended", False)], []).endswith("PA 270°, S/N 9), and no disk.")
    assert findings.headline([row("extended")], [row(compact=False)]) == "A disk was detected (peak S/N 9)."


@pytest.mark.parametrize(
    ("flux", "features", "candidates", "expected"),
    [
        (9e-4, [row()], [row()], None),
        (3e-4, [], [row()], "holds 30%"),
        (9e-4, [row()], [], "PACO has no peak"),
    ],
)
def test_the_image_is_compared_with_paco(flux, features, candidates, expected):
    image = np.zeros((41, 41))
    image[20, 30] = flux
    warnings = findings.disagreements(image, 4, features, candidates)
    assert [expected in warning for warning in warnings] == [True] * bool(expected)


def test_the_knots_of_an_ellipse_are_not_unmixed(star):
    rows = find_planets(inject(star, built_in_scene("ellipse", 32), 1e-4)[0], cores=1).candidates
    assert rows[0]["snr"] > 5
    assert add_candidates([], rows, 5, star.fwhm) == []
    assert add_candidates([], [*rows, row()], 5, star.fwhm) == [Source(10, 0)]
