"""Gains, shifts and the centre of rotation. The frames are spoilt here, by SciPy and by analytic scenes."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage

import rexpaco
from benchmarks.spectral import with_planet
from benchmarks.weather_cases import rung
from rexpaco import Grid, Method, Observation
from rexpaco._numerics.arrays import radii, resize_centred
from rexpaco.analysis.features.interval import interval
from rexpaco.analysis.injections.scenes import inject
from rexpaco.analysis.injections.simulate import simulate_disk, simulate_speckles
from rexpaco.inverse.penalties.scales import Scales
from rexpaco.inverse.problem import Problem
from rexpaco.inverse.start.starting_point import find_own_start
from rexpaco.inverse.weather.from_sky import FrameChanges
from rexpaco.inverse.weather.jumps import find_jumps
from rexpaco.inverse.weather.noisy_values import NoisyValues, posterior_mean, shared_variance
from rexpaco.inverse.weather.stray_spots import frames_with_spots
from rexpaco.inverse.weather.weather_fit import fit_nights, fit_weather
from rexpaco.inverse.weather.weather_model import Weather, corrected
from rexpaco.inverse.weather.weather_report import describe_flux_scale, describe_weather
from rexpaco.optics.operators.forward import MixedFrames, blur
from rexpaco.optics.operators.sky_frame import forward_model
from rexpaco.optics.psf.varying_psf import Psf
from rexpaco.settings import Simulation
from tests.helpers import PSF, gaussian, planet_frames, relative_error, star_frames, write_target

ONE_POINT = Grid(smooth=[1], sparse=[1])
FRAMES, SIZE = 18, 49
ANGLES = np.linspace(-35, 35, FRAMES)


def ring(x, y):
    return np.exp(-(((np.hypot(x, y / 0.45) - 15) / 2) ** 2))


def face_on(x, y):
    return np.exp(-(((np.hypot(x, y) - 13) / 2) ** 2))


def lobes(x, y):
    return np.exp(-((y / (3 + 0.25 * abs(x))) ** 2) - abs(x) / 16)


def flicker(rms, seed, count=FRAMES):
    factors = np.exp(rms * np.random.default_rng(seed).standard_normal(count))
    return factors / factors.mean()


def jitter(rms, seed):
    shifts = rms * np.random.default_rng(seed).standard_normal((FRAMES, 2))
    return shifts - shifts.mean(axis=0)


def spoilt(star, scene, contrast, strehl=1.0, clouds=1.0, shifts=(0, 0), smear=0.0):
    """The observation and its blurred truth."""
    count = len(star.cube)
    lit, truth = inject(star.with_cube(0 * star.cube), scene, contrast, 25)
    each = zip(*(np.broadcast_to(v, count) for v in (strehl, clouds, smear)), strict=True)
    cube = [
        c * ndimage.shift(frame + g * ndimage.gaussian_filter(sky, w), shift[::-1], order=5, mode="mirror")
        for frame, sky, shift, (g, c, w) in zip(
            star.cube, lit.cube, np.broadcast_to(shifts, (count, 2)), each, strict=True
        )
    ]
    return star.with_cube(np.array(cube)), resize_centred(blur(truth, star.mean_psf), SIZE)


def error_of(result, truth):
    field = (radii(truth.shape) > 5) & (radii(truth.shape) < 23)
    return relative_error(resize_centred(result.blurred, SIZE)[field], truth[field])


def rms(values):
    return np.sqrt(np.mean(np.square(values)))


def fitted(observation, **method):
    return fit_weather(observation, Method(**method))


def small_star(shifts=(0, 0), contrast=3e-3, noise=0.3):
    """Speckles that move exactly with the star, and a planet 8 pixels east and 6 north."""
    places = 20 + np.broadcast_to(shifts, (FRAMES, 2))
    cube = [
        star_frames(1, center=tuple(place), seed=t, noise=noise)[0]
        + planet_frames((41, 41), place, ANGLES[t : t + 1], -8, 6, contrast)[0]
        for t, place in enumerate(places)
    ]
    return np.array(cube)


@pytest.fixture(scope="module")
def star():
    return simulate_speckles(FRAMES, SIZE, 70, seed=5)


def test_correcting_moves_and_scales_the_frames_and_widens_the_psf():
    shifts, gain, widening = jitter(1.0, 1), flicker(0.3, 2), np.linspace(-0.4, 0.4, FRAMES)
    cube = small_star(shifts, noise=0) * gain[:, None, None]
    observation = Observation.from_arrays(cube, ANGLES, PSF)
    weather = replace(
        Weather.steady(observation), gain=gain, sky_gain=flicker(0.1, 3), shifts=shifts, widening=widening
    )
    found, inner = corrected(observation, weather), np.s_[:, 8:-8, 8:-8]
    assert found.valid[inner].all() and not found.valid.all()
    np.testing.assert_allclose(found.cube[inner], small_star(noise=0)[inner], atol=0.01 * cube.max())
    for psf, g, variance in zip(found.psf, weather.sky_gain, 1.4**2 + widening, strict=True):
        expected = g * 1e4 * 1.4**2 / variance * gaussian(psf.shape, *np.array(psf.shape) // 2, variance**0.5)
        assert relative_error(psf, expected) < 0.02


def test_jitter_masks_the_rim_in_all_frames_and_leaves_no_gaps(star):
    shifts = np.zeros((FRAMES, 2))
    shifts[3], shifts[7] = (1.2, 0.3), (0, -1.8)
    valid = corrected(star, replace(Weather.steady(star), shifts=shifts)).valid
    expected = np.zeros((SIZE, SIZE), bool)
    expected[2:, :-1] = True
    assert (valid == expected).all()


def test_a_steady_weather_keeps_each_channels_own_psfs():
    star = simulate_speckles(8, 41, 40, 0, (1.0, 1.2, 1.4))
    channels = [
        replace(c, psf=c.psf * flicker(0.2, k, 8)[:, None, None]) for k, c in enumerate(star.channels)
    ]
    star = star.with_channels(channels)
    for found, own in zip(corrected(star, Weather.steady(star)).channels, channels, strict=True):
        np.testing.assert_allclose(found.psf, own.psf, rtol=1e-12)
        assert found.cube is own.cube


def test_every_forward_model_follows_the_skys_gain(star, rng):
    gains, image = flicker(0.3, 1), rng.uniform(size=(star.sky_size,) * 2)
    varying = replace(star.geometry, psf=Psf(star.psf * gains[:, None, None]))
    expected = forward_model(star.geometry).forward(image) * gains[:, None, None]
    assert relative_error(forward_model(varying).forward(image), expected) < 1e-4
    mixing = np.eye(FRAMES)[[2, 9]]
    expected = MixedFrames(star.geometry, mixing).forward(image) * gains[[2, 9], None, None]
    assert relative_error(MixedFrames(varying, mixing).forward(image), expected) < 1e-4


def test_the_gradients_in_the_weather_and_the_image(star, rng):
    observation, image = inject(star, ring, 1e-4)
    raw = Problem.of(observation, Method()).blocks[0]
    block = replace(raw, halo=raw.find_halo(image)).without_halo(round_part=True)
    term = FrameChanges(raw, block, image, image, np.ones(4, bool))
    start = 0.003 * rng.standard_normal(term.step.shape)
    _, in_image, in_weather = term.cost(image, start)
    for kind in range(4):
        step = np.zeros_like(start)
        step[..., kind] = 2e-4 * np.sign(in_weather[..., kind]) * (1, 4, 4, 4)[kind]
        rise = (term.cost(image, start + step)[0] - term.cost(image, start - step)[0]) / 2
        assert rise == pytest.approx(np.sum(in_weather * step), rel=0.03)
    step = 1e-3 * image * np.sign(in_image)
    rise = (term.cost(image + step, start)[0] - term.cost(image - step, start)[0]) / 2
    assert rise == pytest.approx(np.sum(in_image * step), rel=0.03)


@given(st.integers(0, 1000), st.floats(1e-3, 1e3))
def test_the_prior_removes_noise_and_keeps_a_clear_change(seed, sigma):
    noise, change = sigma * np.random.default_rng(seed).standard_normal((2, 40)) * [[1], [20]]
    variance = np.full(40, sigma**2)
    assert not posterior_mean(NoisyValues(7 + noise, variance)).any()
    assert rms(posterior_mean(NoisyValues(change + noise, variance)) - change + change.mean()) < 1.5 * sigma
    assert shared_variance(change + noise, change) > 0 == shared_variance(change + noise, -change)


@pytest.mark.parametrize("contrast", [0, 4e-6, 1e-3])
def test_a_steady_night_is_left_alone(star, contrast):
    observation = inject(star, ring, contrast)[0]
    weather = fitted(observation)
    assert weather.distance(Weather.steady(observation), star.fwhm) < (0.002 if contrast > 1e-5 else 1e-12)
    assert describe_weather(observation, weather).warnings == []


def test_a_bright_disk_gives_its_weather_and_is_not_lost(star):
    strehl, clouds, shifts = flicker(0.12, 1), flicker(0.15, 2), np.add(jitter(0.3, 3), (0.8, -0.6))
    observation, truth = spoilt(
        replace(star, transmission=np.ones((SIZE, SIZE))), ring, 1e-3, strehl, clouds, shifts
    )
    result = rexpaco.reconstruct(observation, grid=ONE_POINT, cores=1)
    rows = {name: np.array([row[name] for row in result.frames]) for name in result.frames[0]}
    assert np.std(rows["gain"] * rows["sky_gain"] / (clouds * strehl)) < 0.01
    assert rms(rows["gain"] - clouds) < 0.04
    assert rms(np.column_stack([rows["dx_px"], rows["dy_px"]]) - shifts) < 0.1
    assert rows["frame"].tolist() == list(range(FRAMES)) and rows["weight"].min() > 0.9
    assert result.disk_detected and error_of(result, truth) < 0.06
    assert any("The star seems to be at (24.8, 23.4)" in text for text in result.warnings)
    ignored = rexpaco.reconstruct(
        observation, method=Method(gains=False, registration=False), grid=ONE_POINT, cores=1
    )
    assert error_of(ignored, truth) > 0.2 and {row["sky_gain"] for row in ignored.frames} == {1}


def test_a_filled_disk_that_outshines_the_star_keeps_its_round_light(star):
    def filled(x, y):
        return np.exp(-((x / 15) ** 2) - (y / 11) ** 2)

    observation, truth = spoilt(star, filled, 3e-2, flicker(0.05, 1), flicker(0.1, 2))
    assert error_of(rexpaco.reconstruct(observation, grid=ONE_POINT, cores=1), truth) < 0.1


def test_each_switch_holds_its_own_part(star):
    observation, _ = spoilt(star, ring, 3e-4, flicker(0.1, 1), flicker(0.15, 2), jitter(0.3, 3))
    weather = fitted(observation, gains=False)
    assert weather.shifts.any() and not np.ptp(weather.gain) and not np.ptp(weather.sky_gain)
    weather = fitted(observation, registration=False)
    assert np.ptp(weather.gain) and not weather.shifts.any() and not weather.offset.any()
    assert fitted(observation, algorithm="joint").distance(Weather.steady(observation), 1) == 0


def test_a_changing_width_is_found(star):
    smear = np.where(np.arange(FRAMES) % 3 == 0, 1.1, 0.6)
    weather = fitted(spoilt(star, ring, 2e-3, flicker(0.05, 1), smear=smear)[0])
    assert rms(weather.widening - smear**2 + np.mean(smear**2)) < 0.2 * np.std(smear**2)


def test_with_references_and_no_rotation_the_flicker_is_found():
    night, strehl = simulate_speckles(FRAMES + 10, SIZE, 70, seed=6), flicker(0.12, 4)
    star = Observation.from_arrays(night.cube[:FRAMES], None, night.psf, reference=night.cube[FRAMES:])
    observation, truth = spoilt(star, face_on, 1e-3, strehl)
    result = rexpaco.reconstruct(observation, grid=ONE_POINT, cores=1)
    assert rms([row["sky_gain"] * row["gain"] for row in result.frames] - strehl) < 0.01
    assert error_of(result, truth) < 0.05


def test_the_strehl_ratio_varies_more_in_the_shorter_channels():
    star, strehl = simulate_speckles(12, SIZE, 50, 2, (1.0, 1.25, 1.6)), flicker(0.08, 5, 12)
    truths = [strehl ** (1.25 / c.wavelength) ** 2 for c in star.channels]
    channels = [spoilt(c, ring, 1e-3, g / g.mean())[0] for c, g in zip(star.channels, truths, strict=True)]
    observation = star.with_channels(channels)
    weather = fitted(observation)
    for channel, truth in zip(corrected(observation, weather).channels, truths, strict=True):
        assert np.std(channel.geometry.sky_gains * weather.gain / truth) < 0.01


@pytest.mark.parametrize("ratio", [1, 0.6, 4])
def test_nights_get_their_true_flux_ratio(star, ratio):
    other = simulate_speckles(14, SIZE, 60, seed=8)
    nights = [inject(star, ring, 5e-5)[0], inject(other, ring, 5e-5 * ratio)[0]]
    first, second = fit_nights(nights, Method())
    assert first.sky_gain.mean() == pytest.approx(1)
    assert second.sky_gain.mean() == pytest.approx(ratio, rel=0.04 if ratio != 1 else 1e-9)
    assert any("psf_scale" in text for text in describe_flux_scale(second).warnings) == (ratio != 1)


@pytest.mark.parametrize("changed", [np.s_[9:], np.s_[:2], np.s_[5:6]])
@pytest.mark.parametrize("factor", [0.25, 2])
def test_a_change_of_exposure_time(changed, factor):
    gain = np.ones(FRAMES)
    gain[changed] = factor
    observation = Observation.from_arrays(small_star() * gain[:, None, None], ANGLES, PSF * gain.mean())
    search = rexpaco.find_planets(observation, cores=1)
    assert search.candidates[0]["contrast"] == pytest.approx(3e-3, rel=0.05)
    assert any(f"jumps at frame(s) {changed.start or changed.stop}" in text for text in search.warnings)


@pytest.mark.parametrize(
    "steps",
    [
        np.array(np.divmod(np.arange(FRAMES) % 9, 3)).T - 1,
        3 * (np.array(np.divmod(np.arange(FRAMES) % 4, 2)).T - 0.5),
        np.outer(np.arange(FRAMES) >= 9, (5.3, -2.6)),
        np.outer(np.linspace(-1.5, 1.5, FRAMES), (1, 0.5)),
    ],
    ids=["dither", "wide dither", "jump", "drift"],
)
def test_frames_that_were_not_registered(steps):
    steps = steps - steps.mean(axis=0)
    observation = Observation.from_arrays(small_star(steps), ANGLES, PSF)
    weather = fitted(observation)
    assert rms(weather.shifts + weather.offset - steps) < 0.05
    assert "not registered" in describe_weather(observation, weather).warnings[0]


@pytest.mark.parametrize("contrast", [0, 1e-5])
def test_frames_without_speckles_are_not_aligned_on_their_noise(rng, contrast):
    noise = Observation.from_arrays(rng.standard_normal((120, 31, 31)), np.linspace(0, 120, 120), PSF)
    assert not fitted(inject(noise, lobes, contrast)[0]).shifts.any()


def test_a_turning_sky_is_no_jump(star):
    def one_sided(x, y):
        return ring(x, y) * (x > 0)

    assert not find_jumps(inject(replace(star, angles=3 * star.angles), one_sided, 1e-1)[0]).any()


@pytest.mark.parametrize("frames", [[0, 1, 16, 17], [7], list(range(0, FRAMES, 2))])
def test_satellite_spots_are_named_by_their_stored_frames(tmp_path, frames):
    files, cube = write_target(tmp_path), small_star()
    cube[frames] += sum(300 * gaussian((41, 41), 20 + a, 20 + b) for a in (-10, 10) for b in (-10, 10))
    np.save(tmp_path / "cube.npy", np.concatenate([cube[:3], cube]))
    np.save(tmp_path / "angles.npy", np.r_[ANGLES[:3], ANGLES])
    observation = rexpaco.load_observation(
        cube=tmp_path / "cube.npy", angles=tmp_path / "angles.npy", psf=files["psf"], drop_frames=[0, 1, 2]
    )
    (warning,) = describe_weather(observation, fitted(observation)).warnings
    assert f"frame(s) {', '.join(str(t + 3) for t in frames)} and not" in warning


def test_a_bright_sky_is_no_satellite_spot(star):
    assert frames_with_spots(inject(star, ring, 1e-1)[0]) == []
    pair = small_star(contrast=1) + planet_frames((41, 41), (20, 20), ANGLES, 8, -6, 1)
    assert frames_with_spots(Observation.from_arrays(pair, ANGLES, PSF)) == []


def windy(star, strength):
    """Under two lobes that turn with the sky, gust by 30 % and veer by 4°."""
    y, x = np.indices((SIZE, SIZE)) - SIZE // 2
    bearings = np.deg2rad(70 - star.angles + 4 * np.random.default_rng(9).standard_normal(FRAMES))
    halo = (
        np.cos(np.arctan2(y, x) - bearings[:, None, None]) ** 2
        * np.hypot(x, y) ** 2
        / (1 + np.hypot(x, y) / 4) ** 4
    )
    level = strength * star.cube.std(axis=0)[abs(radii(x.shape) - 12) < 1].mean() / halo[:, 24, 36].max()
    return star.with_cube(star.cube + level * flicker(0.3, 7)[:, None, None] * halo)


def test_a_halos_gusts_are_no_weather(star):
    result = rexpaco.reconstruct(windy(star, 30), grid=ONE_POINT, cores=1)
    assert not result.disk_detected and {row["sky_gain"] for row in result.frames} == {1}


def test_the_filter_gives_way_to_a_disk_that_outshines_the_halo(star):
    errors = []
    for contrast in (1e-4, 3e-3):
        observation, truth = spoilt(windy(star, 8), lobes, contrast)
        start = find_own_start(Problem.of(observation, Method()))
        errors.append(
            error_of(
                replace(
                    rexpaco.Reconstruction(*[None] * 7), blurred=start.problem.sky.blur(start.pilot.image)
                ),
                truth,
            )
        )
    assert start.problem.blocks[0].halo.allowance < 0.3
    assert errors[1] < min(errors[0], 0.2)


def test_the_interval_allows_for_round_light_at_any_snr():
    radius, (y, x) = radii((81, 81)), np.indices((81, 81)) - 40
    band, scales = np.exp(-(((radius - 20) / 4) ** 2)), Scales(1, *np.ones((2, 81, 81)), 1, False)
    truth, image = (band * (level + 0.4 * np.cos(np.arctan2(y, x))) for level in (0.6, 0.4))
    sigma, disk = np.full((81, 81), 1e-5), truth > 0.2
    assert np.mean(interval(image, image, sigma, scales, 4)[1][disk] >= truth[disk]) > 0.9
    # A ring with a long dark arc has lost none, and references would have seen it.
    for disk, known in ((image * (x > 0), scales), (image, replace(scales, sees_round_light=True))):
        assert np.max(interval(disk, disk, sigma, known, 4)[1] - disk) < 0.04 * disk.max()


def test_the_simulators_weather_has_its_sizes():
    keys = {"size": 49, "frames": 20, "shape": "ring", "contrast": 1e-3}
    weather = fitted(simulate_disk(Simulation(**keys, strehl_flicker=0.1, jitter_px=0.4))[0])
    assert (weather.gain * weather.sky_gain).std() == pytest.approx(0.1, rel=0.15)
    assert rms(weather.shifts) == pytest.approx(0.4, rel=0.3)
    assert fitted(simulate_disk(Simulation(**keys, cloud_flicker=0.2))[0]).gain.std() == pytest.approx(
        0.2, rel=0.2
    )


def test_a_wrong_centre_is_found_beneath_a_round_disk_that_outshines_the_star():
    observation, _, night = rung("rotation", 502, 30)
    weather = fit_weather(observation, Method())
    assert np.hypot(*night.shifts.mean(axis=0)) > 0.8
    assert np.sqrt(np.mean((weather.shifts + weather.offset - night.shifts) ** 2)) < 0.1
    assert np.std(weather.gain * weather.sky_gain / (night.clouds * night.strehl)) < 0.01


def test_a_companion_that_is_nearly_as_bright_is_not_taken_for_the_star():
    star = simulate_speckles(10, 45, 37, 0, np.array([1, 1.1, 1.2]))
    weather = fit_weather(with_planet(star, rexpaco.Source.at(10, 15), 0.3 * star.wavelengths**2), Method())
    assert abs(weather.shifts + weather.offset).max() < 0.2
