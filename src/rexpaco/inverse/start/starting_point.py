"""What comes before the grid: the starlight, and the pilots of the data and of their bootstrap copy."""

import math
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from rexpaco._numerics.arrays import Array, dot
from rexpaco._numerics.progress import report
from rexpaco.inverse.algorithms import ROUGH, descend, fit
from rexpaco.inverse.blocks.adi_block import AdiBlock
from rexpaco.inverse.blocks.rdi_block import RdiBlock
from rexpaco.inverse.field import Field, field_radius
from rexpaco.inverse.penalties.priors import ImageEstimate
from rexpaco.inverse.penalties.scales import measure_scales
from rexpaco.inverse.problem import Problem
from rexpaco.inverse.start.colour import fit_colour
from rexpaco.inverse.start.pilot import bright_sky, estimate_at, find_pilot, plain_stage, rough_image
from rexpaco.inverse.start.safety_net import find_unexplained

_STARLIGHT_ROUNDS = 3  # of making a rough image, and fitting the references to what it leaves
_UNLIKE = 0.7  # of `Starlight.unlike`; worse references add nothing to ADI, and are dropped if it is possible
_CLEAR_DISK = 2.5  # `scaled_flux` from which a disk is sure enough to be compared with the halo
_COLOUR_ROUNDS = 7  # of fitting the colour and the image in turn, at most
_COLOUR_SETTLED = 0.005  # RMS change of the spectrum, whose mean is 1, that ends them
_RECOVERED = 0.5  # a second pilot is kept if it lacks less than this share of the first one's squared S/N


def _fit_references(problem: Problem, image: Array) -> Problem:
    """Fit any references to the science frames, in turn with rough images of the sky from `image` on."""
    if not problem.of_kind(RdiBlock):
        return problem
    for round_ in range(1, _STARLIGHT_ROUNDS + 1):
        report(f"the references, round {round_} of {_STARLIGHT_ROUNDS}")
        # The coadds alone are quick, and hide no disk in their covariances. The last image must be truer.
        coadds = replace(problem, blocks=tuple(problem.of_kind(RdiBlock)))
        image = rough_image(coadds if round_ < _STARLIGHT_ROUNDS else problem, image)
        problem = problem.map_kind(RdiBlock, partial(RdiBlock.relearnt, sky=problem.sky, image=image))
    turning = {block.night for block in problem.of_kind(AdiBlock)}
    useless = [b for b in problem.of_kind(RdiBlock) if b.night in turning and b.starlight.unlike > _UNLIKE]
    return replace(problem, blocks=tuple(block for block in problem.blocks if block not in useless))


def learn_starlight(problem: Problem) -> tuple[Problem, Array]:
    """The problem with its halos known and its references fitted, and the `bright_sky` of that problem."""
    report("the halo")
    bright = bright_sky(problem)
    problem = problem.with_halos([block.find_halo(bright) for block in problem.of_kind(AdiBlock)])
    # A halo too can dominate the speckles, or hide a sky that does.
    if any(block.halo_filter for block in problem.of_kind(AdiBlock)):
        bright = bright_sky(problem)
    return _fit_references(problem, bright), bright


@dataclass(frozen=True, eq=False)
class Start:
    """What every grid point shares. The paper's algorithms have no bootstrap."""

    problem: Problem  # with its starlight known
    pilot: ImageEstimate
    bootstrap_pilot: ImageEstimate | None  # on the field's grid
    sky_dominates: bool = True  # False if the sky is known not to dominate the speckles
    field_radius: float = math.inf  # pixels; beyond it the pilot's image is every grid point's
    outer_converged: bool = True  # whether that part of the image had settled

    @cached_property
    def field(self) -> Field:
        """The part of the problem that the grid points solve: all of it, unless the frames are wide."""
        return Field.of(self.problem, self.pilot, self.field_radius)

    def bootstrap_copy(self) -> Problem:
        """A problem whose true sky is the pilot's image, on a null copy of the speckles that it leaves."""
        image = self.field.estimate.image
        return self.field.problem.resampled(image, sky=image)


def _with_halos_beside(raw: Problem, problem: Problem, pilot: ImageEstimate) -> Problem | None:
    """The problem with weaker halo filters, if the pilot's disk dominates a halo or was taken for one.

    `raw` is the problem before any filter. Returns None if no filter would be notably weaker.
    """
    blocks = problem.of_kind(AdiBlock)
    if pilot.scaled_flux.max() < _CLEAR_DISK or not any(block.halo_filter for block in blocks):
        return None
    report("the halo, beside the disk")
    # Unfiltered, the image takes all that is steady on the sky, and leaves the halo's flicker alone.
    each = iter(raw.of_kind(AdiBlock))
    unfiltered = problem.map_kind(AdiBlock, lambda _: next(each))
    image = plain_stage(unfiltered, estimate_at(unfiltered, pilot.image, pilot.points), (1, 1), ROUGH).x
    halos = [block.halo_beside(pilot.extended, image) for block in unfiltered.of_kind(AdiBlock)]
    weaker = any(
        new
        and old
        and (new.allowance < 0.8 or np.log1p(new.strengths).sum() < 0.85 * np.log1p(old.strengths).sum())
        for new, old in zip(halos, problem.halos, strict=True)
    )
    return unfiltered.with_halos(halos) if weaker else None


def with_its_colour(problem: Problem, pilot: ImageEstimate) -> tuple[Problem, ImageEstimate]:
    """With joint channels, fit the colour and the pilot's image in turn."""
    if problem.colour is None or not (pilot.points.any() or pilot.near_emission.max() > 0.5):
        return problem, pilot
    fitted, spectrum, settled = None, np.ones(len(problem.colour)), False
    for round_ in range(1, _COLOUR_ROUNDS + 1):
        report(f"the colour, round {round_} of at most {_COLOUR_ROUNDS}")
        # The colour may vary over the sky only in the last round, or it would preserve the image's errors.
        last_round = settled or round_ == _COLOUR_ROUNDS
        fitted = fit_colour(problem, pilot, fitted, varying=last_round)
        problem = problem.with_colour(fitted.colour)
        pilot = replace(pilot, image=descend(problem, pilot, pilot.penalty((1, 1)), ROUGH).image)
        if last_round:
            break
        before = spectrum
        spectrum = np.tensordot(fitted.colour, pilot.image, 2) / max(pilot.image.sum(), 1e-300)
        settled = bool(np.std(spectrum - before) < _COLOUR_SETTLED)
    return problem, replace(pilot, scales=measure_scales(problem, pilot.image))


def _with_its_field(start: Start) -> Start:
    """Where μ acts on a small part of the frames, finish the rest of the sky once for the whole grid."""
    problem, pilot = start.problem, start.pilot
    radius = field_radius(problem, pilot.near_emission > 0.5)
    if radius == math.inf:
        return start
    report("the sky far from any emission")
    outer = fit(problem, pilot, (1, 1)).solution
    pilot = replace(pilot, image=np.where(problem.sky.radius <= radius, pilot.image, outer.x))
    return replace(start, pilot=pilot, field_radius=radius, outer_converged=outer.converged)


def _with_what_it_lacks(problem: Problem, pilot: ImageEstimate) -> tuple[Problem, ImageEstimate]:
    """If a classical reduction shows light that the pilot lacks, start again from it, and keep the better."""
    report("classical images of what the pilot leaves")
    lacking = find_unexplained(problem, pilot.image)
    if not lacking.snr.any():
        return problem, pilot
    image = pilot.image + lacking.image
    again = _fit_references(problem, image)
    second = find_pilot(again, image, "the pilot, again")
    left = find_unexplained(again, second.image)
    recovered = dot(left.snr, left.snr) < _RECOVERED * dot(lacking.snr, lacking.snr)
    return (again, second) if recovered else (problem, pilot)


def find_own_start(problem: Problem) -> Start:
    """Learn the starlight and find the data's pilot: a `Start` that still lacks the bootstrap's."""
    raw, (problem, bright) = problem, learn_starlight(problem)
    pilot = find_pilot(problem, bright)
    if again := _with_halos_beside(raw, problem, pilot):
        problem, pilot = again, find_pilot(again, None if bright.any() else bright)
    problem, pilot = _with_what_it_lacks(*with_its_colour(problem, pilot))
    return _with_its_field(Start(problem, pilot, None, bool(bright.any())))


def with_bootstrap(start: Start) -> Start:
    """Add the bootstrap copy's pilot to the `start`, unless the algorithm is one of the paper's."""
    if start.problem.method.algorithm != "adaptive":
        return start
    bright = None if start.sky_dominates else start.field.problem.sky.zeros()
    return replace(start, bootstrap_pilot=find_pilot(start.bootstrap_copy(), bright, "the bootstrap's pilot"))


def find_start(problem: Problem) -> Start:
    """Learn the starlight, and find both pilots."""
    return with_bootstrap(find_own_start(problem))
