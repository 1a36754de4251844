"""The search for planets: maps, candidates and limits, for every kind of data."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import ndimage

from rexpaco._numerics.arrays import DETECTION, Array
from rexpaco.analysis.planets.fitting.characterise import Measurement
from rexpaco.analysis.planets.kinds import start_search
from rexpaco.analysis.planets.paco.detection import Peak, find_peaks, is_apart
from rexpaco.analysis.planets.rows import describe
from rexpaco.analysis.planets.searches import MOST_FITTED, Search
from rexpaco.data.observation import Observation
from rexpaco.optics.points import Source
from rexpaco.settings import Method


@dataclass(frozen=True, eq=False)
class PlanetSearch:
    """PACO's maps, candidates and 5σ contrast curve, as `find_planets` returns them.

    Attributes
    ----------
    snr, flux, sigma : ndarray, shape (size, size)
        A point source's S/N, its contrast, and the 1σ error of that contrast. North is up, east is left
        and the star is at the centre; NaN is sky that was not searched. `flux` is not corrected for
        self-subtraction. Fitted sources are drawn into `snr` and `flux` as Gaussian peaks. Contrasts here
        and below are in the unit of the reconstructed image.
    candidates : list of dict
        The rows of candidates.ecsv, by falling S/N. Their contrasts allow for self-subtraction.
    separations, contrast_limits, throughput : ndarray, shape (n,)
        Separations in pixels; the contrast of a planet found at 5σ at each, which is infinite where
        none would be; and the share of that contrast that `flux` shows.
    warnings : tuple of str
        What to know before using the results, such as where there is no limit.

    Examples
    --------
    >>> search = rexpaco.find_planets(observation)
    >>> planets = [row for row in search.candidates if row["compact"] and row["snr"] > 5]
    """

    snr: Array
    flux: Array
    sigma: Array
    candidates: list[dict[str, Any]]
    separations: Array
    contrast_limits: Array
    throughput: Array
    warnings: tuple[str, ...] = ()


def _corrected(peak: Peak, separations: Array, shares: Array) -> Source:
    """The peak's source, with its contrast divided by the throughput (`shares`) at its separation."""
    if not shares.any():
        return peak.source
    share = np.interp(peak.source.separation, separations[shares > 0], shares[shares > 0])
    return replace(peak.source, contrast=float(peak.source.contrast / share))


def _limit_warnings(separations: Array, limits: Array, pixel_scale: float | None) -> tuple[str, ...]:
    blind = ~np.isfinite(limits)
    if limits.size and not blind.any():
        return ()
    where = "at any separation"
    if not blind.all():
        runs = ndimage.find_objects(ndimage.label(blind)[0])
        ends = [separations[run][[0, -1]] * (pixel_scale or 1) for run in runs]
        spans = [f"at {a:.0f}" if a == b else f"from {a:.0f} to {b:.0f}" for a, b in ends]
        where = f"{' and '.join(spans)} {'mas' if pixel_scale else 'pixels'}"
    too_slow = "the field turns too little for it to be sure of a planet"
    cause = too_slow if limits.size else "too little sky is clear"
    return (f"PACO gives no contrast limit {where}: {cause}. A companion there is not ruled out.",)


def _take_out_bright(search: Search, known: list[Source]) -> tuple[list[Measurement], Search]:
    """Fit the bright sources that are not `known`, and return them with the search of what they leave.

    A bright companion fills its own covariances, and hides itself and its neighbours.
    """
    bright = list[Measurement]()
    while len(bright) < MOST_FITTED and (found := search.brightest(known + [m.source for m in bright])):
        bright.append(found)
        search = search.without([found])
    return search.refit(bright)


def search_planets(
    observation: Observation,
    method: Method,
    threshold: float,
    known: Sequence[Measurement] = (),
    on_disk: Callable[[Measurement], Measurement] | None = None,
) -> PlanetSearch:
    """Run PACO, fit the strongest point-like candidates, and list the other peaks above S/N `threshold`.

    The `known` sources are no longer in the frames. If a disk was taken out too, `on_disk` adds its errors.
    """
    fwhm, scale, with_errors = observation.fwhm, observation.pixel_scale, on_disk or (lambda fit: fit)
    bright, search = _take_out_bright(
        start_search(observation, method, on_disk is not None), [m.source for m in known]
    )
    fitted, faint, refuted = [*known, *map(with_errors, bright)], list[Measurement](), list[Source]()
    peaks = search.faint_peaks([m.source for m in fitted], max(threshold, DETECTION))
    for peak in peaks[: MOST_FITTED - len(bright)]:
        if (fit := search.measure(peak.source)) and (fit := with_errors(fit)).snr >= threshold:
            faint.append(fit)
        else:
            refuted.append(peak.source)
    search = search.without(faint) if faint else search
    taken_out = fitted + faint
    fitted = [measured for measured in taken_out if measured.snr >= threshold]

    maps, (separations, limits, shares) = search.paco.maps, search.paco.limits()
    rows = [describe(measured, scale) | {"compact": True} for measured in fitted]
    rows += [
        describe(_corrected(peak, separations, shares), scale, peak.snr)
        | {"compact": is_apart(peak.source, refuted, fwhm) and search.is_compact(peak)}
        for peak in find_peaks(maps, fwhm, threshold)
        if is_apart(peak.source, [m.source for m in fitted], fwhm)
    ]
    for measured in (fit for fit in taken_out if fit.snr > 0):  # listed or not, or the map would lack it
        maps = maps.with_peak(measured.source, measured.snr, fwhm)
    rows, warnings = sorted(rows, key=lambda row: -row["snr"]), _limit_warnings(separations, limits, scale)
    return PlanetSearch(maps.snr, maps.flux, maps.sigma, rows, separations, limits, shares, warnings)
