"""Estimates that rank scenarios by a response surface, for when noise swamps the jackknife.

A held-out prediction p does not depend on its scenario's own noise. So the measure of p, plus the
residuals weighted by the rank of p, has no noise bias at all. What remains is the part of the mean
response that the surface misses. Its variance is estimated from products of residuals in distant
sections, where the noise cancels, and turned into a bound on the bias.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..arrays import Array
from .influence import influence
from .jackknife import local_scale
from .measures import Measure, evaluate
from .sections import Sections

# A quantile takes its residuals from this share of its thinner side, in both directions.
WINDOW = 0.6


def ranked_estimate(pairs: Array, measures: Sequence[Measure]) -> Array:
    """The measures from (prediction and residual, ..., scenario)."""
    order = np.argsort(pairs[0], axis=-1)
    predicted, residuals = np.take_along_axis(pairs, order[None], axis=-1)
    windows = [measure.windowed(WINDOW) for measure in measures]
    return np.asarray(evaluate(predicted, measures) + evaluate(residuals, windows))


def ranked_influence(pairs: Array, measures: Sequence[Measure]) -> Array:
    n = pairs.shape[-1]
    ranks = np.argsort(np.argsort(pairs[0]))
    weights = np.stack([measure.windowed(WINDOW).weights(n)[ranks] for measure in measures])
    return np.asarray(influence(pairs[0], measures) + n * weights * pairs[1])


def misfit_products(sections: Sections, predicted: Array) -> Array:
    """For each scenario, an estimate of (mean response - prediction)² that noise does not bias."""
    residuals = sections.parts - predicted
    if len(residuals) == 2:
        return np.asarray(residuals[0] * residuals[1])
    first, second, third, fourth = residuals
    return np.asarray((first * (third + fourth) + second * fourth) / 3)


class Misfit(NamedTuple):
    """The bias that the surface's misfit may cause, and the part that the data prove."""

    possible: float
    proven: float


def misfit_bias(measure: Measure, ordered: Array, products: Array, emphasis: Array) -> Misfit:
    """Judge the misfit, overall and among the scenarios that `emphasis` weights.

    `ordered` is the sorted predictions of a sample of the inputs.
    """
    overall, overall_error = mean_and_error(products, np.ones(len(products)))
    local, local_error = mean_and_error(products, emphasis)
    possible = max(max(overall, 0.0) + overall_error, local - local_error / 2)
    proven = max(overall - 3 * overall_error, local - 3 * local_error, 0.0)
    scale = min((local_scale(ordered, level, 6.0)[0] for level in measure.levels), default=0.0)
    height = max(abs(measure.of_normal), 1.0) if measure.levels else 0.0
    return Misfit(*(height * (math.sqrt(scale**2 + s) - scale) for s in (possible, proven)))


def mean_and_error(values: Array, weights: Array) -> tuple[float, float]:
    shares = weights / weights.sum()
    mean = float((shares * values).sum())
    return mean, float(np.sqrt(np.square(shares * (values - mean)).sum()))
