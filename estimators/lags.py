"""Dependence between rows that lie a fixed distance apart, as when chains are interleaved."""

import math

import numpy as np

from ..arrays import Array, inner, ratio
from ..caching import once_for_each
from .criteria import DOMINANT, FEW
from .sample import Sample

# A lag is tested alone, and in sums over so many of its multiples, which show a weak dependence.
_MULTIPLES = (1, 2, 4, 8, 16, 32, 64)
# The median, with the levels at which values are clipped, and the extremes.
_LEVELS = np.array([0, 0.1, 0.5, 0.9, 1])
# Half the true lag shows only every other multiple, and so has a score that is √2 times less.
_DIVISOR = 0.75
# A longer series is tested in a stretch of this length, about its middle.
_MOST_TESTED = 1 << 21


def lag_of(sample: Sample) -> Array:
    """By row, the lag above 1 at which the means are most plainly correlated, or else 1."""
    return lags_of(sample)[0]


@once_for_each
def lags_of(sample: Sample) -> tuple[Array, Array]:
    """By row: that lag, and whether it is uneven, as the lag before it is correlated as well.

    The means are tested, and so are their distances from the median. Both are first clipped to the
    middle 80% of the means, unless that leaves one value.
    """
    means, lags = sample.means, np.ones(sample.means.rows, dtype=int)
    is_uneven = np.zeros(means.rows, dtype=bool)
    if sample.groups is not None or sample.n < 2 * FEW or not sample.may_have_lag:
        return lags, is_uneven
    least, low, median, high, most = np.split(means.quantiles(_LEVELS), len(_LEVELS), axis=-1)
    low, high = np.where(low < high, [low, high], [least, most])
    start = max(sample.n - _MOST_TESTED, 0) // 2
    values = np.clip(means.values[..., start : start + _MOST_TESTED], low, high)
    values -= median
    values *= ratio(1.0, high - low)
    series = values.astype(np.float32)
    scores = np.maximum(lag_scores(series), lag_scores(np.abs(series)))
    for row in map(tuple, np.argwhere(scores.max(axis=-1) > 1)):
        # The multiples of a lag are correlated too, so the least divisor that shows it is taken.
        best = scores[row].argmax() + 1
        divisors = np.flatnonzero(best % np.arange(1, best + 1) == 0)
        lags[row] = 1 + divisors[np.argmax(scores[row][divisors] > _DIVISOR * scores[row].max())]
        if (lag := lags[row]) > 2 and scores[row][lag - 2] > 1:
            x = series[row] - series[row].mean()
            is_uneven[row] = DOMINANT * (x[lag - 1 :] @ x[: 1 - lag]) > x[lag:] @ x[:-lag]
    return lags, is_uneven


def lag_scores(series: Array) -> Array:
    """(..., n // 2) from (..., n): for each lag L from 1, a score that is above 1 if significant.

    With the values standardised, S = Σⱼ Σᵢ xᵢ xᵢ₊ⱼL over the first J multiples has p terms. If the
    values are independent, Bernstein's inequality for a quadratic form puts S below about
    √(2 Λ p) + Λ (J + max x² / 3), but for a chance of exp(−Λ). Here Λ = log(10 n), so that all the
    lags together seldom pass it. The score is the largest ratio of S to that bound.
    """
    from scipy import fft

    n, x = series.shape[-1], series - series.mean(axis=-1, keepdims=True)
    x *= ratio(n**0.5, np.sqrt(inner(x, x)))[..., None]
    size, level = fft.next_fast_len(n, real=True), math.log(10 * n)
    spectrum = fft.rfft(x, size)
    # The transform is circular, so the lag k also holds the few products at the lag `size` − k.
    products = fft.irfft(spectrum.real**2 + spectrum.imag**2, size)[..., 1 : n // 2 + 1]
    lags = np.arange(1, n // 2 + 1)
    terms = (n - lags + np.maximum(n - size + lags, 0)).astype(np.float32)
    largest = np.square(np.abs(x).max(axis=-1, keepdims=True))
    scores, sums, counts = np.zeros_like(products), np.zeros_like(products), np.zeros_like(terms)
    for multiple in range(1, min(_MULTIPLES[-1], n // 2) + 1):
        reached = n // 2 // multiple
        sums[..., :reached] += products[..., multiple - 1 :: multiple]
        counts[:reached] += terms[multiple - 1 :: multiple]
        if multiple in _MULTIPLES:
            bound = np.sqrt(2 * level * counts[:reached]) + level * (multiple + largest / 3)
            scores[..., :reached] = np.maximum(scores[..., :reached], sums[..., :reached] / bound)
    return np.asarray(scores)


def chain_by_chain(values: Array, lags: Array) -> Array:
    """(..., n), with each row's values that lie its lag apart brought together, in their order."""
    ordered, positions = values.copy(), np.arange(values.shape[-1])
    for row in map(tuple, np.argwhere(lags > 1)):
        ordered[row] = values[row][np.argsort(positions % lags[row], kind="stable")]
    return ordered
