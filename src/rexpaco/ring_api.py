"""The ring fit and the speckle likelihood as functions, for use without the workflow."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from rexpaco._numerics.parallel import available_cores, threads
from rexpaco.analysis.features.reconstruction import Reconstruction
from rexpaco.analysis.rings.known_scene import points_beside, scene_of
from rexpaco.analysis.rings.likelihood import Likelihood
from rexpaco.analysis.rings.ring_fit import RingFit, fit_and_judge
from rexpaco.analysis.rings.subtraction import without_sources
from rexpaco.api import Separation
from rexpaco.data.observation import Observation
from rexpaco.errors import InputError
from rexpaco.inverse.start.starting_point import find_own_start
from rexpaco.inverse.weather.weather_fit import corrected_problem
from rexpaco.products.tables.ring_units import Conversions
from rexpaco.settings import Fit, Method


def fit_rings(
    observation: Observation | Sequence[Observation],
    result: Reconstruction | Separation,
    fit: Fit | None = None,
    *,
    method: Method | None = None,
    distance_pc: float | None = None,
    star_flux_jy: float | None = None,
    cores: int | None = None,
) -> RingFit:
    """Fit rings, by default one, to the frames. `result` gives the start, and any sources to take out."""
    fit = fit or Fit(rings=1)
    if not fit.rings:
        raise InputError("fit.rings is 0; say how many rings to fit, as in Fit(rings=1)")
    disk, sources = (result.disk, result.sources) if isinstance(result, Separation) else (result, [])
    with threads(cores or available_cores()):
        raw = corrected_problem(observation, method or Method())
        if disk.image.shape[-2:] != raw.sky.shape or disk.wavelengths.size != len(raw.sky.psfs):
            raise InputError(
                f"the result is of other frames: its image is {disk.image.shape}, and these give "
                f"{len(raw.sky.psfs) or 1} channel(s) of {raw.sky.shape}"
            )
        conversions = Conversions.of(raw.sky.units, raw.sky.pixel_scale, distance_pc, star_flux_jy)
        problem = find_own_start(raw).problem
        scene = scene_of(disk, problem, points_beside(disk.features, sources, raw.sky.fwhm))
        found = fit_and_judge(without_sources(problem, sources), scene, fit)
    return replace(
        found,
        warnings=found.warnings + conversions.warnings,
        rings=conversions.add_to(found.rings),
        radial_profile=conversions.add_to(found.radial_profile),
        mjy_arcsec2=conversions.mjy_arcsec2,
    )


def speckle_likelihood(
    observation: Observation | Sequence[Observation],
    image: Any,
    derivatives: Sequence[Any] | None = None,
    *,
    sources: Sequence[dict[str, Any]] = (),
    method: Method | None = None,
    cores: int | None = None,
) -> Likelihood:
    """The likelihood of any sky, with the speckles measured on what `image` leaves of the frames.

    It is calibrated along the model's `derivatives`, if they are given. `sources`, the rows of a
    `Separation`, are taken out first.
    """
    cores = cores or available_cores()
    with threads(cores):
        problem = without_sources(
            find_own_start(corrected_problem(observation, method or Method())).problem, sources
        )
    return Likelihood(problem, image, derivatives, cores)
