"""One pass of the search: the maps of some frames, and the bright points that must come out of them."""

from dataclasses import replace

import numpy as np

from rexpaco._numerics.arrays import DETECTION, Array
from rexpaco._numerics.progress import report
from rexpaco.analysis.planets.derotated_mean import DerotatedMean
from rexpaco.analysis.planets.fitting.characterise import Measurement, characterise
from rexpaco.analysis.planets.paco.adi_paco import AdiPaco
from rexpaco.analysis.planets.paco.detection import (
    Peak,
    contrast_curve,
    find_peaks,
    hidden_peaks,
    paco_maps,
    throughput,
)
from rexpaco.analysis.planets.paco.rdi_paco import information, rdi_limits, rdi_maps
from rexpaco.data.observation import Observation
from rexpaco.inverse.blocks.adi_block import AdiBlock
from rexpaco.inverse.blocks.block import Block
from rexpaco.inverse.blocks.rdi_block import RdiBlock
from rexpaco.inverse.problem import Problem
from rexpaco.inverse.start.starting_point import learn_starlight
from rexpaco.optics.points import PointModel, Source
from rexpaco.optics.rolls import turns_steadily
from rexpaco.settings import Method

MOST_REFINED, _MOST_HIDDEN = 5, 2
BRIGHT = 7.0  # S/N in the stack, whose noise is less well known than PACO's
_STACK_HINT = 4.5  # S/N in the stack, from which a peak that PACO lacks is fitted
_WORTH_A_FIT = 3.5  # S/N in the stills
_CLEAR, FAIRLY_CLEAR = 0.25, 0.5  # most S/N around a peak, over its own
_OUTSHONE = 1.5  # light beside a peak in the stack, over its own
_FLATTENED = 2.0  # the stack's S/N over PACO's


def distance(one: Source, other: Source) -> float:
    return float(np.hypot(one.x - other.x, one.y - other.y))


def is_new(place: Source, fitted: list[Measurement], fwhm: float) -> bool:
    """Whether it is more than a FWHM from every fitted source."""
    return all(distance(place, measured.source) > fwhm for measured in fitted)


def measure(block: Block, place: Source) -> Measurement | None:
    report(f"fit of the candidate at {place.separation:.0f} pixels")
    fitted = characterise(block, place)
    # A fit that slides away is following a disk, not a point.
    return fitted if distance(fitted.source, place) < block.geometry.fwhm / 2 else None


class _Pass:
    """PACO's maps and the plain stack of one set of frames."""

    def __init__(self, block: AdiBlock, less_disk: bool) -> None:
        self.block, self._less_disk = block, less_disk
        self.paco = AdiPaco(block.geometry, block.speckles.residuals)
        self.maps, self.stack = (
            paco_maps(self.paco, less_disk),
            DerotatedMean(block.geometry, block.speckles.residuals),
        )

    def brightest(self, known: list[Measurement]) -> Measurement | None:
        """A new point that is bright enough to spoil the maps."""
        fwhm, unsure = self.block.geometry.fwhm, []
        for shape in self.stack.strongest():
            shown = self.maps.snr_at(shape.source)
            if not (np.isfinite(shown) and is_new(shape.source, known, fwhm) and shape.is_point):
                continue
            # On rolls PACO does not flatten a source, but its side lobes would pass for others.
            spoils = shape.snr > _FLATTENED * shown or bool(self.paco.rolls)
            if shape.snr >= BRIGHT and spoils and (fitted := measure(self.block, shape.source)):
                return fitted
            if shown < DETECTION and shape.snr >= _STACK_HINT and not (shape.snr >= BRIGHT and spoils):
                unsure.append(shape.source)
        # Near the star PACO's S/N levels off below 5, and only a fit tells a bright point from a speckle.
        peaks = [p for p in hidden_peaks(self.paco, self.maps) if is_new(p.source, known, fwhm)]
        for place in (unsure + [peak.source for peak in peaks if self.is_compact(peak)])[:_MOST_HIDDEN]:
            if (fitted := measure(self.block, place)) and fitted.snr >= BRIGHT:
                return fitted
        return None

    def without(self, sources: list[Source]) -> "_Pass":
        light = PointModel(self.block.geometry).render(sources)
        return _Pass(self.block.with_frames(self.block.frames - light), self._less_disk)

    def limits(self) -> tuple[Array, Array, Array]:
        """Separations, 5σ contrasts and throughputs."""
        separations, limits = contrast_curve(self.paco, self.maps)
        return separations, limits, throughput(self.maps, separations, limits)

    def is_compact(self, peak: Peak) -> bool:
        """A point stands clear in PACO's map, or fairly clear there and clean in the stack."""
        shape = self.stack.shape(peak.source) if peak.surround < FAIRLY_CLEAR else None
        if shape is None:
            return False
        if self.paco.rolls:  # the mean frame takes a disk's arms away, so its ansae stand clear too
            return shape.is_point or shape.blends_in
        return shape.is_point or (peak.surround < _CLEAR and shape.excess < _OUTSHONE)


class _RdiPass:
    """The same for stills, in which smooth light counts for little."""

    def __init__(self, block: RdiBlock, a: Array) -> None:
        self.block, self._a, self.maps = block, a, rdi_maps(block, a)

    def brightest(self, known: list[Measurement]) -> Measurement | None:
        """A source's side lobes pass for noise on its ring, so its S/N is measured once it is out."""
        for peak in find_peaks(self.maps, self.block.geometry.fwhm, _WORTH_A_FIT)[: 2 * MOST_REFINED]:
            new = is_new(peak.source, known, self.block.geometry.fwhm)
            if new and self.is_compact(peak) and (fitted := measure(self.block, peak.source)):
                snr = fitted.source.contrast / self.without([fitted.source]).maps.sigma_at(fitted.source)
                if snr >= BRIGHT:
                    return fitted
        return None

    def without(self, sources: list[Source]) -> "_RdiPass":
        light = self.block.as_frames(PointModel(self.block.geometry).render(sources))
        return _RdiPass(self.block.with_frames(self.block.frames - light), self._a)

    def limits(self) -> tuple[Array, Array, Array]:
        separations, limits = rdi_limits(self.maps, self.block.geometry.fwhm)
        return separations, limits, np.ones_like(limits)

    def is_compact(self, peak: Peak) -> bool:
        return peak.surround < FAIRLY_CLEAR


def first_pass(observation: Observation, method: Method, less_disk: bool = False) -> _Pass | _RdiPass:
    """A field that turns steadily needs no references to show a point."""
    if observation.reference is None or turns_steadily(observation.angles):
        return _Pass(Problem.of(replace(observation, reference=None), method).of_kind(AdiBlock)[0], less_disk)
    block = learn_starlight(Problem.of(observation, method))[0].of_kind(RdiBlock)[0].conservative()
    return _RdiPass(block, information(block))
