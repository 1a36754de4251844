from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from rexpaco import Observation, Source
from rexpaco._numerics.arrays import dot, radii
from rexpaco.analysis.injections.scenes import built_in_scene, inject
from rexpaco.optics.coverage import blind_radius, coverage, diversity, diversity_map
from rexpaco.optics.operators.forward import ForwardModel
from rexpaco.optics.operators.linear import Magnification
from rexpaco.optics.points import PointModel
from rexpaco.optics.psf import coronagraph
from tests.helpers import PSF, gaussian, make_observation, planet_frames, relative_error, speckles


def point_sky(size, x, y):
    sky = np.zeros((size, size))
    sky[size // 2 + y, size // 2 + x] = 1
    return sky


@given(
    st.integers(16, 30),
    st.integers(16, 30),
    st.floats(0, 1),
    st.floats(0, 1),
    st.booleans(),
    st.integers(0, 99),
)
def test_adjoint_identity(height, width, x, y, per_frame, seed):
    rng = np.random.default_rng(seed)
    angles = np.r_[0, 90, -180, rng.uniform(-400, 400, 4)]
    psf = rng.random((7, 9, 9) if per_frame else (9, 9))
    cube, center = rng.standard_normal((7, height, width)).astype("f4"), (x * (width - 1), y * (height - 1))
    model = ForwardModel(
        Observation(cube, cube < 9, angles, psf, center, rng.random((height, width))).geometry
    )
    sky = rng.standard_normal(model.input_shape)
    frames = model.forward(sky)
    assert abs(dot(frames, cube) - dot(sky, model.adjoint(cube))) < 1e-6 * np.linalg.norm(
        frames
    ) * np.linalg.norm(cube)


@pytest.mark.parametrize("center", [(12, 11), (10.3, 12.5)])
def test_a_point_lands_where_the_convention_says(center):
    observation = make_observation(center=center)
    expected = planet_frames((22, 25), center, observation.angles, -4, 6, 1)
    assert (
        relative_error(
            ForwardModel(observation.geometry).forward(point_sky(observation.sky_size, -4, 6)), expected
        )
        < 0.04
    )
    assert relative_error(PointModel(observation.geometry).render([Source(-4, 6, 1)]), expected) < 1e-3


def test_position_angles_run_east_of_north():
    east = Source.at(10, 90)
    assert (east.x, east.y, east.position_angle) == pytest.approx((-10, 0, 90))


def test_frames_match_an_analytically_drawn_disk():
    center = (30.4, 29.7)
    star = make_observation(
        shape=(61, 60), center=center, transmission=coronagraph.from_inner_working_angle(8, (61, 60), center)
    )
    drawn, truth = inject(star.with_cube(star.cube * 0), built_in_scene("spiral", 36), 1.0, turn=20)
    assert relative_error(ForwardModel(star.geometry).forward(truth), drawn.cube) < 0.005


def test_a_chequerboard_makes_no_moire():
    model = ForwardModel(make_observation(shape=(40, 40)).geometry)
    board = np.indices(model.input_shape).sum(axis=0) % 2 * 2.0 - 1
    taper = gaussian(board.shape, len(board) // 2, len(board) // 2, 8)
    assert abs(model.forward(board * taper)).max() < 0.04 * model.forward(taper).max()


def test_light_does_not_wrap_around():
    observation = replace(make_observation(shape=(41, 41)), psf=np.ones((31, 31)), angles=np.zeros(12))
    frame = ForwardModel(observation.geometry).forward(point_sky(observation.sky_size, 26, 0))[0]
    assert frame[20, 40] == pytest.approx(1, abs=1e-4)
    assert abs(frame[:, :28]).max() < 1e-5


def test_each_frame_takes_its_own_psf():
    gains = np.arange(1, 13)[:, None, None]
    one = make_observation()
    each = Observation.from_arrays(one.cube, one.angles, PSF * gains)
    sky = point_sky(one.sky_size, 3, 2)
    assert (
        relative_error(
            ForwardModel(each.geometry).forward(sky), gains * ForwardModel(one.geometry).forward(sky)
        )
        < 1e-5
    )


def test_the_field_holds_all_that_the_corners_see():
    observation = Observation.from_arrays(speckles(12, (20, 30)), np.linspace(0, 170, 12), PSF, center=(4, 5))
    assert coverage(observation.geometry).sum() == pytest.approx(20 * 30, rel=0.005)


def test_point_gradient_matches_finite_differences(rng):
    observation = make_observation(transmission=coronagraph.from_inner_working_angle(6, (22, 25), (12, 11)))
    points, slope, at = (
        PointModel(observation.geometry),
        rng.standard_normal((12, 22, 25)),
        np.array([3.3, -4.2, 2.0]),
    )
    expected = [
        dot(points.render([Source(*at + d)]) - points.render([Source(*at - d)]), slope) / 0.004
        for d in 0.002 * np.eye(3)
    ]
    np.testing.assert_allclose(points.gradient(slope, Source(*at)), expected, rtol=0.02)


def test_diversity_is_the_energy_that_the_mean_leaves():
    observation = make_observation(shape=(41, 41))
    frames = planet_frames((41, 41), (20, 20), observation.angles, 0, 7, 1)
    left = ((frames - frames.mean(axis=0)) ** 2).sum() / (frames**2).sum()
    assert diversity(observation.geometry, [7])[0] == pytest.approx(left, rel=0.02)
    blind = blind_radius(diversity_map(observation.geometry, radii((41, 41))))
    assert diversity(observation.geometry, [blind])[0] == pytest.approx(0.5, abs=0.02)


def test_inner_working_angle_halves_the_light():
    transmission = coronagraph.from_inner_working_angle(5, (21, 21), (10, 10))
    assert transmission[radii((21, 21)) == 5] == pytest.approx(0.5)
    assert transmission[10, 10] == 0


@pytest.mark.parametrize("factor", [0.45, 1, 1.3, 2.2])
def test_magnification_keeps_flux_and_place_and_composes_with_an_exact_adjoint(factor, rng):
    geometry = make_observation().geometry
    size, half = geometry.sky_size, geometry.sky_size // 2
    magnify, blob = Magnification(41, size, factor), gaussian((41, 41), 23, 18, 1.5 / min(factor, 1))
    expected = gaussian((size, size), half + 3 * factor, half - 2 * factor, 1.5 * max(factor, 1)) / factor**2
    assert relative_error(magnify.forward(blob), expected) < 0.04
    assert magnify.forward(blob).sum() == pytest.approx(blob.sum(), rel=0.005)
    for operator in (magnify, ForwardModel(geometry) @ magnify):
        x, y = rng.standard_normal(operator.input_shape), rng.standard_normal(operator.output_shape)
        assert dot(operator.forward(x), y) == pytest.approx(dot(x, operator.adjoint(y)), rel=1e-4)


def test_operators_that_do_not_fit_are_refused():
    with pytest.raises(ValueError, match="no input"):
        Magnification(9, 11, 1) @ Magnification(7, 13, 1)
