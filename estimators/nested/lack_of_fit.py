"""What a response surface misses, and how much that may bias a measure.

Its variance is estimated from products of residuals in distant sections, where the noise cancels.
"""

import math
from typing import NamedTuple

import numpy as np

from ...arrays import Array
from ..measures.distortion import Distortion
from .jackknife import local_scale
from .sections import Sections


def residual_products(sections: Sections, predicted: Array) -> Array:
    """For each scenario, an estimate of (mean response - prediction)² that noise does not bias."""
    residuals = [
        sums / count - predicted for sums, count in zip(sections.sums, sections.counts, strict=True)
    ]
    if len(residuals) == 2:
        return np.asarray(residuals[0] * residuals[1])
    first, second, third, fourth = residuals
    return np.asarray((first * (third + fourth) + second * fourth) / 3)


class LackOfFit(NamedTuple):
    """The bias that the surface's lack of fit may cause, and the part that the data prove."""

    possible: float
    proven: float


def lack_of_fit_bias(
    measure: Distortion, ordered: Array, products: Array, truncation_error: Array, emphasis: Array
) -> LackOfFit:
    """Judge the lack of fit, overall and among the scenarios that `emphasis` weights.

    `ordered` is the sorted predictions of a sample of the inputs. Scattered errors bias a measure
    in proportion to their variance. But a quantile can move by their own size, if they have a
    shape, such as a jump; so it is taken to once there is any to be seen.
    """
    overall, overall_error = mean_and_error(products, np.ones(len(products)))
    local, local_error = mean_and_error(products, emphasis)
    possible = max(max(overall, 0.0) + overall_error, local - local_error / 2)
    proven = max(overall - 3 * overall_error, local - 3 * local_error, 0.0)
    scale = min((local_scale(ordered, level, 6.0)[0] for level in measure.levels), default=0.0)
    height = max(abs(measure.of_normal), 1.0) if measure.levels else 0.0
    biases = [height * (math.sqrt(scale**2 + s) - scale) for s in (possible, proven)]
    if measure.is_quantile:
        seen = max(local - 3 * local_error, mean_and_error(truncation_error, emphasis)[0])
        biases = [max(bias, math.sqrt(seen) / 2) for bias in biases]
    return LackOfFit(*biases)


def mean_and_error(values: Array, weights: Array) -> tuple[float, float]:
    shares = weights / weights.sum()
    mean = float((shares * values).sum())
    return mean, float(np.sqrt(np.square(shares * (values - mean)).sum()))
