"""The errors of a model's parameters, from the data term's curvature and the scatter of its gradient.

With H the curvature and V the covariance of the gradient, the errors' covariance is the sandwich H⁻¹ V H⁻¹.
A true likelihood has V = H. Ours takes the frames as independent, which they are not, so V is measured on
null copies: residuals that are reordered in time, which smears the sky and keeps the speckles.
"""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from rexpaco._numerics.arrays import Array
from rexpaco._numerics.parallel import parallel_map
from rexpaco.inverse.problem import Problem
from rexpaco.inverse.solver.quasi_newton import DataTerm
from rexpaco.optics.coverage import ring_average

_SHIFTS, _TURNS = 12, 24  # V is a mean over so many null copies, each rotated to so many angles
_SEEN = 0.05  # the least share of the frames that must cover a pixel for its gradient to be used
_DEGENERATE = 1e-3  # share of the largest curvature below which a finite difference is mostly rounding


def project(images: Array, directions: Array) -> Array:
    """Return the dot products (K, P) of `images` (K, size, size) with `directions` (P, size, size)."""
    return np.asarray(np.tensordot(images, directions, ((1, 2), (1, 2))))


def null_gradients(problem: Problem, image: Array) -> Array:
    """Return the data term's gradients (K, size, size) on null copies of the frames minus `image`."""
    return problem.null_gradients(image, _SHIFTS)


def curvature(term: DataTerm, image: Array, directions: Array, nulls: Array) -> Array:
    """Return H (P, P) along `directions` (P, size, size), by finite differences, made positive definite.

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
    """Rotate `gradients` (K, size, size) about the star, and project them on `directions`: (turns, K, P).

    A few null copies give only a few independent samples, and each rotation meets other speckles.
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
    """The curvature H (P, P), scatter V (P, P) and gradient (P,) of the data term along P directions."""

    hessian: Array
    scatter: Array
    gradient: Array

    @classmethod
    def at(cls, problem: Problem, image: Array, directions: Array, nulls: Array) -> "Calibration":
        """Measure them at `image`, along `directions` (P, size, size). `nulls` are from `null_gradients`."""

        def refreshed(sky: Array) -> tuple[float, Array]:
            """Estimate ρ and F again at each sky, as the fit does. That makes the cost flatter."""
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
        """Keep the directions at these indices, and fix the others."""
        block = np.ix_(kept, kept)
        return Calibration(self.hessian[block], self.scatter[block], self.gradient[kept])

    @property
    def temperature(self) -> float:
        """The mean of V / H over H's eigenvectors. Divided by it, the data term is about −log L."""
        scale = np.outer(*[np.sqrt(np.diag(self.hessian)) + 1e-150] * 2)
        values, vectors = np.linalg.eigh(self.hessian / scale)
        kept = values > _DEGENERATE * values.max()
        ratios = np.einsum("pk,pq,qk->k", vectors, self.scatter / scale, vectors)[kept] / values[kept]
        return float(ratios.mean())

    def inverse(self, prior: Array) -> Array:
        """Return H⁻¹, with the prior's precisions (P,), times the temperature, added to H's diagonal."""
        hessian = self.hessian + np.diag(self.temperature * prior)
        scale = np.outer(*[np.sqrt(np.diag(hessian)) + 1e-150] * 2)
        return np.asarray(np.linalg.inv(hessian / scale + 1e-10 * np.eye(len(prior))) / scale)

    def covariance(self, prior: Array) -> Array:
        """Return the sandwich H⁻¹ V H⁻¹ (P, P), under a prior with these precisions (P,)."""
        inverse = self.inverse(prior)
        return np.asarray(inverse @ (self.scatter + np.diag(self.temperature**2 * prior)) @ inverse)
