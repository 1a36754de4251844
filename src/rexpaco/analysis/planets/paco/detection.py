"""What PACO's filters share: the calibrated maps, their peaks and the contrast curve.

For a point source of unit contrast whose light is h, in frames r whose speckles have the mean m and the
covariance Ĉ, PACO (Flasseur et al. 2018, A&A 618, A138) sums along the source's track

    a = Σ hᵀĈ⁻¹h,    b = Σ hᵀĈ⁻¹(r − m).

The likeliest contrast is b / a, its σ is 1 / √a, and its S/N is b / √a. Ĉ is only an estimate, so we
divide the S/N by its measured spread at each separation, and multiply σ by it.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import ndimage, special

from rexpaco._numerics.arrays import DETECTION, MAD_TO_SIGMA, Array, parabola_vertex, radii
from rexpaco._numerics.progress import report
from rexpaco.optics.coverage import coverage, ring_average
from rexpaco.optics.geometry import Geometry
from rexpaco.optics.operators.rotation import to_detector
from rexpaco.optics.points import Source
from rexpaco.optics.rolls import echoes

LEAST_COVERAGE = 0.25  # share of the frames that must see a sky pixel for it to be searched
_RING_WIDTH = 0.25  # FWHM; Gaussian σ of the rings on which the spread is measured
_CLEARLY_A_SOURCE = 4.0  # S/N, from which a pixel is not counted as speckles
_SOURCE_REACH, _ECHO_REACH = 1.5, 0.75  # FWHM masked around a source, and around its negative copies
_DEEP = 0.08  # depth over the source's height, from which a negative copy is masked
_LEAST_FREEDOM = 5  # degrees of freedom of Student's t; with fewer the penalty grows steeply
_MOST_MISMATCH = 2.0  # factor between the map's own spread and the null map's
_AZIMUTHS, _REFINEMENTS = 6, 3  # planets injected at each separation, and corrections of their contrast
_INTERLEAVED = 3  # only every third ring is injected at once, so that the planets are three FWHM apart
_GOLDEN_ANGLE = 137.508  # degrees between the planets of successive rings, which keeps them apart
_REACHED = 0.7  # share of S/N 5 from which the last step to it is trusted
# A point whose S/N has levelled off: the least that it shows, and the least that it would have if it had not.
_LEVEL, _HIDDEN = 3.0, 8.0
_MARGIN = 2.0  # times the contrast at which it shows, for the search to find it; set on injections
_LEAST_SLOPE = 0.05  # S/N gained for each σ of contrast; a floor, since it is divided by
_MOST_HIDDEN = 20  # peaks that are tested, from the star outward; each costs two injections


def distance(one: Source, other: Source) -> float:
    return float(np.hypot(one.x - other.x, one.y - other.y))


def is_apart(place: Source, others: Iterable[Source], reach: float) -> bool:
    """Whether `place` is more than `reach` pixels from all the `others`."""
    return all(distance(place, other) > reach for other in others)


def _at(image: Array, sources: list[Source]) -> Array:
    half = len(image) // 2
    return np.array([image[half + round(source.y), half + round(source.x)] for source in sources])


@dataclass(frozen=True, eq=False)
class PacoMaps:
    """North-up maps (size, size) with the star at the centre; NaN where too few frames see the sky."""

    snr: Array  # b / √a, over `spread`
    flux: Array  # b / a
    sigma: Array  # spread / √a
    spread: Array  # of b / √a under speckles alone

    def snr_at(self, source: Source) -> float:
        return float(_at(self.snr, [source])[0])

    def sigma_at(self, source: Source) -> float:
        return float(_at(self.sigma, [source])[0])

    def searched_rings(self) -> Array:
        """(size, size): the pixels on rings of which over three quarters were searched."""
        return ring_average(np.isfinite(self.snr) * 1.0, np.ones(self.snr.shape), 0.5) > 0.75

    def with_peak(self, source: Source, snr: float, fwhm: float) -> "PacoMaps":
        """The maps with a Gaussian peak drawn for a source that was taken out of the frames."""
        half = len(self.snr) // 2
        peak = snr * 0.5 ** (2 * radii(self.snr.shape, (half + source.x, half + source.y)) / fwhm) ** 2
        return replace(self, snr=self.snr + peak, flux=self.flux + peak * self.sigma)


@dataclass(frozen=True)
class Peak:
    """A local maximum of the S/N map."""

    source: Source
    snr: float
    surround: float  # the highest S/N from 1 to 1.5 FWHM away, over its own


class PacoFilter(ABC):
    """The matched filter for point sources in one night's frames."""

    @abstractmethod
    def _calibrated_sums(self) -> tuple[Array, Array, Array]:
        """a, b and the spread of b / √a, each (size, size). a is NaN where the sky is not searched."""

    @abstractmethod
    def limits(self) -> tuple[Array, Array, Array]:
        """Separations in pixels, the 5σ contrast at each, and the share of it that the flux map shows."""

    @cached_property
    def maps(self) -> PacoMaps:
        a, b, spread = self._calibrated_sums()
        return PacoMaps(b / np.sqrt(a) / spread, b / a, spread / np.sqrt(a), spread)


class LearntPaco(PacoFilter):
    """A filter whose m and Ĉ are learnt from the frames that it searches, so that planets self-subtract."""

    geometry: Geometry
    rolls: list[Array]  # the frames of each roll; empty if the field turns steadily
    less_disk: bool  # whether a disk was fitted to these frames and taken out

    @abstractmethod
    def injector(self, places: list[Source]) -> Callable[[Array], Array]:
        """A function from the contrasts (n,) of sources added at `places` to a and b (n, 2) there."""

    def limits(self) -> tuple[Array, Array, Array]:
        separations, limits = _contrast_curve(self)
        radius = radii(self.maps.sigma.shape)
        sigma = np.array([np.nanmedian(self.maps.sigma[abs(radius - r) < 1]) for r in separations])
        return separations, limits, DETECTION * sigma / limits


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


def _touched(sources: Array, paco: LearntPaco) -> Array:
    """The pixels near `sources`, and near the deep negative copies that rolls make of them."""
    fwhm, half = paco.geometry.fwhm, len(sources) // 2
    if not sources.any():
        return sources
    touched = ndimage.distance_transform_edt(~sources) <= _SOURCE_REACH * fwhm
    if paco.rolls:
        turns, depths = echoes(paco.geometry.angles, np.rad2deg(fwhm / half))
        y, x = np.array(np.nonzero(sources))[..., None] - half
        turns = turns[depths >= min(_DEEP, depths.max())]
        columns, rows = np.rint(to_detector(x, y, turns)).astype(int) + half
        copies = np.zeros_like(sources)
        copies[rows.clip(0, 2 * half), columns.clip(0, 2 * half)] = True
        touched |= ndimage.distance_transform_edt(~copies) <= _ECHO_REACH * fwhm
    return np.asarray(touched)


def calibrate(raw: Array, null: Array, usable: Array, paco: LearntPaco) -> Array:
    """The spread of `raw` = b / √a at each pixel's separation, measured away from sources.

    The `null` map, made with the angles reversed, has the same speckles and smeared sources. It
    finds the sources to mask, and keeps a bright disk from passing for noise. Reversing rolls
    smears nothing, so there the map's own median takes its place. Frames without their disk have
    lost the noise that the disk was fitted to, which the null map still has.
    """
    fwhm = paco.geometry.fwhm
    expected = ring_scatter(raw, usable, fwhm) if paco.rolls else _ring_spread(null, usable, fwhm)
    clear = usable & ~_touched(usable & (raw > _CLEARLY_A_SOURCE * expected), paco)
    own = _ring_spread(raw, clear, fwhm) if clear.any() else expected
    spread = np.clip(own, expected / (1 if paco.less_disk else _MOST_MISMATCH), expected * _MOST_MISMATCH)
    return np.asarray(spread * small_sample_penalty(usable, fwhm) if paco.rolls else spread)


def _surround(snr: Array, x: int, y: int, fwhm: float) -> float:
    azimuths, reach = np.linspace(0, 2 * np.pi, 24, endpoint=False), fwhm * np.array([[1], [1.5]])
    circles = [y + reach * np.sin(azimuths), x + reach * np.cos(azimuths)]
    around = ndimage.map_coordinates(snr, circles, order=1)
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
        source = Source(float(x + dx - half), float(y + dy - half), float(maps.flux[y, x]))
        peaks.append(Peak(source, float(snr[y, x]), _surround(snr, x, y, fwhm)))
    return peaks


def _snr_of_injections(paco: LearntPaco, places: list[Source]) -> Callable[[Array], Array]:
    """A function from the contrasts (n,) of sources added at `places` to the S/N (n,) there."""
    sums, spread = paco.injector(places), _at(paco.maps.spread, places)

    def snr(contrasts: Array) -> Array:
        a, b = sums(contrasts).T
        return np.asarray(b / np.sqrt(a) / spread)

    return snr


def _first_slopes(paco: LearntPaco, places: list[Source]) -> Array:
    """The S/N that a faint point gains at each place, for each of the map's σ in its contrast."""
    snr = _snr_of_injections(paco, places)(_LEVEL * _at(paco.maps.sigma, places))
    return np.maximum((snr - _at(paco.maps.snr, places)) / _LEVEL, _LEAST_SLOPE)


def hidden_peaks(paco: LearntPaco) -> list[Peak]:
    """The peaks under 5σ that outlast the removal of a point of 8σ.

    A point is in its own covariances. Where it moves little, its S/N levels off however bright it is. So
    those 8σ follow the first slope of the S/N, which is measured across the star from the peak.
    """
    peaks = [peak for peak in find_peaks(paco.maps, paco.geometry.fwhm, _LEVEL) if peak.snr < DETECTION]
    peaks = [peak for peak in peaks if np.isfinite(paco.maps.snr_at(peak.source.magnified(-1)))]
    peaks = sorted(peaks, key=lambda peak: peak.source.separation)[:_MOST_HIDDEN]
    if not peaks:
        return []
    places = [Source(round(peak.source.x), round(peak.source.y)) for peak in peaks]
    slopes = _first_slopes(paco, [place.magnified(-1) for place in places])
    left = paco.injector(places)(-_HIDDEN / slopes * _at(paco.maps.sigma, places))[:, 1]
    return [peak for peak, b in zip(peaks, left, strict=True) if b > 0]


def _detectable(paco: LearntPaco, places: list[Source]) -> Array:
    """The contrast that raises the S/N at each place by 5, self-subtraction included."""
    if not places:
        return np.empty(0)
    sigma, before = _at(paco.maps.sigma, places), _at(paco.maps.snr, places)
    snr = _snr_of_injections(paco, places)
    contrast = DETECTION * sigma
    for _ in range(_REFINEMENTS):
        gained = snr(contrast) - before
        contrast = contrast * (DETECTION / np.clip(gained, DETECTION / 4, DETECTION * 4))
    # The S/N may level off short of 5, so a limit counts only if a brighter planet passes it.
    holds = (gained > _REACHED * DETECTION) & (snr(2 * contrast) > DETECTION + np.maximum(before, 0))
    limits = np.where(holds, contrast, np.inf)
    if not holds.all():
        least = _HIDDEN * sigma / _first_slopes(paco, places)
        for contrast in np.outer([1.25, 2, 3], least):
            found = ~holds & (snr(contrast) - before > _LEVEL + 0.5)
            limits = np.where(found, np.minimum(limits, _MARGIN * contrast), limits)
    return limits


def _contrast_curve(paco: LearntPaco) -> tuple[Array, Array]:
    """Separations in pixels, and the contrast of a planet whose expected S/N is 5.

    Planets are injected, since one that is in the statistics takes part of its own flux away.
    The contrast is infinite where no planet reaches that S/N. Where the S/N levels off between 3.5 and 5,
    it is the contrast from which the search finds the planet by its fit.
    """
    fwhm, radius, seen = paco.geometry.fwhm, radii(paco.maps.snr.shape), paco.maps.searched_rings()
    separations = [1.5 * fwhm]
    while (following := separations[-1] + max(fwhm, 0.08 * separations[-1])) < radius[seen].max(initial=0):
        separations.append(following)
    found: list[list[float]] = [[] for _ in separations]
    for azimuth in np.arange(_AZIMUTHS) * 360 / _AZIMUTHS:
        report(f"contrast curve, {azimuth / 360:.0%}")
        for first in range(_INTERLEAVED):
            rings = range(first, len(separations), _INTERLEAVED)
            places = {i: Source.at(separations[i], azimuth + i * _GOLDEN_ANGLE) for i in rings}
            places = {i: p for i, p in places.items() if p.separation < len(radius) // 2}
            places = {i: Source(round(p.x), round(p.y)) for i, p in places.items()}
            places = {i: p for i, p in places.items() if abs(paco.maps.snr_at(p)) < _CLEARLY_A_SOURCE}
            for i, contrast in zip(places, _detectable(paco, list(places.values())), strict=True):
                found[i].append(contrast)
    measured = [i for i, contrasts in enumerate(found) if contrasts]
    return np.array(separations)[measured], np.array([np.median(found[i]) for i in measured])
