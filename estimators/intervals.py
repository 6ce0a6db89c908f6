"""Covariances of estimates, and the thresholds that turn them into intervals and regions.

Lei, Peng, Alexopoulos and Wilson, "Confidence Intervals and Regions for Quantiles Using
Conditional Monte Carlo and Generalized Likelihood Ratios".
"""

import math
from fractions import Fraction
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy import special

from ..arrays import Array
from .batches import Estimates
from .measures.base import Measure
from .measures.distortion import Distortion, or_mean


class Spread(NamedTuple):
    """A centre (..., d), its covariance (..., d, d) and that estimate's degrees of freedom."""

    centre: Array
    covariance: Array
    dof: float

    @classmethod
    def unknown(cls, centre: Array) -> "Spread":
        return cls(centre, np.full((*centre.shape, centre.shape[-1]), np.nan), math.inf)

    @property
    def std_error(self) -> Array:
        return np.asarray(np.sqrt(np.diagonal(self.covariance, axis1=-2, axis2=-1)))

    def widened(self, by: Array) -> "Spread":
        """Count an error of size `by` as one more independent source of variance."""
        extra = np.square(by)[..., None] * np.eye(by.shape[-1])
        return self._replace(covariance=self.covariance + extra)

    def bounds(self, confidence: float) -> tuple[Array, Array]:
        half_width = math.sqrt(threshold(confidence, self.dof)) * self.std_error
        return self.centre - half_width, self.centre + half_width


def threshold(confidence: float, dof: float, dimensions: int = 1) -> float:
    """The squared radius of a region: Hotelling's T², or χ² when the covariance is consistent."""
    if math.isinf(dof):
        return float(special.chdtri(dimensions, 1 - confidence))
    rest = dof - dimensions + 1
    if rest < 1:
        return math.nan
    return dimensions * dof / rest * float(special.fdtri(dimensions, rest, confidence))


def about_whole(estimates: Estimates) -> Spread:
    """The covariance from the batches' scatter about the whole sample's estimate."""
    return _scatter(estimates.whole, estimates.batches - estimates.whole[..., None, :])


def about_mean(estimates: Estimates) -> Spread:
    """The covariance from the batches' scatter about their own mean."""
    deviations = estimates.batches - estimates.whole[..., None, :]
    return _scatter(estimates.whole, deviations - deviations.mean(axis=-2, keepdims=True))


def _scatter(centre: Array, deviations: Array) -> Spread:
    count = deviations.shape[-2]
    covariance = deviations.swapaxes(-1, -2) @ deviations / (count * (count - 1))
    return Spread(centre, covariance, count - 1)


def from_influence(centre: Array, influence: Array, n: int) -> Spread:
    """The asymptotic covariance of n values, from influences (..., d, some of the values)."""
    seen = influence.shape[-1]
    if seen < 2:
        return Spread.unknown(centre)
    centred = influence - influence.mean(axis=-1, keepdims=True)
    return Spread(centre, centred @ centred.swapaxes(-1, -2) / ((seen - 1) * n), n - 1)


def reach_of_sum(first: Array, second: Array, correlation: Array) -> Array:
    """How far the interval of a sum reaches on one side, from how far its terms' own do.

    Zou and Donner, "Construction of Confidence Limits about Effect Measures: A General Approach".
    An unknown correlation is taken to be the worst.
    """
    cross = 2 * np.clip(np.nan_to_num(correlation, nan=1.0), -1, 1) * first * second
    return np.asarray(np.sqrt(np.maximum(np.square(first) + np.square(second) + cross, 0)))


def atom_near(ordered: Array, level: float) -> Array:
    """Whether ties make up much of the ranks within the sampling error of a quantile."""
    size = ordered.shape[-1]
    reach = 2 * math.sqrt(size * level * (1 - level)) + 1
    near = ordered[..., max(int(size * level - reach), 0) : int(size * level + reach) + 1]
    ties = near[..., 1:] == near[..., :-1]
    return np.asarray(3 * ties.sum(axis=-1) > near.shape[-1] if ties.any() else ties.any(axis=-1))


@lru_cache(maxsize=256)
def bracket(measure: Measure, n: int, confidence: float) -> tuple[Distortion, Distortion] | None:
    """The order statistics that enclose a quantile with at least this confidence, if any do.

    The number of values below the quantile is binomial whatever their distribution.
    """
    if not measure.is_quantile:
        return None
    level, miss = or_mean(measure).levels[0], (1 - confidence) / 2
    reach = 10 * math.sqrt(n * level * (1 - level)) + 40
    counts = np.arange(max(0, int(n * level - reach)), min(n, int(n * level + reach)))
    at_most = special.betainc(n - counts, counts + 1, 1 - level)
    low, high = counts[at_most <= miss], counts[at_most >= 1 - miss]
    if not (low.size and high.size):
        return None
    first, last = Fraction(int(low[-1]) + 1, n), Fraction(int(high[0]) + 1, n)
    return Distortion.between(first, first), Distortion.between(last, last)
