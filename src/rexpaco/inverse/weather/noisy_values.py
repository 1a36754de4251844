"""Noisy estimates, and the priors that keep their noise out of the weather."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from rexpaco._numerics.arrays import Array

SIGNIFICANT = 3.5  # σ from which a change counts as real; a steady night is thus left as it is
_MEMORY = 0.7  # correlation of the weather, and of the speckles, from one frame to the next
CORRELATED_FRAMES = 3  # frames that share one error, because the speckles last


@dataclass(frozen=True, eq=False)
class NoisyValues:
    """Values and their variances, of one shape. An infinite variance means that nothing is known."""

    value: Array
    variance: Array

    @classmethod
    def unknown(cls, *shape: int) -> "NoisyValues":
        return cls(np.zeros(shape), np.full(shape, np.inf))

    def __getitem__(self, index: Any) -> "NoisyValues":
        return NoisyValues(self.value[index], self.variance[index])

    def plus(self, amount: Array | float) -> "NoisyValues":
        return NoisyValues(self.value + amount, self.variance)

    def times(self, factor: Array | float) -> "NoisyValues":
        return NoisyValues(self.value * factor, self.variance * np.square(factor))

    def plus_variance(self, variance: Array | float) -> "NoisyValues":
        return NoisyValues(self.value, self.variance + variance)

    def minus(self, other: "NoisyValues") -> "NoisyValues":
        return NoisyValues(self.value - other.value, self.variance + other.variance)

    @property
    def error(self) -> float:
        """The median σ."""
        return float(np.sqrt(np.median(self.variance)))

    @property
    def chi_square(self) -> float:
        """Σ value² / variance, which tests whether all the values are zero."""
        return float(np.sum(self.value**2 / self.variance))


def combined(*estimates: NoisyValues) -> NoisyValues:
    """The mean of independent estimates, weighted by their precisions."""
    precision = np.sum([1 / estimate.variance for estimate in estimates], axis=0) + 1e-30
    return NoisyValues(np.sum([e.value / e.variance for e in estimates], axis=0) / precision, 1 / precision)


def intrinsic_variance(series: NoisyValues) -> float:
    """Return τ², the mean square of a `series` (T, ...) beyond its errors, or 0 unless significant."""
    count = series.value.size
    if series.chi_square / count < 1 + SIGNIFICANT * np.sqrt(2 * CORRELATED_FRAMES / count):
        return 0.0
    variance = float(np.mean(series.value**2))
    for _ in range(8):  # the fixed point is the maximum of the marginal likelihood
        weights = (variance + series.variance) ** -2.0
        excess = series.value**2 - np.where(weights > 0, series.variance, 0)
        variance = max(float(np.sum(weights * excess) / weights.sum()), 0.0)
    return variance


def posterior_mean(series: NoisyValues) -> Array:
    """Shrink a `series` (T, ...) about its mean, under a Gaussian prior of its `intrinsic_variance` τ².

    A value y ± σ becomes y τ² / (τ² + σ² / CORRELATED_FRAMES), so a series of mere noise becomes zero.
    """
    mean = combined(*(series[t] for t in range(len(series.value)))).value
    variance = intrinsic_variance(series.plus(-mean))
    values = (series.value - mean) * variance / (variance + series.variance / CORRELATED_FRAMES)
    return np.asarray(values - values.mean(axis=0))


def shared_variance(one: Array, other: Array) -> float:
    """The covariance of two series (T,), if it is significantly positive, and else 0."""
    # What is new in each frame is nearly independent from frame to frame.
    news = np.array([series[1:] - _MEMORY * series[:-1] for series in (one, other)])
    if not np.ptp(news, axis=1).all():
        return 0.0
    # Ranks are blind to a few ruined frames, and values see a single step.
    correlation = max(np.ravel(np.corrcoef(values))[1] for values in (news, news.argsort().argsort()))
    significant = np.arctanh(min(correlation, 0.999999)) * np.sqrt(len(one) - 4) > SIGNIFICANT - 0.5
    return float(correlation * min(one.var(), other.var())) * significant
