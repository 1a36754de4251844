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
from rexpaco.api import Separation, correct_nights
from rexpaco.data.observation import Observation
from rexpaco.errors import InputError
from rexpaco.inverse.start.starting_point import find_own_start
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
    """Fit scattered-light rings to the frames, under the same likelihood as the image.

    Parameters
    ----------
    observation, method, cores
        As they were given to `reconstruct`.
    result : Reconstruction or Separation
        Of the same frames. Its image gives the first guess. A `Separation`'s sources are subtracted.
    fit : Fit, optional
        How many rings to fit, and their bounds. By default there is one.
    distance_pc, star_flux_jy : float, optional
        To give lengths also in au, and fluxes in mJy. Both need the pixel scale.

    Returns
    -------
    RingFit

    Examples
    --------
    >>> fit = rexpaco.fit_rings(observation, result, rexpaco.Fit(rings=1, g=(0.1, 0.8)))
    >>> print(fit.status, [(row["radius_px"], row["radius_px_error"]) for row in fit.rings])
    """
    fit = fit or Fit(rings=1)
    if not fit.rings:
        raise InputError("fit.rings is 0; say how many rings to fit, as in Fit(rings=1)")
    disk, sources = (result.disk, result.sources) if isinstance(result, Separation) else (result, [])
    with threads(cores or available_cores()):
        raw = correct_nights(observation, method).problem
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
    """Return the likelihood of the frames as a function of the sky, to fit a disk model of your own.

    Parameters
    ----------
    observation, method, cores
        As for `reconstruct`.
    image : array (n, n)
        A model near the best fit, laid out as `Likelihood` says. The speckles' statistics are estimated
        from the frames minus this model.
    derivatives : sequence of P arrays (n, n), optional
        The model's derivatives in its P parameters, along which the errors are calibrated. By default
        simple deformations of `image` are used.
    sources : sequence of dict, optional
        Point sources to subtract first: the `sources` of a `Separation`.

    Returns
    -------
    Likelihood

    Examples
    --------
    >>> model = rexpaco.Ring(15, 60, 30, contrast=1e-3).image(61)
    >>> likelihood = rexpaco.speckle_likelihood(observation, model)
    >>> log_likelihood, gradient = likelihood(1.1 * model)
    """
    cores = cores or available_cores()
    with threads(cores):
        start = find_own_start(correct_nights(observation, method).problem)
        problem = without_sources(start.problem, sources)
    return Likelihood(problem, image, derivatives, cores)
