"""SciPy's single-precision BLAS, callable from cached kernels. Numba's own needs whole, contiguous arrays."""

from typing import Any

import numpy as np
from llvmlite import binding
from numba import types
from numba.extending import get_cython_function_address

from rexpaco._numerics.arrays import Array
from rexpaco._numerics.compiled import kernel


def _routine(name: str, arguments: int) -> Any:
    # A named symbol, unlike an address, survives in Numba's cache.
    binding.add_symbol(f"rexpaco_{name}", get_cython_function_address("scipy.linalg.cython_blas", name))
    return types.ExternalFunction(f"rexpaco_{name}", types.void(*[types.uintp] * arguments))


_ssyrk, _sgemm = _routine("ssyrk", 10), _routine("sgemm", 13)

# A matrix's values, the step between its rows, and whether it is to be transposed.
Factor = tuple[Array, int, bool]

_LOWER, _PLAIN, _TRANSPOSED = (ord(letter) for letter in "LNT")


@kernel
def scratch() -> Array:
    """Room for a routine's arguments, since Fortran takes each by its address.

    SciPy's integers have 32 or 64 bits. On a little-endian machine, one of 64 bits serves for both.
    """
    return np.zeros(8, np.int64)


@kernel
def _place(
    letters: tuple[int, int], sizes: tuple[int, ...], gain: float, arguments: Array
) -> tuple[int, ...]:
    """The addresses of two letters, of six sizes, of the gain and of a zero."""
    for n in range(6):
        arguments[n] = sizes[n]
    characters, reals = arguments[6:7].view(np.uint8), arguments[7:8].view(np.float32)
    characters[0], characters[1], reals[0], reals[1] = letters[0], letters[1], gain, 0.0
    at = int(np.int64(arguments.ctypes.data))
    return at + 48, at + 49, at, at + 8, at + 16, at + 24, at + 32, at + 40, at + 56, at + 60


@kernel
def product(
    left: Factor,
    right: Factor,
    shape: tuple[int, int, int],
    gain: float,
    out: Array,
    stride: int,
    arguments: Array,
) -> None:
    """out = gain left @ right, with rows `stride` apart. `shape` is its rows, its columns, and the terms."""
    # Fortran sees each matrix transposed, so the factors swap.
    letters = (_TRANSPOSED if right[2] else _PLAIN, _TRANSPOSED if left[2] else _PLAIN)
    sizes, a, b = (shape[1], shape[0], shape[2], right[1], left[1], stride), right[0], left[0]
    first, second, m, n, k, lda, ldb, ldc, alpha, zero = _place(letters, sizes, gain, arguments)
    _sgemm(first, second, m, n, k, alpha, a.ctypes.data, lda, b.ctypes.data, ldb, zero, out.ctypes.data, ldc)


@kernel
def gram_matrix(samples: Array, by_pixel: bool, gain: float, gram: Array, arguments: Array) -> None:
    """Put gain WᵀW (`by_pixel`) or gain WWᵀ in the corner of `gram`, W being T × K."""
    (frames, pixels), stride = samples.shape, gram.shape[1]
    if by_pixel:
        left, right = (samples, pixels, True), (samples, pixels, False)
        product(left, right, (pixels, pixels, frames), gain, gram, stride, arguments)
        return
    sizes = (frames, pixels, stride, 0, 0, 0)
    lower, transposed, n, k, ldc, _, _, _, alpha, zero = _place((_LOWER, _TRANSPOSED), sizes, gain, arguments)
    _ssyrk(lower, transposed, n, k, alpha, samples.ctypes.data, k, zero, gram.ctypes.data, ldc)
    for i in range(frames):
        for j in range(i):
            gram[i, j] = gram[j, i]


@kernel
def multiply(
    samples: Array, by_pixel: bool, gain: float, square: Array, out: Array, arguments: Array
) -> None:
    """out = gain W X (`by_pixel`) or gain X W, X being in the corner of `square`."""
    frames, pixels = samples.shape
    w, x = (samples, pixels, False), (square, square.shape[1], False)
    left, right, terms = (w, x, pixels) if by_pixel else (x, w, frames)
    product(left, right, (frames, pixels, terms), gain, out, pixels, arguments)
