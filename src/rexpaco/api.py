"""The reduction as functions, for use without the workflow. They give the workflow's results."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

from rexpaco._numerics.parallel import available_cores, threads
from rexpaco.analysis.features.reconstruction import Reconstruction, assess
from rexpaco.analysis.limits.ring_trials import BareStar, own_sky
from rexpaco.analysis.limits.sensitivity import disk_limits
from rexpaco.analysis.planets.candidates import PlanetSearch, search_planets
from rexpaco.analysis.planets.fitting.unmix import source_rows, unmix, unmixing_warnings
from rexpaco.analysis.planets.known_sky import KnownSky, search_beside
from rexpaco.data.observation import Observation
from rexpaco.inverse.problem import Problem
from rexpaco.inverse.reduction import reduce
from rexpaco.inverse.start.starting_point import find_own_start, learn_starlight
from rexpaco.inverse.weather.weather_fit import fit_nights, fit_weather
from rexpaco.inverse.weather.weather_model import corrected
from rexpaco.inverse.weather.weather_report import describe_flux_scale, describe_weather, frame_rows
from rexpaco.optics.points import Source
from rexpaco.settings import Grid, Method, Paco


class CorrectedNights(NamedTuple):
    nights: list[Observation]
    problem: Problem
    warnings: list[str]
    frames: list[dict[str, Any]]  # the rows of frames.ecsv


def correct_nights(
    observation: Observation | Sequence[Observation], method: Method | None
) -> CorrectedNights:
    """Fit each frame's gains, shift and PSF width, and set up the inverse problem on the corrected frames."""
    given, method = [observation] if isinstance(observation, Observation) else observation, method or Method()
    weathers = fit_nights(given, method)
    warnings = [
        f"Night {n}: " * (len(given) > 1) + text
        for n, (night, weather) in enumerate(zip(given, weathers, strict=True), 1)
        for text in describe_weather(night, weather).warnings + describe_flux_scale(weather).warnings
    ]
    nights = list(map(corrected, given, weathers))
    problem = Problem.of(nights, method)
    return CorrectedNights(nights, problem, warnings, frame_rows(nights, weathers, problem))


def reconstruct(
    observation: Observation | Sequence[Observation],
    *,
    method: Method | None = None,
    grid: Grid | None = None,
    sensitivity: bool = False,
    cores: int | None = None,
) -> Reconstruction:
    """Reconstruct the sky at every μ of the grid, and return the selected image.

    Parameters
    ----------
    observation : Observation or sequence of Observation
        One night, or several of one sky, which give one image.
    method, grid : Method, Grid, optional
        The configuration's sections of those names.
    sensitivity : bool, optional
        Also inject rings, to find the contrast at which a disk would have been secure. That takes two
        or three times as long as the reduction itself.
    cores : int, optional
        How many to use; all by default. The result does not depend on it.

    Returns
    -------
    Reconstruction
        The image x̂ in contrast per pixel, with its noise, interval and features. Maps are (size, size),
        north up and east left; with joint channels, (channel, size, size).

    Examples
    --------
    >>> observation = rexpaco.load_observation(cube="cube.fits", angles="angles.fits", psf="psf.fits")
    >>> result = rexpaco.reconstruct(observation)
    >>> print(result.disk_detected, result.mu, result.warnings)
    """
    grid, limits = grid or Grid(), []
    with threads(cores or available_cores()):
        nights, problem, warnings, frames = correct_nights(observation, method)
        run = reduce(problem, grid)
        best, warnings = run.choice.point, warnings + run.choice.warnings
        found = assess(run.start.problem, run.start.pilot, best.image, best.mu, warnings)
        if sensitivity:
            sky = own_sky(best.image, found.secure_image, found.result.disk_detected)
            limits = disk_limits(BareStar.of(nights, run.start, sky, found.reconstruction.sigma, grid))
    return replace(found.result, frames=frames, disk_limits=limits)


def find_planets(
    observation: Observation,
    *,
    method: Method | None = None,
    threshold: float = Paco().threshold,
    cores: int | None = None,
    result: Reconstruction | None = None,
) -> PlanetSearch:
    """Search one night for point sources with PACO (Flasseur et al. 2018).

    Parameters
    ----------
    observation, method, cores
        As for `reconstruct`, but one night only.
    threshold : float, optional
        The least S/N of a listed candidate.
    result : Reconstruction, optional
        From `reconstruct` on the same frames. If it is given, the secure disk is subtracted first, and
        the points on it are fitted together with it, as in the workflow.

    Returns
    -------
    PlanetSearch
        The S/N and flux maps, the candidates, and the 5σ contrast curve.

    Examples
    --------
    >>> for row in rexpaco.find_planets(observation, result=result).candidates:
    ...     print(row["separation_px"], row["pa_deg"], row["contrast"], row["snr"])
    """
    method = method or Method()
    with threads(cores or available_cores()):
        weather = fit_weather(observation, method)
        night = corrected(observation, weather)
        if result is None:
            search = search_planets(night, method, threshold)
        else:
            start = find_own_start(Problem.of(night, method))
            sky = KnownSky.of(result, start.problem)
            search = search_beside(night, start.problem, start.pilot, sky, threshold)
        return replace(search, warnings=(*describe_weather(observation, weather).warnings, *search.warnings))


@dataclass(frozen=True, eq=False)
class Separation:
    """The point sources and the disk that `separate_sources` returns.

    Attributes
    ----------
    sources : list of dict
        The rows of sources.ecsv: each source's position, contrast and errors, in each night.
    disk : Reconstruction
        The image without those sources.
    """

    sources: list[dict[str, Any]]
    disk: Reconstruction


def separate_sources(
    observation: Observation | Sequence[Observation],
    sources: list[Source],
    *,
    method: Method | None = None,
    mu: tuple[float, float] = (1.0, 1.0),
    cores: int | None = None,
) -> Separation:
    """Fit point sources near the given positions, and reconstruct the disk without them.

    Parameters
    ----------
    observation, method, cores
        As for `reconstruct`.
    sources : list of Source
        Rough positions, in pixels from the star. The fit moves each by one FWHM at most.
    mu : (float, float), optional
        μ_smooth and μ_ℓ1 of the disk's penalties, in data units: see `Grid`.

    Returns
    -------
    Separation

    Examples
    --------
    >>> parts = rexpaco.separate_sources(observation, [rexpaco.Source.at(16, 68)], mu=result.mu)
    >>> print(parts.sources[0]["contrast"], parts.disk.disk_detected)
    """
    with threads(cores or available_cores()):
        _, problem, warnings, frames = correct_nights(observation, method)
        result = unmix(learn_starlight(problem)[0], sources, mu)
        warnings += unmixing_warnings(result)
        disk = assess(result.problem, result.pilot, result.fit.image, mu, warnings, spectra=False)
    return Separation(source_rows(result), replace(disk.result, frames=frames))
