"""The search for planets: maps, candidates and limits."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import ndimage

from rexpaco._numerics.arrays import DETECTION, Array
from rexpaco.analysis.planets.channel_search import channel_points
from rexpaco.analysis.planets.fitting.characterise import Measurement
from rexpaco.analysis.planets.paco.detection import (
    PacoMaps,
    Peak,
    contrast_curve,
    find_peaks,
    throughput,
)
from rexpaco.analysis.planets.passes import (
    FAIRLY_CLEAR,
    MOST_REFINED,
    distance,
    first_pass,
    is_new,
    measure,
)
from rexpaco.analysis.planets.rows import describe
from rexpaco.data.observation import Observation
from rexpaco.optics.points import Source
from rexpaco.settings import Method

OnDisk = Callable[[Measurement], Measurement]


@dataclass(frozen=True, eq=False)
class PlanetSearch:
    """PACO's north-up maps, its candidates by falling S/N, and its 5σ contrast curve."""

    snr: Array
    flux: Array
    sigma: Array
    candidates: list[dict[str, Any]]
    separations: Array  # pixels
    contrast_limits: Array
    throughput: Array  # share of such a planet's contrast that `flux` shows
    warnings: tuple[str, ...] = ()  # where there is no limit


def _corrected(peak: Peak, separations: Array, shares: Array) -> Source:
    """With the contrast that self-subtraction took, going by the injected planets."""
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
    cause = (
        "the field turns too little for it to be sure of a planet"
        if limits.size
        else "too little sky is clear"
    )
    return (f"PACO gives no contrast limit {where}: {cause}. A companion there is not ruled out.",)


def _finished(
    maps: PacoMaps,
    fitted: list[Measurement],
    curve: tuple[Array, Array, Array],
    is_compact: Callable[[Peak], bool],
    observation: Observation,
    threshold: float,
) -> PlanetSearch:
    """The `maps` are of frames without the `fitted` sources, which are drawn back in."""
    fwhm, scale, (separations, limits, shares) = observation.fwhm, observation.pixel_scale, curve
    fitted = [measured for measured in fitted if measured.snr >= threshold]
    rows = [describe(measured, scale) | {"compact": True} for measured in fitted]
    rows += [
        describe(_corrected(peak, separations, shares), scale, peak.snr) | {"compact": is_compact(peak)}
        for peak in find_peaks(maps, fwhm, threshold)
        if is_new(peak.source, fitted, fwhm)
    ]
    for measured in fitted:
        maps = maps.with_peak(measured.source, measured.snr, fwhm)
    rows, warnings = sorted(rows, key=lambda row: -row["snr"]), _limit_warnings(separations, limits, scale)
    return PlanetSearch(maps.snr, maps.flux, maps.sigma, rows, separations, limits, shares, warnings)


def _search_channels(
    observation: Observation,
    method: Method,
    threshold: float,
    known: list[Measurement],
    on_disk: OnDisk | None,
) -> PlanetSearch:
    found, paco = channel_points(observation, method, [m.source for m in known], on_disk is not None)
    fitted = known + [on_disk(measured) if on_disk else measured for measured in found]
    maps = paco.maps()
    separations, limits = contrast_curve(paco, maps)
    curve = separations, limits, throughput(maps, separations, limits)
    return _finished(maps, fitted, curve, lambda peak: peak.surround < FAIRLY_CLEAR, observation, threshold)


def search_planets(
    observation: Observation,
    method: Method,
    threshold: float,
    known: Sequence[Measurement] = (),
    on_disk: OnDisk | None = None,
) -> PlanetSearch:
    """Run PACO, and fit the strongest point-like candidates.

    The `known` sources are no longer in the frames. If a disk was taken out too, `on_disk` adds its errors.
    """
    if observation.channels:
        return _search_channels(observation, method, threshold, list(known), on_disk)
    # A bright companion fills its own covariances, and hides itself and its neighbours: take it out first.
    search, on_disk = first_pass(observation, method, on_disk is not None), on_disk or (lambda fit: fit)
    fitted, most = list(known), len(known) + MOST_REFINED
    while len(fitted) < most and (bright := search.brightest(fitted)):
        fitted.append(on_disk(bright))
        search = search.without([bright.source])
    peaks = find_peaks(search.maps, observation.fwhm, max(threshold, DETECTION))
    peaks = [p for p in peaks if is_new(p.source, fitted, observation.fwhm) and search.is_compact(p)]
    fits = {peak: measure(search.block, peak.source) for peak in peaks[: most - len(fitted)]}
    fits = {peak: measured and on_disk(measured) for peak, measured in fits.items()}
    if faint := [measured for measured in fits.values() if measured and measured.snr >= threshold]:
        search = search.without([measured.source for measured in faint])
    refuted = [peak.source for peak, measured in fits.items() if measured not in faint]

    def is_compact(peak: Peak) -> bool:
        return all(distance(peak.source, s) > observation.fwhm for s in refuted) and search.is_compact(peak)

    return _finished(search.maps, fitted + faint, search.limits(), is_compact, observation, threshold)
