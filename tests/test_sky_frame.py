from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from rexpaco import Source
from rexpaco._numerics.arrays import dot
from rexpaco.analysis.injections.scenes import built_in_scene, inject
from rexpaco.optics.geometry import Geometry
from rexpaco.optics.operators.forward import ForwardModel
from rexpaco.optics.operators.sky_frame import SkyFrameModel, forward_model, psf_components
from rexpaco.optics.points import PointModel
from rexpaco.optics.psf import coronagraph
from rexpaco.optics.psf.varying_psf import Psf
from tests.helpers import PSF, gaussian, make_observation, planet_frames, relative_error

LOPSIDED = gaussian((21, 21), 10, 10, 1.7) + 0.2 * gaussian((21, 21), 14, 8, 1.7)


def geometry_of(angles, psf=PSF, shape=(37, 44), center=(20.3, 17.6)):
    return Geometry(np.asarray(angles, float), Psf.of(psf), center, np.ones(shape), np.ones(shape, bool))


def on_sky(geometry):
    model = forward_model(geometry)
    assert isinstance(model, SkyFrameModel)
    return model


def point(geometry, x, y):
    sky = np.zeros((geometry.sky_size,) * 2)
    sky[len(sky) // 2 + y, len(sky) // 2 + x] = 1
    return sky


@given(st.integers(16, 40), st.integers(16, 40), st.floats(0, 1), st.floats(0, 1), st.integers(0, 99))
def test_adjoint_identity(height, width, x, y, seed):
    rng = np.random.default_rng(seed)
    angles = np.r_[0, 45, 90, -180, rng.uniform(-400, 400, 36)]
    geometry = geometry_of(angles, LOPSIDED, (height, width), (x * (width - 1), y * (height - 1)))
    gain = rng.random((geometry.sky_size,) * 2, "f4")
    model = SkyFrameModel(geometry, psf_components(geometry), gain)
    sky, cube = rng.standard_normal(model.input_shape), rng.standard_normal(model.output_shape)
    before = model.forward(sky)
    back = model.adjoint(cube)
    np.testing.assert_array_equal(model.forward(sky), before)  # they share their room
    assert abs(dot(before, cube) - dot(sky, back)) < 1e-6 * np.linalg.norm(before) * np.linalg.norm(cube)


def test_a_point_lands_where_the_convention_says_at_every_angle():
    geometry = geometry_of(np.linspace(-200, 200, 81))
    expected = planet_frames((37, 44), geometry.center, geometry.angles, -7, 9, 1)
    frames = on_sky(geometry).forward(point(geometry, -7, 9))
    assert max(map(relative_error, frames, expected)) < 0.02
    np.testing.assert_allclose(frames.sum(axis=(1, 2)), expected.sum(axis=(1, 2)), rtol=1e-3)


@pytest.mark.parametrize("varying", [False, True])
def test_the_psf_stays_fixed_on_the_detector(varying):
    widths = np.linspace(1.6, 2.2, 60)
    psf = np.array([LOPSIDED + gaussian((21, 21), 10, 10, w) for w in widths]) if varying else LOPSIDED
    geometry = geometry_of(np.linspace(20, 170, 60), psf)
    expected = PointModel(geometry).render([Source(5, -8, 1)])
    assert relative_error(on_sky(geometry).forward(point(geometry, 5, -8)), expected) < 0.012


def test_a_nearly_round_psf_keeps_its_first_components():
    y, x = np.indices((21, 21)) - 10
    round_, oval = (np.exp(-(x**2 + (stretch * y) ** 2) / 6) for stretch in (1, 1.015))
    counts = [len(psf_components(geometry_of(np.linspace(0, 70, 40), psf)).psfs) for psf in (round_, oval)]
    assert counts == [1, 2]


def test_frames_match_an_analytically_drawn_disk_under_a_coronagraph():
    center = (30.4, 29.7)
    gain = coronagraph.from_inner_working_angle(8, (61, 60), center)
    star = make_observation(shape=(61, 60), center=center, transmission=gain)
    drawn, truth = inject(star.with_cube(star.cube * 0), built_in_scene("spiral", 36), 1.0, turn=20)
    assert relative_error(on_sky(star.geometry).forward(truth), drawn.cube) < 0.005


def test_light_does_not_wrap_around():
    geometry = geometry_of(np.full(12, 45), gaussian((41, 41), 20, 20, 12), (41, 41), (20, 20))
    frame = on_sky(geometry).forward(point(geometry, 28, 0))[0]
    assert frame[0, 40] == pytest.approx(1, abs=0.01)
    assert abs(frame[30:, :10]).max() < 1e-5


def test_other_optics_are_modelled_frame_by_frame(rng):
    geometry = geometry_of(np.linspace(0, 60, 20))
    bar = np.broadcast_to(1 - gaussian((37, 1), 0, 18, 3), (37, 44))
    sharp, unsteady = gaussian((9, 9), 4, 4, 0.6), PSF + 500 * rng.standard_normal((20, 13, 13))
    for change in ({"transmission": bar}, {"psf": Psf.of(sharp)}, {"psf": Psf.of(unsteady)}):
        assert isinstance(forward_model(replace(geometry, **change)), ForwardModel)
