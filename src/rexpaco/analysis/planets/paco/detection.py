"""PACO's maps with a calibrated S/N, their peaks, and the contrast curve."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np
from scipy import ndimage, special

from rexpaco._numerics.arrays import DETECTION, MAD_TO_SIGMA, Array, parabola_vertex, radii
from rexpaco._numerics.progress import report
from rexpaco.analysis.planets.paco.adi_paco import AdiPaco
from rexpaco.optics.coverage import coverage, diversity_map, ring_average
from rexpaco.optics.geometry import Geometry
from rexpaco.optics.operators.rotation import to_detector
from rexpaco.optics.points import Source
from rexpaco.optics.rolls import echoes
from rexpaco.speckles.adi.nulls import null_order

_LEAST_COVERAGE = 0.25
_SLOW, _SLOW_COVERAGE = 0.5, 0.9  # a diversity, and the least coverage below it
_RING_WIDTH = 0.25  # FWHM
_CLEARLY_A_SOURCE = 4.0
_SOURCE_REACH, _ECHO_REACH = 1.5, 0.75  # FWHM
_DEEP = 0.08  # of a negative copy, over the source
_LEAST_FREEDOM = 5
_REACHED = 0.7  # share of S/N 5 from which the last step to it is trusted
_MOST_MISMATCH = 2.0  # between the map's own spread and the null map's
_AZIMUTHS, _INTERLEAVED, _REFINEMENTS = 6, 3, 3
# A point whose S/N has levelled off: the least that it shows, and the least that it would have if it had not.
_LEVEL, _HIDDEN = 3.0, 8.0
_MARGIN = 2.0  # times the contrast at which it shows, for the search to find it; set on injections
_LEAST_SLOPE = 0.05
_MOST_HIDDEN = 20
_GOLDEN_ANGLE = 137.508


class Filter(Protocol):
    """A matched filter for points, of one channel or of several."""

    geometry: Geometry
    rolls: list[Array]

    def injector(self, places: list[Source]) -> Callable[[Array], Array]:
        """From the contrasts (n,) of sources that are added at `places` to a and b (n, 2) there."""


@dataclass(frozen=True, eq=False)
class PacoMaps:
    """North-up maps with the star at the centre; NaN where too few frames see the sky."""

    snr: Array  # b / √a, over `spread`
    flux: Array  # b / a
    sigma: Array  # spread / √a
    spread: Array  # of b / √a under speckles alone

    def snr_at(self, source: Source) -> float:
        """At the nearest pixel."""
        return float(_at(self.snr, [source])[0])

    def sigma_at(self, source: Source) -> float:
        """At the nearest pixel."""
        return float(_at(self.sigma, [source])[0])

    def with_peak(self, source: Source, snr: float, fwhm: float) -> "PacoMaps":
        """With a Gaussian peak drawn for a source that was taken out of the frames."""
        half = len(self.snr) // 2
        peak = snr * 0.5 ** (2 * radii(self.snr.shape, (half + source.x, half + source.y)) / fwhm) ** 2
        return replace(self, snr=self.snr + peak, flux=self.flux + peak * self.sigma)


@dataclass(frozen=True)
class Peak:
    """A local maximum of the S/N map."""

    source: Source
    snr: float
    surround: float  # the highest S/N from 1 to 1.5 FWHM away, over its own


def lit_share(geometry: Geometry) -> Array:
    """The share of frames in which each sky pixel is on the detector, and not behind a field stop."""
    return coverage(geometry, geometry.transmission > 0)


def _ring_spread(raw: Array, usable: Array, fwhm: float) -> Array:
    return np.sqrt(ring_average(np.where(usable, raw, 0) ** 2, usable.astype(float), _RING_WIDTH * fwhm))


def ring_scatter(image: Array, usable: Array, fwhm: float) -> Array:
    """The spread about zero at each pixel's separation, from a median, which a source barely moves."""
    radius = radii(image.shape)
    order = np.argsort(radius[usable])
    distances, values = radius[usable][order], abs(image[usable][order])
    rings = np.unique(np.rint(distances))
    starts, stops = (np.searchsorted(distances, rings + side * max(fwhm / 2, 1)) for side in (-1, 1))
    medians = [np.median(values[start:stop]) for start, stop in zip(starts, stops, strict=True)]
    return np.asarray(MAD_TO_SIGMA * np.interp(radius, rings, medians))


def small_sample_penalty(usable: Array, fwhm: float) -> Array:
    """Student's t over the Gaussian's 5σ, for the few resolution elements on each pixel's ring."""
    radius = radii(usable.shape)
    rings = np.rint(radius).astype(int)
    elements = np.bincount(rings.ravel(), usable.ravel()) / fwhm
    freedom = np.maximum(ndimage.gaussian_filter1d(elements, 1) - 1, _LEAST_FREEDOM)
    penalty = -special.stdtrit(freedom, special.ndtr(-DETECTION)) / DETECTION
    return np.interp(radius, np.arange(len(penalty)), penalty)


def _touched(sources: Array, paco: Filter) -> Array:
    """The pixels near `sources`, and near the deep negative copies that rolls make of them."""
    fwhm, half = paco.geometry.fwhm, len(sources) // 2
    if not sources.any():
        return sources
    touched = ndimage.distance_transform_edt(~sources) <= _SOURCE_REACH * fwhm
    if paco.rolls:
        turns, depths = echoes(paco.geometry.angles, np.rad2deg(fwhm / half))
        y, x = np.array(np.nonzero(sources))[..., None] - half
        columns, rows = (
            np.rint(to_detector(x, y, turns[depths >= min(_DEEP, depths.max())])).astype(int) + half
        )
        copies = np.zeros_like(sources)
        copies[rows.clip(0, 2 * half), columns.clip(0, 2 * half)] = True
        touched |= ndimage.distance_transform_edt(~copies) <= _ECHO_REACH * fwhm
    return np.asarray(touched)


def calibrate(raw: Array, null: Array, usable: Array, paco: Filter, less_disk: bool = False) -> Array:
    """The spread of `raw` at each separation, away from its sources.

    The null map, made with the angles reversed, has the same speckles and smeared sources. It
    finds the sources to mask, and keeps a bright disk from passing for noise. Reversing rolls
    smears nothing, so there the map's own median takes its place. Frames that are `less_disk` have
    lost the noise that the disk was fitted to, which the null map still has.
    """
    fwhm = paco.geometry.fwhm
    expected = ring_scatter(raw, usable, fwhm) if paco.rolls else _ring_spread(null, usable, fwhm)
    clear = usable & ~_touched(usable & (raw > _CLEARLY_A_SOURCE * expected), paco)
    own = _ring_spread(raw, clear, fwhm) if clear.any() else expected
    spread = np.clip(own, expected / (1 if less_disk else _MOST_MISMATCH), expected * _MOST_MISMATCH)
    return np.asarray(spread * small_sample_penalty(usable, fwhm) if paco.rolls else spread)


def paco_maps(paco: AdiPaco, less_disk: bool = False) -> PacoMaps:
    """S/N and contrast at every sky pixel."""
    geometry = paco.geometry
    null_angles = geometry.angles[null_order(len(geometry.angles))]
    (a, b), (null_a, null_b) = paco.maps([geometry.angles, null_angles])
    # Where the sky barely moves, speckles cancel over a whole track, but not over a part of one.
    slow = (diversity_map(geometry, radii(a.shape)) < _SLOW) & (not paco.rolls)
    seen = np.minimum(coverage(geometry), lit_share(geometry))
    usable = (seen >= np.where(slow, _SLOW_COVERAGE, _LEAST_COVERAGE)) & (a > 0) & (null_a > 0)
    a, null_a = np.where(usable, a, np.nan), np.where(usable, null_a, np.nan)
    spread = calibrate(b / np.sqrt(a), null_b / np.sqrt(null_a), usable, paco, less_disk)
    return PacoMaps(b / np.sqrt(a) / spread, b / a, spread / np.sqrt(a), spread)


def _surround(snr: Array, x: int, y: int, fwhm: float) -> float:
    azimuths = np.linspace(0, 2 * np.pi, 24, endpoint=False)
    reach = fwhm * np.array([[1], [1.5]])
    around = ndimage.map_coordinates(
        snr, [y + reach * np.sin(azimuths), x + reach * np.cos(azimuths)], order=1
    )
    return float(around.max() / snr[y, x])


def local_maxima(image: Array, fwhm: float, threshold: float) -> list[tuple[int, int]]:
    """(y, x) of the maxima at least one FWHM from the star and from any higher one, highest first."""
    highest = ndimage.maximum_filter(image, footprint=radii((2 * int(fwhm) + 1,) * 2) <= fwhm)
    places = np.argwhere((image == highest) & (image >= threshold) & (radii(image.shape) >= fwhm))
    return sorted(((int(y), int(x)) for y, x in places), key=lambda place: -image[place])


def find_peaks(maps: PacoMaps, fwhm: float, threshold: float) -> list[Peak]:
    """The S/N map's local maxima, by falling S/N."""
    snr, half, peaks = np.nan_to_num(maps.snr), len(maps.snr) // 2, []
    for y, x in local_maxima(snr, fwhm, threshold):
        dx, dy = parabola_vertex(*snr[y, x - 1 : x + 2]), parabola_vertex(*snr[y - 1 : y + 2, x])
        peaks.append(
            Peak(
                Source(float(x + dx - half), float(y + dy - half), float(maps.flux[y, x])),
                float(snr[y, x]),
                _surround(snr, x, y, fwhm),
            )
        )
    return peaks


def _at(image: Array, sources: list[Source]) -> Array:
    half = len(image) // 2
    return np.array([image[half + round(source.y), half + round(source.x)] for source in sources])


def _first_slopes(paco: Filter, maps: PacoMaps, places: list[Source]) -> Array:
    """The S/N that a faint point gains at each place, for each of the map's σ in its contrast."""
    sigma, spread, before = (_at(image, places) for image in (maps.sigma, maps.spread, maps.snr))
    a, b = paco.injector(places)(_LEVEL * sigma).T
    return np.maximum((b / np.sqrt(a) / spread - before) / _LEVEL, _LEAST_SLOPE)


def hidden_peaks(paco: Filter, maps: PacoMaps) -> list[Peak]:
    """The peaks under 5σ that outlast the removal of a point of 8σ.

    A point is in its own covariances. Where it moves little, its S/N levels off however bright it is. So
    those 8σ follow the first slope of the S/N, which is measured across the star from the peak.
    """
    peaks = [peak for peak in find_peaks(maps, paco.geometry.fwhm, _LEVEL) if peak.snr < DETECTION]
    peaks = [peak for peak in peaks if np.isfinite(maps.snr_at(peak.source.magnified(-1)))]
    peaks = sorted(peaks, key=lambda peak: peak.source.separation)[:_MOST_HIDDEN]
    if not peaks:
        return []
    places = [Source(round(peak.source.x), round(peak.source.y)) for peak in peaks]
    slopes = _first_slopes(paco, maps, [place.magnified(-1) for place in places])
    left = paco.injector(places)(-_HIDDEN / slopes * _at(maps.sigma, places))[:, 1]
    return [peak for peak, b in zip(peaks, left, strict=True) if b > 0]


def _detectable(paco: Filter, maps: PacoMaps, places: list[Source]) -> Array:
    """The contrast that raises the S/N at each place by 5, self-subtraction included."""
    if not places:
        return np.empty(0)
    sigma, spread, before = (_at(image, places) for image in (maps.sigma, maps.spread, maps.snr))
    sums = paco.injector(places)

    def snr(contrasts: Array) -> Array:
        a, b = sums(contrasts).T
        return np.asarray(b / np.sqrt(a) / spread)

    contrast = DETECTION * sigma
    for _ in range(_REFINEMENTS):
        gained = snr(contrast) - before
        contrast = contrast * (DETECTION / np.clip(gained, DETECTION / 4, DETECTION * 4))
    # The S/N may level off short of 5, so a limit counts only if a brighter planet passes it.
    holds = (gained > _REACHED * DETECTION) & (snr(2 * contrast) > DETECTION + np.maximum(before, 0))
    limits = np.where(holds, contrast, np.inf)
    if not holds.all():
        least = _HIDDEN * sigma / _first_slopes(paco, maps, places)
        for contrast in np.outer([1.25, 2, 3], least):
            found = ~holds & (snr(contrast) - before > _LEVEL + 0.5)
            limits = np.where(found, np.minimum(limits, _MARGIN * contrast), limits)
    return limits


def contrast_curve(paco: Filter, maps: PacoMaps) -> tuple[Array, Array]:
    """Separations in pixels, and the contrast of a planet whose expected S/N is 5.

    Planets are injected, since one that is in the statistics takes part of its own flux away.
    The contrast is infinite where no planet reaches that S/N. Where the S/N levels off between 3.5 and 5,
    it is the contrast from which the search finds the planet by its fit.
    """
    fwhm, radius = paco.geometry.fwhm, radii(maps.snr.shape)
    seen = ring_average(np.isfinite(maps.snr) * 1.0, np.ones_like(radius), 0.5) > 0.75
    separations = [1.5 * fwhm]
    while (following := separations[-1] + max(fwhm, 0.08 * separations[-1])) < radius[seen].max(initial=0):
        separations.append(following)
    found: list[list[float]] = [[] for _ in separations]
    for azimuth in np.arange(_AZIMUTHS) * 360 / _AZIMUTHS:
        report(f"contrast curve, {azimuth / 360:.0%}")
        for first in range(_INTERLEAVED):  # planets injected together are three FWHM apart
            rings = range(first, len(separations), _INTERLEAVED)
            places = {i: Source.at(separations[i], azimuth + i * _GOLDEN_ANGLE) for i in rings}
            places = {
                i: Source(round(p.x), round(p.y))
                for i, p in places.items()
                if p.separation < len(radius) // 2
            }
            places = {i: p for i, p in places.items() if abs(_at(maps.snr, [p])[0]) < _CLEARLY_A_SOURCE}
            for i, contrast in zip(places, _detectable(paco, maps, list(places.values())), strict=True):
                found[i].append(contrast)
    measured = [i for i, contrasts in enumerate(found) if contrasts]
    return np.array(separations)[measured], np.array([np.median(found[i]) for i in measured])


def throughput(maps: PacoMaps, separations: Array, limits: Array) -> Array:
    """The share of a 5σ planet's contrast that the flux map shows, at the curve's separations."""
    radius = radii(maps.sigma.shape)
    return DETECTION * np.array([np.nanmedian(maps.sigma[abs(radius - r) < 1]) for r in separations]) / limits
