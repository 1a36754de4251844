"""The search for planets in a night's joint channels.

A spectrum's errors take many fits. So each source is taken out after a rough fit, whose errors are NaN, and
`refit` then fits them all together.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from rexpaco._numerics.arrays import DETECTION, dot
from rexpaco.analysis.planets.fitting.characterise import Measurement
from rexpaco.analysis.planets.fitting.point_spectra import as_source, channels_without, grey, measure_points
from rexpaco.analysis.planets.paco.detection import Peak, find_peaks, hidden_peaks, is_apart
from rexpaco.analysis.planets.paco.sdi_paco import SdiPaco
from rexpaco.analysis.planets.searches import BRIGHT, MOST_TRIED, AdiSearch, Search
from rexpaco.data.observation import Observation
from rexpaco.inverse.blocks.adi_block import AdiBlock
from rexpaco.inverse.problem import Problem
from rexpaco.inverse.spectra import Component, fit_spectra
from rexpaco.optics.points import PointModel, Source
from rexpaco.speckles.adi.residuals import Residuals

_PLAIN = 2 * BRIGHT  # S/N by least squares, from which a point may hide in its own covariances


def _least_squares_contrast(channel: Observation, place: Source) -> float:
    residuals = Residuals(channel.cube, channel.valid.astype(np.float32))
    shape = residuals.with_cube(PointModel(channel.geometry).render([replace(place, contrast=1.0)])).centred()
    return dot(shape, residuals.centred()) / (dot(shape, shape) or np.inf)


@dataclass(eq=False)
class SdiSearch(Search):
    whole: Observation  # with all its sources
    left: Observation  # without those that were taken out
    night: Problem  # of what is left
    less_disk: bool
    unsure: list[Measurement] = field(default_factory=list)  # rough fits that `refit` must confirm

    def __post_init__(self) -> None:
        self.fwhm = self.night.sky.fwhm

    @cached_property
    def paco(self) -> SdiPaco:  # type: ignore[override]
        """The filter is costly, so it is not built while the median channel alone shows a companion."""
        return SdiPaco(self.night, self.less_disk)

    def _rough(self, source: Source, contrasts: list[float]) -> Measurement:
        spectrum = tuple((um, c, np.nan) for um, c in zip(self.left.wavelengths, contrasts, strict=True))
        return Measurement(source, np.nan, np.nan, np.nan, spectrum=spectrum)

    def brightest(self, known: list[Source]) -> Measurement | None:
        """A companion that the median channel shows alone comes first: it upsets the channels' matching."""
        median = replace(self.left, channels=(), reference=None)
        alone = AdiSearch(Problem.of(median, self.night.method).of_kind(AdiBlock)[0], self.less_disk)
        for shape in alone.stack.strongest():
            plain = shape.snr >= _PLAIN and shape.is_point and is_apart(shape.source, known, median.fwhm)
            if plain and (fit := alone.measure(shape.source)):
                contrasts = [_least_squares_contrast(channel, fit.source) for channel in self.left.channels]
                return self._rough(fit.source, contrasts)
        return super().brightest(known)

    def _suspects(self, known: list[Source]) -> Iterator[tuple[Source, bool]]:
        plain = self._new_points(self.paco.least_squares_peaks(), known)
        sure = [peak for peak in plain if peak.snr >= _PLAIN]
        sure += self._new_points(find_peaks(self.paco.maps, self.fwhm, DETECTION), known)
        unsure = self._new_points(hidden_peaks(self.paco), known)
        unsure += [peak for peak in plain if DETECTION <= peak.snr < _PLAIN]
        return ((peak.source, peak in sure) for peak in (sure + unsure)[:MOST_TRIED])

    def _fit(self, place: Source) -> Measurement:
        (point,) = fit_spectra(self.night, [grey(self.night, place)], move=True, rough=True)
        return self._rough(as_source(self.night, point), point.spectrum.tolist())

    def without(self, sources: list[Measurement]) -> Search:
        left = channels_without(self.left, [(m.source, m.contrasts) for m in sources])
        return replace(self, left=left, night=Problem.of(left, self.night.method))

    def _confirm(self, fit: Measurement) -> bool:
        """A rough fit has no S/N, so the source is taken out now and judged by `refit`."""
        self.unsure.append(fit)
        return True

    def refit(self, bright: list[Measurement]) -> tuple[list[Measurement], Search]:
        if not bright:
            return [], self
        points = [Component(np.array(m.contrasts), m.source) for m in bright]
        fits = zip(bright, measure_points(Problem.of(self.whole, self.night.method), points), strict=True)
        kept = [fit for rough, fit in fits if fit.snr > (BRIGHT if rough in self.unsure else 0)]
        return kept, replace(self, left=self.whole).without(kept)

    def faint_peaks(self, known: list[Source], threshold: float) -> list[Peak]:
        """There are none, since every 5σ peak is already a suspect."""
        return []
