"""One minimisation over the image and the weather's unknowns together.

Fitted in turn they would converge too slowly, since the image can stand in for much of a slow change.
"""

from collections.abc import Sequence

import numpy as np

from rexpaco._numerics.arrays import Array, dot
from rexpaco.inverse.algorithms import Mu, objective
from rexpaco.inverse.penalties.priors import ImageEstimate
from rexpaco.inverse.problem import Problem
from rexpaco.inverse.solver.quasi_newton import Objective, Preconditioner, Stop, minimise
from rexpaco.inverse.weather.from_sky import FluxScale, FrameChanges, Term


class _Unknowns:
    """Packs the unknowns of all terms into one vector, each in units of its error."""

    def __init__(self, terms: Sequence[Term]) -> None:
        self._shapes = [term.step.shape for term in terms]
        curvature, step = self._pack([t.curvature for t in terms]), self._pack([t.step for t in terms])
        self.prior = 1 / (1 + curvature * step**2)  # the prior's precision, in those units
        self._unit = step * np.sqrt(self.prior)
        # The flux scales must not all rise, as they would to spare the image its penalties.
        self._fixed = self._common(0) * curvature * self._unit
        self._fixed /= np.linalg.norm(self._fixed) + 1e-300
        # Nor may the PSF narrow in all frames, for the same reason. A point source can call for a wider one.
        self.lower = np.where(self._common(3), 0, -np.inf)

    @staticmethod
    def _pack(parts: Sequence[Array]) -> Array:
        return np.concatenate([part.ravel() for part in parts])

    def _common(self, kind: int) -> Array:
        """Return the mask of the unknowns of one `kind` that all frames share."""
        masks = [np.zeros(shape, bool) for shape in self._shapes]
        for mask in masks:
            mask[:, -1, kind] = True
        return self._pack(masks)

    def _free(self, vector: Array) -> Array:
        return np.asarray(vector - self._fixed * dot(self._fixed, vector))

    def values(self, vector: Array) -> list[Array]:
        """Unpack a `vector` into each term's unknowns, in their own units."""
        parts = np.split(self._free(vector) * self._unit, np.cumsum(np.prod(self._shapes, axis=1))[:-1])
        return [part.reshape(shape) for part, shape in zip(parts, self._shapes, strict=True)]

    def gradient(self, slopes: Sequence[Array]) -> Array:
        """Pack each term's gradient into one vector. This is the transpose of `values`."""
        return self._free(self._pack(slopes) * self._unit)


class _Preconditioner:
    """Preconditions the image as usual, and leaves the unknowns that follow it in the vector as they are."""

    def __init__(self, image: Preconditioner) -> None:
        self._image, self.sensitivity = image, image.sensitivity

    def solve(self, vector: Array, x: Array, gain: float, free: Array) -> Array:
        shape, size = self.sensitivity.shape, self.sensitivity.size
        own, image, mask = (values[:size].reshape(shape) for values in (vector, x, free))
        return np.concatenate([self._image.solve(own, image, gain, mask).ravel(), vector[size:]])


def solve_with_image(
    problem: Problem, estimate: ImageEstimate, terms: Sequence[Term], mu: Mu, stop: Stop
) -> tuple[Array, list[Array]]:
    """Return the image and each term's unknowns, starting from the estimate's image and zeros.

    The tolerance of `stop` is on the RMS change of the unknowns, in units of their errors.
    """
    unknowns, shape, size = _Unknowns(terms), estimate.image.shape, estimate.image.size

    def data(vector: Array) -> tuple[float, Array]:
        pairs = zip(terms, unknowns.values(vector[size:]), strict=True)
        costs, gradients, slopes = zip(
            *(t.cost(vector[:size].reshape(shape), u) for t, u in pairs), strict=True
        )
        return sum(costs), np.concatenate([np.sum(gradients, axis=0).ravel(), unknowns.gradient(slopes)])

    def penalty(vector: Array) -> tuple[float, Array]:
        value, gradient = image_only.penalty(vector[:size].reshape(shape))
        slope = vector[size:] * unknowns.prior
        return value + dot(slope, vector[size:]) / 2, np.concatenate([gradient.ravel(), slope])

    def change(new: Array, old: Array) -> float:
        return float(np.sqrt(np.mean((new - old)[size:] ** 2)))

    image_only = objective(problem, data, estimate.starting_penalty().scaled(*mu), estimate.scales)
    count = len(unknowns.prior)
    support = np.concatenate([image_only.support.ravel(), np.ones(count, bool)])
    lower = np.concatenate([np.zeros(size), unknowns.lower])
    goal = Objective(data, penalty, _Preconditioner(image_only.preconditioner), support, lower, change)
    found = minimise(goal, np.concatenate([estimate.image.ravel(), np.zeros(count)]), stop).x
    return found[:size].reshape(shape), unknowns.values(found[size:])


def solve_with_frames(
    problem: Problem, estimate: ImageEstimate, frames: FrameChanges, mu: Mu, stop: Stop
) -> tuple[Array, Array]:
    """Return the image and the unknowns of the first block's `frames`. Other blocks keep their flux scale."""
    others = (FluxScale(block, estimate.image, free=False) for block in problem.blocks[1:])
    image, unknowns = solve_with_image(problem, estimate, [frames, *others], mu, stop)
    return image, unknowns[0]
