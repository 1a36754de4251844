"""What the search for planets asks of one night's frames, and the answers for whitened and for ADI frames."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from rexpaco._numerics.arrays import DETECTION
from rexpaco._numerics.progress import report
from rexpaco.analysis.planets.derotated_mean import DerotatedMean
from rexpaco.analysis.planets.fitting.characterise import AdiFit, Measurement, WhitenedFit
from rexpaco.analysis.planets.fitting.night_sources import without_points
from rexpaco.analysis.planets.paco.adi_paco import AdiPaco
from rexpaco.analysis.planets.paco.detection import (
    PacoFilter,
    Peak,
    distance,
    find_peaks,
    hidden_peaks,
    is_apart,
)
from rexpaco.analysis.planets.paco.whitened_paco import WhitenedPaco
from rexpaco.inverse.blocks.adi_block import AdiBlock
from rexpaco.optics.points import Source

MOST_FITTED = 5  # new sources in one search; each costs a fit, and a bright one new maps too
MOST_TRIED = 2  # unsure places that are fitted in each pass
BRIGHT = 7.0  # S/N of a fit or in the stack, whose noise is less well known than PACO's
_STACK_HINT = 4.5  # S/N in the stack, from which a peak that PACO lacks is fitted
_WORTH_A_FIT = 3.5  # S/N in whitened frames, where a source's side lobes raise the noise on its ring
_CLEAR, _FAIRLY_CLEAR = 0.25, 0.5  # most S/N around a peak, over its own
_DOMINATED = 1.5  # light beside a peak in the stack, over its own, from which the peak is a knot
_FLATTENED = 2.0  # the stack's S/N over PACO's, from which a source has filled its covariances


class Search(ABC):
    """One night's frames and their PACO filter. `search_planets` takes sources out of them, one by one."""

    paco: PacoFilter
    fwhm: float  # pixels

    @abstractmethod
    def _suspects(self, known: list[Source]) -> Iterator[tuple[Source, bool]]:
        """Yield each place where a new bright source may be, and whether it is sure at any fitted S/N."""

    @abstractmethod
    def _fit(self, place: Source) -> Measurement:
        """Fit one source near `place`."""

    @abstractmethod
    def without(self, sources: list[Measurement]) -> "Search":
        """The search of these frames less the `sources`."""

    def _confirm(self, fit: Measurement) -> bool:
        """Whether the `fit` of an unsure suspect is to be taken out as a bright source."""
        return fit.snr >= BRIGHT

    def refit(self, bright: list[Measurement]) -> tuple[list[Measurement], "Search"]:
        """The final fits of the `bright` sources that were taken out, and the search of what those leave."""
        return bright, self

    def is_compact(self, peak: Peak) -> bool:
        """Whether a peak looks like a point source, and not like a knot of a disk."""
        return peak.surround < _FAIRLY_CLEAR

    def measure(self, place: Source) -> Measurement | None:
        """Fit one source near `place`; None if the fit slides away, since it is then following a disk."""
        report(f"fit of the candidate at {place.separation:.0f} pixels")
        fit = self._fit(place)
        return fit if distance(fit.source, place) < self.fwhm / 2 else None

    def brightest(self, known: list[Source]) -> Measurement | None:
        """Fit a source that is not `known` and is bright enough to spoil the maps, if there is one."""
        for place, sure in self._suspects(known):
            if (fit := self.measure(place)) and (sure or self._confirm(fit)):
                return fit
        return None

    def faint_peaks(self, known: list[Source], threshold: float) -> list[Peak]:
        """The peaks above S/N `threshold` that are worth a fit once the bright sources are out."""
        return self._new_points(find_peaks(self.paco.maps, self.fwhm, threshold), known)

    def _new_points(self, peaks: list[Peak], known: list[Source]) -> list[Peak]:
        return [peak for peak in peaks if is_apart(peak.source, known, self.fwhm) and self.is_compact(peak)]


class WhitenedSearch(Search):
    """Whitened frames, as RDI's are. A bright source keeps its peak in the map, so the map alone finds it."""

    def __init__(self, paco: WhitenedPaco) -> None:
        self.paco: WhitenedPaco = paco
        self.block, self.fwhm = paco.block, paco.block.geometry.fwhm

    def _suspects(self, known: list[Source]) -> Iterator[tuple[Source, bool]]:
        peaks = find_peaks(self.paco.maps, self.fwhm, _WORTH_A_FIT)[: 2 * MOST_FITTED]
        return ((peak.source, False) for peak in self._new_points(peaks, known))

    def _fit(self, place: Source) -> Measurement:
        return WhitenedFit.characterise(self.block, place)

    def without(self, sources: list[Measurement]) -> Search:
        block = without_points(self.block, [m.source for m in sources])
        return WhitenedSearch(replace(self.paco, block=block))

    def _confirm(self, fit: Measurement) -> bool:
        """A source's side lobes pass for noise on its ring, so its S/N is measured once it is out."""
        return fit.source.contrast / self.without([fit]).paco.maps.sigma_at(fit.source) >= BRIGHT


class AdiSearch(Search):
    """ADI frames. PACO flattens a bright source, so it is also sought in the stack of derotated frames."""

    def __init__(self, block: AdiBlock, less_disk: bool) -> None:
        self.paco: AdiPaco = AdiPaco(block.geometry, block.speckles.residuals, less_disk)
        self.block, self.fwhm = block, block.geometry.fwhm
        self.stack = DerotatedMean(block.geometry, block.speckles.residuals)

    def _suspects(self, known: list[Source]) -> Iterator[tuple[Source, bool]]:
        unsure = []
        for shape in self.stack.strongest():
            shown = self.paco.maps.snr_at(shape.source)
            if not (np.isfinite(shown) and is_apart(shape.source, known, self.fwhm) and shape.is_point):
                continue
            # On rolls PACO does not flatten a source, but its side lobes would pass for others.
            if shape.snr >= BRIGHT and (shape.snr > _FLATTENED * shown or self.paco.rolls):
                yield shape.source, True
            elif shown < DETECTION and shape.snr >= _STACK_HINT:
                unsure.append(shape.source)
        # Near the star PACO's S/N levels off below 5, and only a fit tells a bright point from a speckle.
        unsure += [peak.source for peak in self._new_points(hidden_peaks(self.paco), known)]
        yield from ((place, False) for place in unsure[:MOST_TRIED])

    def _fit(self, place: Source) -> Measurement:
        return AdiFit.characterise(self.block, place)

    def without(self, sources: list[Measurement]) -> Search:
        return AdiSearch(without_points(self.block, [m.source for m in sources]), self.paco.less_disk)

    def is_compact(self, peak: Peak) -> bool:
        """A point stands clear in PACO's map, or fairly clear there and clean in the stack."""
        shape = self.stack.shape(peak.source) if super().is_compact(peak) else None
        if shape is None:
            return False
        if self.paco.rolls:  # the mean frame takes a disk's arms away, so its ansae stand clear too
            return shape.is_point or shape.blends_in
        return shape.is_point or (peak.surround < _CLEAR and shape.excess < _DOMINATED)
