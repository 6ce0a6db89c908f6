"""The influence function of a quantile's gradient, for its plug-in asymptotic interval.

Peng, Fu, Glynn and Hu, "On the Asymptotic Analysis of Quantile Sensitivity Estimation by Monte
Carlo Simulation". GLR, conditional Monte Carlo and the kernel estimator are each a ratio of two
means taken at the sample quantile. Its error has two parts: that of the means, and the slope of
the ratio times the error of the quantile. The slope is taken here by a central difference.
"""

from collections.abc import Callable

import numpy as np

from ...arrays import Array

# From a level to each value's terms in the numerators, (parameter, n), and in the denominator.
Terms = Callable[[float], tuple[Array, Array]]


def ratio_influence(values: Array, level: float, terms: Terms) -> Array:
    """(parameter, n), for the values (n,)."""

    def ratio(at: float) -> Array:
        numerators, denominator = terms(at)
        return np.asarray(numerators.mean(axis=-1, keepdims=True) / denominator.mean())

    numerators, denominator = terms(level)
    reach = min(level, 1 - level) / 4
    slope = (ratio(level + reach) - ratio(level - reach)) / (2 * reach)
    above = values > np.quantile(values, level, method="inverted_cdf")
    return np.asarray(
        (numerators - ratio(level) * denominator) / denominator.mean() + slope * above
    )
