"""Linear operators that compose: `second @ first` applies `first`, then `second`."""

from abc import ABC, abstractmethod
from collections.abc import Callable

import numpy as np

from rexpaco._numerics.arrays import Array


class Operator(ABC):
    """A linear map from arrays of `input_shape` to arrays of `output_shape`."""

    input_shape: tuple[int, ...]
    output_shape: tuple[int, ...]

    @abstractmethod
    def forward(self, x: Array, out: Array | None = None) -> Array:
        """Return A x. The result may be written to `out`, which may be `x` itself."""

    @abstractmethod
    def adjoint(self, y: Array) -> Array:
        """Return Aᵀ y, and leave `y` unchanged."""

    def adjoint_overwriting(self, y: Array) -> Array:
        """Return Aᵀ y. `y` may be overwritten, to spare a copy."""
        return self.adjoint(y)

    def __matmul__(self, first: "Operator") -> "Operator":
        return _Product(self, first)


class _Product(Operator):
    def __init__(self, second: Operator, first: Operator) -> None:
        if first.output_shape != second.input_shape:
            raise ValueError(f"an output of {first.output_shape} is no input of {second.input_shape}")
        self._second, self._first = second, first
        self.input_shape, self.output_shape = first.input_shape, second.output_shape

    def forward(self, x: Array, out: Array | None = None) -> Array:
        shared = out if self._first.output_shape == self.output_shape else None
        middle = self._first.forward(x, shared)
        # The first operator's output may be overwritten, unless it is the caller's array.
        spare = middle is not x and middle.shape == self.output_shape and middle.dtype == np.float32
        return self._second.forward(middle, middle if out is None and spare else out)

    def adjoint(self, y: Array) -> Array:
        return self._first.adjoint(self._second.adjoint(y))

    def adjoint_overwriting(self, y: Array) -> Array:
        return self._first.adjoint_overwriting(self._second.adjoint_overwriting(y))


class Mixing(Operator):
    """Sums of frames: `matrix` (k, T) times T frames of `shape`."""

    def __init__(self, matrix: Array, shape: tuple[int, ...]) -> None:
        self._matrix = matrix.astype(np.float32)
        self.output_shape, self.input_shape = ((n, *shape) for n in matrix.shape)

    def forward(self, x: Array, out: Array | None = None) -> Array:
        return np.tensordot(self._matrix, x, 1)

    def adjoint(self, y: Array) -> Array:
        return np.tensordot(self._matrix.T, y, 1)


class EachFrame(Operator):
    """Applies the n-th of its `operators` to the n-th frame of a stack."""

    def __init__(self, operators: list[Operator]) -> None:
        self.operators = operators
        self.input_shape = (len(operators), *operators[0].input_shape)
        self.output_shape = (len(operators), *operators[0].output_shape)

    def forward(self, x: Array, out: Array | None = None) -> Array:
        return np.array([operator.forward(frame) for operator, frame in zip(self.operators, x, strict=True)])

    def adjoint(self, y: Array) -> Array:
        return np.array([operator.adjoint(frame) for operator, frame in zip(self.operators, y, strict=True)])


def _cubic(distance: Array) -> Array:
    """The interpolation kernel of Keys (1981), which adds no blur to second order."""
    d = abs(distance)
    return np.where(d < 1, (1.5 * d - 2.5) * d**2 + 1, np.where(d < 2, ((2.5 - 0.5 * d) * d - 4) * d + 2, 0))


class Magnification(Operator):
    """Enlarges an odd square image by `factor` about its middle pixel, and keeps its flux: M x Mᵀ."""

    def __init__(
        self, size: int, new_size: int, factor: float, kernel: Callable[[Array], Array] = _cubic
    ) -> None:
        self.input_shape, self.output_shape = (size, size), (new_size, new_size)
        old, new = (np.arange(n) - n // 2 for n in (size, new_size))
        # As wide as the larger of the two pixels, so that none is skipped.
        width = max(factor, 1)
        self._matrix = (kernel((new[:, None] - factor * old) / width) / width).astype(np.float32)

    def forward(self, x: Array, out: Array | None = None) -> Array:
        return np.asarray(self._matrix @ x @ self._matrix.T)

    def adjoint(self, y: Array) -> Array:
        return np.asarray(self._matrix.T @ y @ self._matrix)
