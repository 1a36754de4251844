"""What the speckles do to an estimate: the data term's curvature, and the scatter of its gradient.

With curvature H and scatter V the errors' covariance is the sandwich H⁻¹ V H⁻¹. A true likelihood has
V = H; ours takes frames as independent, and they are not.
"""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from rexpaco._numerics.arrays import Array
from rexpaco._numerics.parallel import parallel_map
from rexpaco.inverse.problem import Problem
from rexpaco.inverse.solver.quasi_newton import DataTerm
from rexpaco.optics.coverage import ring_average

_SHIFTS, _TURNS = 12, 24
_SEEN = 0.05
_DEGENERATE = 1e-3  # of the largest curvature; below it a difference is mostly rounding


def project(images: Array, directions: Array) -> Array:
    """(K, P): each of `images` (K, size, size) times each of `directions` (P, size, size)."""
    return np.asarray(np.tensordot(images, directions, ((1, 2), (1, 2))))


def null_gradients(problem: Problem, image: Array) -> Array:
    """(K, size, size): gradients that the speckles which `image` leaves could give by themselves."""
    return problem.null_gradients(image, _SHIFTS)


def curvature(term: DataTerm, image: Array, directions: Array, nulls: Array) -> Array:
    """H (P, P) along `directions` (P, size, size), without its negative part.

    Each difference of the gradient spans about one σ: less would drown in rounding, and more would
    move light into the covariances.
    """
    noise = np.sqrt(np.mean(project(nulls, directions) ** 2, axis=0))
    steps = np.divide(1, noise, out=np.zeros_like(noise), where=noise > 0)
    gradient = term(image)[1]
    changes = [term(image + step * way)[1] - gradient for step, way in zip(steps, directions, strict=True)]
    scaled = project(np.reshape(changes, directions.shape), directions) * steps
    values, vectors = np.linalg.eigh((scaled + scaled.T) / 2)
    return np.asarray((vectors * np.maximum(values, 1e-6)) @ vectors.T * np.outer(noise, noise))


def _turned_scores(problem: Problem, gradients: Array, directions: Array) -> Array:
    """(turns, K, P): `gradients` (K, size, size) turned about the star, times each direction.

    A few shifts in time hold only a few independent samples, and each turn meets other speckles.
    """
    seen = problem.in_frame
    inside = seen > _SEEN
    # A gradient's variance grows with the frames that see a pixel. Turned, it would take its gaps along.
    filled = ring_average(inside * 1.0, np.ones(seen.shape), 0.5)
    even = gradients * inside / np.sqrt(np.maximum(seen * filled, _SEEN))
    splines = [ndimage.spline_filter(gradient, mode="constant") for gradient in even]
    weighted, half = directions * np.sqrt(seen), len(seen) // 2
    rows, columns = np.nonzero(problem.support)
    places, weighted = (columns - half) + 1j * (rows - half), weighted[:, rows, columns]

    def scores(turn: int) -> Array:
        source = places * np.exp(2j * np.pi * turn / _TURNS)
        where = [source.imag + half, source.real + half]
        return np.asarray([ndimage.map_coordinates(s, where, prefilter=False) for s in splines] @ weighted.T)

    return np.array(parallel_map(scores, range(_TURNS)))


@dataclass(frozen=True, eq=False)
class Calibration:
    """H and V (P, P) along some directions of the image, and the gradient (P,) there."""

    hessian: Array
    scatter: Array
    gradient: Array

    @classmethod
    def at(cls, problem: Problem, image: Array, directions: Array, nulls: Array) -> "Calibration":
        """`directions` are (P, size, size), and `nulls` the `null_gradients` at `image`."""

        def refreshed(sky: Array) -> tuple[float, Array]:
            """The fit ends where ρ and F are its own, so they follow the image and flatten the cost."""
            return problem.data_term(sky)(sky)

        gradient = refreshed(image)[1]
        scores = _turned_scores(problem, np.concatenate([nulls, [gradient]]), directions)
        # Reversing time smears what is fixed on the sky, such as a halo or a misfit. The true gradient,
        # turned away from where it was fitted, still holds that.
        null, true = scores[:, :-1].reshape(-1, len(directions)), scores[1:, -1]
        scatter = null.T @ null / len(null)
        excess = np.mean(np.mean(true**2, axis=0) / np.maximum(np.diag(scatter), 1e-300))
        hessian = curvature(refreshed, image, directions, nulls)
        return cls(hessian, scatter * max(1.0, excess), np.tensordot(directions, gradient, 2))

    def only(self, kept: list[int]) -> "Calibration":
        """With the other directions held."""
        block = np.ix_(kept, kept)
        return Calibration(self.hessian[block], self.scatter[block], self.gradient[kept])

    @property
    def temperature(self) -> float:
        """The mean of V over H: what the data term must be divided by to be a likelihood."""
        scale = np.outer(*[np.sqrt(np.diag(self.hessian)) + 1e-150] * 2)
        values, vectors = np.linalg.eigh(self.hessian / scale)
        told = values > _DEGENERATE * values.max()
        ratios = np.einsum("pk,pq,qk->k", vectors, self.scatter / scale, vectors)[told] / values[told]
        return float(ratios.mean())

    def inverse(self, prior: Array) -> Array:
        """H⁻¹, where `prior` (P,) is a precision that each direction has without the data."""
        hessian = self.hessian + np.diag(self.temperature * prior)
        scale = np.outer(*[np.sqrt(np.diag(hessian)) + 1e-150] * 2)
        return np.asarray(np.linalg.inv(hessian / scale + 1e-10 * np.eye(len(prior))) / scale)

    def covariance(self, prior: Array) -> Array:
        """The sandwich (P, P)."""
        inverse = self.inverse(prior)
        return np.asarray(inverse @ (self.scatter + np.diag(self.temperature**2 * prior)) @ inverse)
