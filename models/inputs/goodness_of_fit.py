"""Tests of whether data plainly contradict a family. Each fires by chance about once in 1,000."""

import math

import numpy as np
import scipy

from ...arrays import Array

_RARELY = 1e-3
# Kolmogorov-Smirnov limits for √n D. Fitting parameters to the same data lowers them (Lilliefors).
_NONE_FITTED, SCALE_FITTED, BOTH_FITTED = 1.95, 1.6, 1.25


def departs(levels: Array, limit: float) -> bool:
    """Whether values of the fitted distribution function are far from uniform."""
    n = len(levels)
    gap = np.abs(np.sort(levels) - (np.arange(n) + 0.5) / n).max() + 0.5 / n
    return bool(gap * math.sqrt(n) > limit)


def of_gaps(gaps: Array) -> str:
    times = np.cumsum(gaps)
    if len(gaps) > 1 and departs(times[:-1] / times[-1], _NONE_FITTED):
        early = int((times <= times[-1] / 2).sum())
        return (
            f"the rate is not constant: {early:,} arrivals fall in the first half of the span and "
            f"{len(gaps) - early:,} in the second. Use a period with a steady rate"
        )
    if departs(-np.expm1(-gaps / gaps.mean()), SCALE_FITTED):
        return (
            "the gaps are not exponential: their coefficient of variation is "
            f"{gaps.std() / gaps.mean():.2f}, "
            "where 1 is expected. Consider posterior: bayesian_bootstrap"
        )
    return ""


def of_counts(counts: Array, exposure: Array) -> str:
    if len(counts) < 2 or not counts.any():
        return ""
    expected = exposure * counts.sum() / exposure.sum()
    statistic, dof = (np.square(counts - expected) / expected).sum(), len(counts) - 1
    # Small expected counts give Pearson's statistic more variance than χ² has.
    inflation = 1 + float((1 / expected).mean()) / 2
    if scipy.special.chdtrc(dof / inflation, statistic / inflation) < _RARELY:
        return (
            f"the counts vary {statistic / dof:.1f} times as much as Poisson counts at one rate. "
            "Use a period with a steady rate, or posterior: bayesian_bootstrap"
        )
    return ""


def of_outcomes(outcomes: Array) -> str:
    drift = np.abs(np.cumsum(outcomes - outcomes.mean())).max()
    if drift > _NONE_FITTED * outcomes.std() * math.sqrt(len(outcomes)):
        return (
            "the share of successes changes through the file. Unless the file is sorted, use a "
            "steady period"
        )
    return ""
