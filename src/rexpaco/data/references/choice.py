"""Choosing the reference frames that are most like the science frames.

The library is read twice, a frame at a time: once to rank it, and once to take what is kept.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from rexpaco._numerics.arrays import Array
from rexpaco.data.blemishes import RunningMean, flat_or_blank
from rexpaco.data.references.centring import measure_offset, measured, sample
from rexpaco.data.references.library import Library, usable_error
from rexpaco.data.references.likeness import Template, are_copies, fingerprint
from rexpaco.data.references.placement import Placement
from rexpaco.data.references.stacks import ReferenceStack
from rexpaco.remarks import Remarks

# FWHM. In space a smaller offset is a dither behind the mask. It changes speckles more than it moves them.
_DITHER = 0.1
_FAR = 0.5  # pixels; a centre that is further off is a mistake, not a refinement
_MOST_NAMED = 4  # files in one remark
_SAMPLE_MARGIN = 16  # pixels read around the window, so that the centre can still move


@dataclass(frozen=True, eq=False)
class Science:
    """The science frames, as the references are matched to them."""

    mean: Array  # (y, x), NaN where there are no data
    center: tuple[float, float]
    fwhm: float
    used: Callable[[], Iterable[Array]]  # the frames before binning
    unused: Callable[[], Iterable[Array]] = tuple  # the frames that the settings dropped


def mean_frame(cube: Array, hidden: Array | None = None) -> Array:
    """Average a cube over the samples that hold data and are not `hidden`. It is NaN where none does."""
    mean = RunningMean(cube.shape[1:])
    for t, stored in enumerate(cube):
        if not flat_or_blank(frame := measured(stored)):
            mean.add(frame, None if hidden is None else hidden[t])
    return mean.image


@dataclass(frozen=True, eq=False)
class _Ranked:
    stack: ReferenceStack
    offset: tuple[float, float] | None  # of the star from the stack's centre, as measured
    star: tuple[float, float]  # as used
    likeness: Array  # NaN for a frame that is blank or a copy
    blank: int
    copies: int


class _Ranker:
    def __init__(self, science: Science) -> None:
        self.science = science
        self.template = Template(science.mean, science.center, science.fwhm)
        self.used = self._prints(science.used())
        self.unused: Array | None = None

    def _prints(self, frames: Iterable[Array]) -> Array:
        return np.array([fingerprint(self.template.window.cut(frame)) for frame in frames])

    def _copies(self, prints: Array) -> Array:
        copies = are_copies(prints, self.used)
        if copies.any():  # then the frames that were dropped from the science show its sky too
            self.unused = self._prints(self.science.unused()) if self.unused is None else self.unused
            copies |= are_copies(prints, self.unused)
        return copies

    def rank(self, stack: ReferenceStack) -> _Ranked:
        template, star, count = self.template, stack.center, len(stack.indices)
        placement = Placement.of(star, stack.mirror, template.window.shape, template.center)
        seen = sample(stack, placement.pixels.grown(_SAMPLE_MARGIN))
        offset = measure_offset(stack, seen, template)
        if offset and stack.in_space and np.hypot(*offset) < _DITHER * self.science.fwhm:
            offset = 0.0, 0.0
        if offset and not stack.center_is_given:
            star = star[0] + offset[0], star[1] + offset[1]
            placement = Placement.of(star, stack.mirror, template.window.shape, template.center)
        dead = seen.cut(seen.dead, placement.window) == 1
        likeness, prints = np.full(count, np.nan), []
        for j, (stored, _) in enumerate(stack.read(range(count), placement.window, False)):
            frame = np.where(dead, np.nan, measured(stored))
            prints.append(fingerprint(placement.nearest(frame)))
            if not flat_or_blank(placement.nearest(frame)):
                likeness[j] = template.likeness(placement.image(frame))
        blank = np.isnan(likeness)
        copies = self._copies(np.array(prints)) & ~blank & stack.may_hold_copies
        return _Ranked(stack, offset, star, np.where(copies, np.nan, likeness), blank.sum(), copies.sum())


def _placed(
    ranked: _Ranked, positions: Sequence[int], science: Science
) -> Iterator[tuple[Array, Array | None]]:
    placement = Placement.of(ranked.star, ranked.stack.mirror, science.mean.shape, science.center)
    dead = sample(ranked.stack, placement.window).dead
    for stored, error in ranked.stack.read(positions, placement.window, True):
        frame = placement.image(np.where(dead, np.nan, measured(stored)))
        yield frame, None if error is None else placement.error(error)


def _listed(texts: list[str]) -> str:
    more = f", and {len(texts) - _MOST_NAMED} more" if len(texts) > _MOST_NAMED else ""
    return ", ".join(texts[:_MOST_NAMED]) + more


def _remark_on_losses(ranked: list[_Ranked], remarks: Remarks) -> None:
    if copies := [f"{one.copies} of {one.stack.label}" for one in ranked if one.copies]:
        remarks.notes.append(f"Copies of the target's own frames are no references: {_listed(copies)}.")
    if blank := [f"{one.blank} of {one.stack.label}" for one in ranked if one.blank]:
        remarks.warnings.append(
            f"Reference frames that are blank near the star were left out: {_listed(blank)}."
        )


def _remark_on_centres(kept: list[_Ranked], remarks: Remarks) -> None:
    found: dict[str, list[str]] = {"unknown": [], "disputed": [], "far": [], "near": []}
    for one in kept:
        (x, y), label = one.stack.center, one.stack.label
        if one.offset is None:
            found["unknown"].append(f"{label} at ({x:g}, {y:g})")
            continue
        move = f"{label} from ({x:g}, {y:g}) to ({x + one.offset[0]:.2f}, {y + one.offset[1]:.2f})"
        far = np.hypot(*one.offset) > _FAR
        if one.stack.center_is_given:
            found["disputed"] += [move] * bool(far)
        elif any(one.offset):
            found["far" if far else "near"].append(move)
    messages = {
        "unknown": "Speckles too unlike the science frames' cannot confirm the star of {}: check its center.",
        "disputed": "The center was used as given, but the speckles would move the star of {}.",
        "far": "To match the science frames' speckles, the star was moved in {}. If wrongly, set center.",
        "near": "To match the science frames' speckles, the star was moved in {}.",
    }
    for kind, texts in found.items():
        said = remarks.notes if kind == "near" else remarks.warnings
        if texts:
            said.append(messages[kind].format(_listed(texts)))


def choose_library(
    science: Science, stacks: Sequence[ReferenceStack], most: int, remarks: Remarks
) -> Library | None:
    """Return the `most` frames that best match the science, in stored order. None if no frame is usable."""
    if not stacks:
        return None
    ranker = _Ranker(science)
    ranked = [ranker.rank(stack) for stack in stacks]
    _remark_on_losses(ranked, remarks)
    likeness = np.concatenate([one.likeness for one in ranked])
    best = np.sort(np.argsort(-likeness, kind="stable")[: min(most, np.isfinite(likeness).sum())])
    if not len(best):
        return None
    starts = np.cumsum([0, *(len(one.likeness) for one in ranked)])
    owners = np.searchsorted(starts, best, side="right") - 1
    kept = [(ranked[k], (best[owners == k] - starts[k]).tolist()) for k in np.unique(owners)]
    frames, errors = np.empty((len(best), *science.mean.shape), np.float32), []
    for j, (frame, error) in enumerate(pair for one, at in kept for pair in _placed(one, at, science)):
        frames[j] = frame
        errors += [] if error is None else [error.astype(np.float32)]
    valid = np.isfinite(frames)
    frames[~valid] = 0
    names = tuple(dict.fromkeys(one.stack.source for one, _ in kept))
    _remark_on_centres([one for one, _ in kept], remarks)
    remarks.notes.append(
        f"{len(best)} of {len(likeness)} reference frames are used, from {_listed(list(names))}. Their "
        f"likeness to the science frames is {likeness[best].min():.2f} to {likeness[best].max():.2f}."
    )
    if not valid.all():
        remarks.notes.append(f"{1 - valid.mean():.2%} of the references' samples are missing or bad.")
    return Library(
        frames,
        valid,
        np.array([names.index(ranked[k].stack.source) for k in owners]),
        names,
        usable_error(np.array(errors)) if len(errors) == len(best) else None,
        likeness[best],
        np.array([one.stack.indices[position] for one, positions in kept for position in positions]),
        len(likeness),
        all(one.stack.in_space for one, _ in kept),
    )
