"""A PSF that varies over the field. The truth is analytic: a mask that dims a Gaussian and draws it out."""

from dataclasses import replace

import numpy as np
import pytest
from astropy.io import fits

from rexpaco import Grid, InputError, find_planets, load_observation, reconstruct
from rexpaco._numerics.arrays import radii
from rexpaco.analysis.injections.scenes import draw, inject
from rexpaco.formats.output.hdf5_output import write_product
from rexpaco.optics.operators.forward import MixedFrames
from rexpaco.optics.operators.sky_frame import forward_model
from rexpaco.optics.points import PointModel, Source
from rexpaco.products.hdf5.observation_product import load_prepared, observation_product
from tests.helpers import relative_error, speckles

SIZE, ANGLES = 41, np.linspace(-30, 40, 14)
OFFSETS = np.array([(x, y) for x in range(-18, 19, 3) for y in range(-18, 19, 3)], float)


def image_of(x, y, size=SIZE):
    """A source at x, y from the star. Right of the star, and only there, it is drawn out along a diagonal."""
    v, u = np.indices((size, size)) - size // 2 - np.array([y, x])[:, None, None]
    long = 1.4 + 1.6 * np.exp(-((x - 9) ** 2 + y**2) / 150)
    passed = 1 - np.exp(-(x**2 + y**2) / 40)
    return 1e4 * passed * 1.4 / long * np.exp(-(((u + v) / long) ** 2 + ((u - v) / 1.4) ** 2) / 4)


def frames_of(x, y, angles=ANGLES):
    return np.array([image_of(z.real, z.imag) for z in (x + 1j * y) * np.exp(-1j * np.deg2rad(angles))])


def write_grid(path, offsets=OFFSETS, listed=None, table=False):
    listed = offsets if listed is None else listed
    places = fits.ImageHDU(listed, name="OFFSETS")
    if table:
        columns = [fits.Column(name, "E", array=listed[:, k]) for k, name in ((1, "Y"), (0, "X"))]
        places = fits.BinTableHDU.from_columns(columns, name="OFFSETS")
    images = fits.PrimaryHDU(np.array([image_of(x, y, 55) for x, y in offsets]))
    fits.HDUList([images, places]).writeto(path, overwrite=True)
    return path


def load(folder, cube=None, psf=None, **keys):
    fits.writeto(folder / "cube.fits", speckles(14, (SIZE, SIZE)) if cube is None else cube, overwrite=True)
    fits.writeto(folder / "angles.fits", ANGLES, overwrite=True)
    psf = psf or write_grid(folder / "grid.fits")
    return load_observation(cube=folder / "cube.fits", angles=folder / "angles.fits", psf=psf, **keys)


@pytest.fixture(scope="module")
def star(tmp_path_factory):
    return load(tmp_path_factory.mktemp("grid"))


def test_every_model_draws_the_local_psf(star):
    geometry, truth, size = star.geometry, frames_of(8, 3), star.sky_size
    sky = np.zeros((size, size))
    sky[size // 2 + 3, size // 2 + 8] = 1
    mixing = np.random.default_rng(0).uniform(size=(2, len(ANGLES)))
    assert relative_error(PointModel(geometry).render([Source(8, 3, 1)]), truth) < 0.02
    assert relative_error(forward_model(geometry).forward(sky), truth) < 0.04
    assert relative_error(MixedFrames(geometry, mixing).forward(sky), np.tensordot(mixing, truth, 1)) < 0.04
    one_psf = replace(star, psf_variation=None).geometry
    assert relative_error(forward_model(one_psf).forward(sky), truth) > 0.4


def test_an_injection_is_the_sum_of_its_points(star):
    def blob(x, y):
        return np.exp(-((x - 8) ** 2 + (y - 3) ** 2) / 4)

    sky = draw(blob, (SIZE, SIZE), (20, 20), 0)
    truth = sum(sky[y, x] * frames_of(x - 20, y - 20) for y, x in np.argwhere(sky > 1e-3))
    assert relative_error(inject(star.with_cube(0 * star.cube), blob, 1)[0].cube, truth) < 0.02


def test_the_adjoints_and_a_points_gradient_hold_with_a_psf_for_each_frame(star, rng):
    psf, gains = star.varying_psf, rng.uniform(0.5, 1.5, len(ANGLES))[:, None, None]
    geometry = star.with_psf(psf.with_images(gains * psf.images)).geometry
    points, source, weights = PointModel(geometry), Source(7.3, 2.6, 2), rng.standard_normal(star.cube.shape)
    assert relative_error(points.render([source]), 2 * gains * frames_of(7.3, 2.6)) < 0.02
    for operator in (forward_model(geometry), MixedFrames(geometry, rng.uniform(size=(2, len(ANGLES))))):
        x, y = rng.uniform(size=operator.input_shape), rng.uniform(size=operator.output_shape)
        assert np.sum(operator.forward(x) * y) == pytest.approx(np.sum(x * operator.adjoint(y)), rel=1e-4)
    moved = [Source(*np.add((7.3, 2.6, 2), step)) for step in 0.01 * np.eye(3)]
    slopes = [np.sum((points.render([to]) - points.render([source])) * weights) / 0.01 for to in moved]
    np.testing.assert_allclose(points.gradient(weights, source), slopes, atol=0.02 * np.abs(slopes).max())


def test_a_drawn_out_planet_has_its_true_contrast(tmp_path):
    star = load(tmp_path, speckles(14, (SIZE, SIZE)) + 6e-3 * frames_of(10, 2))
    found, blind = (find_planets(s, cores=1).candidates[0] for s in (star, replace(star, psf_variation=None)))
    assert found["separation_px"] == pytest.approx(np.hypot(10, 2), abs=0.2)
    assert found["contrast"] == pytest.approx(6e-3, rel=0.12)
    assert blind["contrast"] < 0.75 * 6e-3
    image = reconstruct(star, grid=Grid(smooth=1, sparse=1), cores=1).image
    place = (len(image) // 2 + 10.0, len(image) // 2 + 2.0)
    assert image[radii(image.shape, place) < 2.5].sum() == pytest.approx(6e-3, rel=0.15)


def test_the_grid_follows_the_crop_the_mirror_and_the_scale_and_is_stored(tmp_path):
    psf = write_grid(tmp_path / "table.fits", table=True)
    star = load(tmp_path, psf=psf, crop=31, mirror=True, psf_scale=3)
    write_product(tmp_path / "observation.h5", observation_product(star, {}), {}, [])
    geometry = replace(load_prepared(tmp_path / "observation.h5").geometry, angles=np.zeros(1))
    truth = 3 * image_of(8, 3, 31)[:, ::-1]
    assert relative_error(PointModel(geometry).render([Source(-8, 3, 1)])[0], truth) < 0.02


def test_joint_channels_and_their_bins_keep_it(tmp_path):
    cube = np.array([speckles(14, (SIZE, SIZE), seed) + 6e-3 * frames_of(10, 2) for seed in range(4)])
    fits.writeto(tmp_path / "waves.fits", np.array([1.5, 1.52, 1.6, 1.62]))
    star = load(tmp_path, cube, wavelengths=tmp_path / "waves.fits", joint_channels=True, channel_bin=2)
    light = PointModel(star.channels[1].geometry).render([Source(10, 2, 1)])
    assert relative_error(light, frames_of(10, 2)) < 0.02
    image = reconstruct(star, grid=Grid(smooth=1, sparse=1), cores=1).image.mean(axis=0)
    place = (len(image) // 2 + 10.0, len(image) // 2 + 2.0)
    assert image[radii(image.shape, place) < 2.5].sum() == pytest.approx(6e-3, rel=0.15)


def test_psfs_along_one_radius_give_a_round_mask(tmp_path):
    star = load(tmp_path, psf=write_grid(tmp_path / "ray.fits", np.array([(-x, 0.0) for x in range(19)])))
    truth = 1 - np.exp(-(radii((SIZE, SIZE)) ** 2) / 40)
    np.testing.assert_allclose(star.transmission, truth, atol=0.02)
    assert star.psf_variation is None and "taken to be round" in " ".join(star.warnings)


@pytest.mark.parametrize(
    ("listed", "keys", "cause"),
    [
        (OFFSETS[1:], {}, "for each of the 169 PSFs"),
        (OFFSETS * 10, {}, "outside its image"),
        (OFFSETS * 0, {}, "one place twice"),
        (OFFSETS + np.array([0, 5.4]), {}, "no peak at their OFFSETS"),
        (OFFSETS[:, ::-1], {}, "no peak at their OFFSETS"),
        (OFFSETS, {"inner_working_angle": 4, "separation_unit": "px"}, "includes the transmission"),
    ],
)
def test_a_wrong_grid_is_refused_by_name(tmp_path, listed, keys, cause):
    with pytest.raises(InputError, match=f"wrong.fits.*{cause}"):
        load(tmp_path, psf=write_grid(tmp_path / "wrong.fits", listed=listed), **keys)
