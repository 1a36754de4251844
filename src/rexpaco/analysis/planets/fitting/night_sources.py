"""The fit of one night's point sources on a given disk, which `with_disk.py` alternates with the disk's."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import replace
from typing import TypeVar

from rexpaco._numerics.arrays import Array
from rexpaco.analysis.planets.fitting.characterise import Measurement, SourceFit
from rexpaco.analysis.planets.fitting.point_spectra import as_source, grey, measure_points
from rexpaco.analysis.planets.paco.detection import distance
from rexpaco.inverse.blocks.block import Block
from rexpaco.inverse.problem import Problem
from rexpaco.inverse.spectra import fit_spectra, light_of
from rexpaco.optics.points import PointModel, Source

AnyBlock = TypeVar("AnyBlock", bound=Block)
BlockFor = Callable[[Source, Array], Block]


def without_points(block: AnyBlock, sources: list[Source]) -> AnyBlock:
    """The block less the light of `sources`, which are in its own pixels."""
    return block.with_frames(block.frames - block.as_frames(PointModel(block.geometry).render(sources)))


class NightSources(ABC):
    """One night's sources. The places, the results and the `disk` are all on the sky grid."""

    def __init__(self, night: Problem) -> None:
        self._night, self.block = night, night.blocks[0]

    @abstractmethod
    def on_sky(self) -> list[Source]:
        """The sources as they stand."""

    @abstractmethod
    def refine(self, disk: Array) -> list[Block]:
        """Fit the sources on what the `disk` leaves, and return the night's blocks without them."""

    @abstractmethod
    def measure(self, disk: Array) -> list[Measurement]:
        """The sources with the errors that the speckles give them."""


class BlockSources(NightSources):
    """Each source is fitted in turn to the night's first block, and then taken out of all its blocks.

    `block_for(source, disk)` may give that block under a noise model that suits the source.
    """

    def __init__(
        self, night: Problem, places: list[Source], fit: type[SourceFit], block_for: BlockFor | None = None
    ) -> None:
        super().__init__(night)
        self._fit_type, self._block_for = fit, block_for
        self._named = [Source(source.x, source.y).magnified(self.block.magnification) for source in places]
        self._sources = list(self._named)

    def _fit(self, i: int, disk: Array) -> SourceFit:
        block = self._block_for(self._sources[i], disk) if self._block_for else self.block
        light = block.as_frames(PointModel(block.geometry).render(self._sources[:i] + self._sources[i + 1 :]))
        return self._fit_type(block, self._named[i], block.operator.forward(disk) + light)

    def on_sky(self) -> list[Source]:
        return [source.magnified(1 / self.block.magnification) for source in self._sources]

    def refine(self, disk: Array) -> list[Block]:
        for i, source in enumerate(self._sources):
            self._sources[i] = self._fit(i, disk).refine(source)
        return [without_points(block, self._sources) for block in self._night.blocks]

    def measure(self, disk: Array) -> list[Measurement]:
        shrink = 1 / self.block.magnification
        return [self._fit(i, disk).measure(s).magnified(shrink) for i, s in enumerate(self._sources)]


class SdiSources(NightSources):
    """All sources are fitted at once, each with a spectrum. The disk is a cube (C, size, size)."""

    def __init__(self, night: Problem, places: list[Source]) -> None:
        super().__init__(night)
        self._named, self._rough, self._points = places, True, [grey(night, source) for source in places]

    def on_sky(self) -> list[Source]:
        return [as_source(self._night, point) for point in self._points]

    def refine(self, disk: Array) -> list[Block]:
        if self._points:
            self._points = fit_spectra(self._night.without(disk), self._points, move=True, rough=self._rough)
        self._rough = False
        return list(self._night.without(light_of(self._points, self._night)).blocks)

    def measure(self, disk: Array) -> list[Measurement]:
        found = measure_points(self._night.without(disk), self._points) if self._points else []
        pairs = zip(found, self._named, strict=True)
        return [replace(m, at_limit=bool(distance(m.source, s) > self._night.sky.fwhm)) for m, s in pairs]
