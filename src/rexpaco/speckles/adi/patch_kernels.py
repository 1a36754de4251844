"""The compiled loops over patches. Matrices are float32; sums over them are float64.

`residuals` are U (T, N), in units of each pixel's σ. A patch's K pixels at the chosen `times` are its
`samples` (T, K), and give S = UᵀU / T, Eq. (8). `space`, `per_pixel` and `arguments` are scratch memory.
"""

import numpy as np

from rexpaco._numerics.arrays import Array
from rexpaco._numerics.blas import gram_matrix, multiply, scratch
from rexpaco._numerics.compiled import kernel
from rexpaco.speckles.adi.batches import Patches, move, new_batch, next_edges, of_patch
from rexpaco.speckles.adi.inversion import invert_plus_identity, new_space, padded

LEAST_SHRINKAGE = 1e-3  # keeps a covariance invertible in float32
_DIAGONAL = 0.999  # above this shrinkage, the correlations are below rounding


@kernel
def _mean_squares(samples: Array, out: Array) -> Array:
    variances = out[: samples.shape[1]]
    variances[:] = 0
    for t in range(len(samples)):
        for k in range(len(variances)):
            variances[k] += samples[t, k] * samples[t, k]
    for k in range(len(variances)):
        variances[k] /= len(samples)
    return variances


@kernel
def shrinkage_factor(squares: float, trace: float, diagonal_squares: float, frames: int) -> float:
    """Eq. (12): ρ = (tr S² + tr² S − 2 Σ Sₖₖ²) / ((T + 1) (tr S² − Σ Sₖₖ²)), clipped to [0, 1].

    `squares` is tr S², `trace` is tr S, `diagonal_squares` is Σ Sₖₖ², and `frames` is T.
    """
    off_diagonal = squares - diagonal_squares
    if off_diagonal <= 1e-6 * squares:
        return 1.0
    return min(max((squares + trace**2 - 2 * diagonal_squares) / ((frames + 1) * off_diagonal), 0.0), 1.0)


@kernel
def _shrinkage(samples: Array, space: Array, per_pixel: Array, arguments: Array) -> float:
    frames, size = samples.shape
    gram = padded(min(frames, size), space)
    gram_matrix(samples, size <= frames, 1 / frames, gram, arguments)
    squares = trace = diagonal_squares = 0.0
    values = gram[: min(frames, size)].ravel()
    for i in range(len(values)):
        squares += np.float64(values[i]) ** 2
    for variance in _mean_squares(samples, per_pixel):
        trace += variance
        diagonal_squares += np.float64(variance) ** 2
    return shrinkage_factor(squares, trace, diagonal_squares, frames)


@kernel
def patch_shrinkage(
    residuals: Array, times: Array, inverse_sigma: Array, patches: Patches, out: Array
) -> None:
    """Put each patch's ρ in `out`. Eq. (12) holds in the cube's units, so `inverse_sigma` is undone."""
    (runs, all_edges, largest), frames, first = patches, len(times), 0
    batch, space = new_batch(frames, patches), new_space(min(frames, largest))
    per_pixel, arguments = np.empty(len(batch) // frames, np.float32), scratch()
    while first < len(out):
        edges = next_edges(all_edges, first, len(batch) // frames)
        move(residuals, times, runs, edges, batch, False)
        move(inverse_sigma.reshape(1, -1), np.zeros(1, np.int64), runs, edges, per_pixel, False)
        for n in range(len(edges) - 1):
            samples, own = of_patch(batch, frames, edges, n), of_patch(per_pixel, 1, edges, n)[0]
            sigma = own[0] / own
            for t in range(frames):
                for k in range(len(sigma)):
                    samples[t, k] *= sigma[k]
            out[first + n] = _shrinkage(samples, space, sigma, arguments)
        first += len(edges) - 1


@kernel
def _decorrelate(
    samples: Array, gain: float, factor: float, out: Array, space: Array, arguments: Array
) -> float:
    """Put `factor` U (I + `gain` UᵀU)⁻¹ in `out`, and return log det (I + `gain` UᵀU).

    The matrix that is inverted is K × K or, by Woodbury's identity, T × T: whichever is smaller.
    """
    frames, size = samples.shape
    matrix = padded(min(frames, size), space)
    gram_matrix(samples, size <= frames, gain, matrix, arguments)
    log_det = invert_plus_identity(matrix)
    multiply(samples, size <= frames, factor, matrix, out, arguments)
    return log_det


@kernel
def _default_cost(
    samples: Array, rho: float, weight: float, out: Array, space: Array, arguments: Array
) -> float:
    """Our cost, T / (2 (1 − ρ)) log det((1 − ρ) S + ρ I) less a constant. Its gradient goes in `out`.

    That gradient is Ĉ⁻¹U, as in Eq. (A.1), so one minimisation reaches Algorithm 1's fixed point.
    """
    if rho <= _DIAGONAL:
        log_det = _decorrelate(samples, (1 - rho) / (rho * len(samples)), weight / rho, out, space, arguments)
        return len(samples) / (2 * (1 - rho)) * log_det
    values, gradient, squares = samples.ravel(), out.ravel(), 0.0
    for i in range(len(values)):
        squares += np.float64(values[i]) ** 2
        gradient[i] = np.float32(weight / rho) * values[i]
    return squares / (2 * rho)


@kernel
def _joint_cost(
    samples: Array, rho: float, weight: float, out: Array, space: Array, per_pixel: Array, arguments: Array
) -> float:
    """Algorithm 2's cost, Eq. (15), less a constant: T / 2 log det Ĉ. Its gradient is (W ⊙ Ĉ⁻¹)U.

    Ĉ = W ⊙ S, Eq. (10), minimises the cost for each image, Eq. (C.4), and makes its trace term constant.
    """
    (frames, size), cost, diagonal = samples.shape, 0.0, per_pixel[1]
    inverse_sigma, gain = _mean_squares(samples, per_pixel[0]), (1 - rho) / (rho * frames)
    for k in range(size):
        variance = max(np.float64(inverse_sigma[k]), 1e-12)
        cost += np.log(variance)
        inverse_sigma[k], diagonal[k] = 1 / np.sqrt(variance), 1
    for t in range(frames):
        for k in range(size):
            samples[t, k] *= inverse_sigma[k]
    cost += _decorrelate(samples, gain, 1.0, out, space, arguments)
    for t in range(frames):
        for k in range(size):
            diagonal[k] -= np.float32(gain) * out[t, k] * samples[t, k]  # ρ diag(Ĉ⁻¹), by Woodbury
    odds, share = np.float32(1 / rho - 1), np.float32(weight)
    for t in range(frames):
        for k in range(size):
            out[t, k] = (odds * out[t, k] + diagonal[k] * samples[t, k]) * inverse_sigma[k] * share
    return frames / 2 * cost


@kernel
def patch_cost(
    residuals: Array,
    times: Array,
    patches: Patches,
    shrinkage: Array,
    joint: bool,
    weight: float,
    gradient: Array,
) -> float:
    """The default or `joint` cost, times `weight`. Its gradient is added to `gradient` (T, N)."""
    (runs, all_edges, largest), frames, first, cost = patches, len(times), 0, 0.0
    batch, space = new_batch(frames, patches), new_space(min(frames, largest))
    second, per_pixel, arguments = new_batch(frames, patches), np.empty((2, largest), np.float32), scratch()
    while first < len(shrinkage):
        edges = next_edges(all_edges, first, len(batch) // frames)
        move(residuals, times, runs, edges, batch, False)
        for n in range(len(edges) - 1):
            samples, out = of_patch(batch, frames, edges, n), of_patch(second, frames, edges, n)
            rho = max(shrinkage[first + n], LEAST_SHRINKAGE)
            if joint:
                cost += _joint_cost(samples, rho, weight, out, space, per_pixel, arguments)
            else:
                cost += _default_cost(samples, rho, weight, out, space, arguments)
        move(gradient, times, runs, edges, second, True)
        first += len(edges) - 1
    return weight * cost


@kernel
def patch_chi_square(
    residuals: Array, times: Array, patches: Patches, shrinkage: Array, others: Array
) -> float:
    """Σ uᵀĈ⁻¹u of `others` (T, N), with the Ĉ of `residuals`: the first term of Eq. (23)."""
    (runs, all_edges, largest), frames, first, total = patches, len(times), 0, 0.0
    batch, space = new_batch(frames, patches), new_space(largest)
    second, arguments = new_batch(frames, patches), scratch()
    while first < len(shrinkage):
        edges = next_edges(all_edges, first, len(batch) // frames)
        move(residuals, times, runs, edges, batch, False)
        move(others, times, runs, edges, second, False)
        for n in range(len(edges) - 1):
            samples, other = of_patch(batch, frames, edges, n), of_patch(second, frames, edges, n)
            rho, matrix = max(shrinkage[first + n], LEAST_SHRINKAGE), padded(samples.shape[1], space)
            gram_matrix(samples, True, (1 - rho) / (rho * frames), matrix, arguments)
            invert_plus_identity(matrix)
            multiply(other, True, 1 / rho, matrix, samples, arguments)
            solved, values = samples.ravel(), other.ravel()
            for i in range(len(values)):
                total += np.float64(values[i]) * solved[i]
        first += len(edges) - 1
    return total
