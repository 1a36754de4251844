"""The one place that picks, by the kind of a night's first block, how its point sources are found and fitted.

A night that turns steadily and has references too is treated as ADI, since that block comes first.
"""

from functools import partial

from rexpaco.analysis.planets.fitting.characterise import AdiFit, WhitenedFit
from rexpaco.analysis.planets.fitting.night_sources import BlockSources, NightSources, SdiSources
from rexpaco.analysis.planets.fitting.nuisance import with_nuisance_patterns
from rexpaco.analysis.planets.paco.whitened_paco import WhitenedPaco
from rexpaco.analysis.planets.sdi_search import SdiSearch
from rexpaco.analysis.planets.searches import AdiSearch, Search, WhitenedSearch
from rexpaco.data.observation import Observation
from rexpaco.inverse.blocks.adi_block import AdiBlock
from rexpaco.inverse.blocks.rdi_block import RdiBlock
from rexpaco.inverse.blocks.sdi_block import SdiBlock
from rexpaco.inverse.problem import Problem
from rexpaco.inverse.start.starting_point import learn_starlight
from rexpaco.optics.points import Source
from rexpaco.optics.rolls import turns_steadily
from rexpaco.settings import Method


def start_search(observation: Observation, method: Method, less_disk: bool = False) -> Search:
    """The search of one night's frames. `less_disk` says that a disk was fitted to them and taken out."""
    # The references of a field that turns steadily would not be used, so they are not fitted.
    night = Problem.of(observation, method, starlights=[None] if turns_steadily(observation.angles) else None)
    match night.blocks[0]:
        case SdiBlock():
            return SdiSearch(observation, observation, night, less_disk)
        case AdiBlock() as block:
            return AdiSearch(block, less_disk)
        case RdiBlock():
            coadds = learn_starlight(night)[0].of_kind(RdiBlock)[0].conservative()
            return WhitenedSearch(WhitenedPaco.of(coadds, coadds.used[0]))
        case other:
            raise NotImplementedError(f"no search for planets in a {type(other).__name__}")


def night_sources(night: Problem, places: list[Source]) -> NightSources:
    """The fit of sources near `places` on the sky grid, in one night."""
    match night.blocks[0]:
        case SdiBlock():
            return SdiSources(night, places)
        case AdiBlock():
            return BlockSources(night, places, AdiFit)
        case RdiBlock() as block:
            block_for = partial(with_nuisance_patterns, block.conservative())
            return BlockSources(night, places, WhitenedFit, block_for)
        case other:
            raise NotImplementedError(f"no fit of point sources in a {type(other).__name__}")
