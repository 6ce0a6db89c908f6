"""Differences between estimates that share their random numbers."""

from typing import NamedTuple

import numpy as np

from ..arrays import Array, inner, ratio
from .criteria import DOMINANT
from .intervals import student
from .margins import gamma_margin, of_few_runs
from .segments import batch_variance


class Errors(NamedTuple):
    """Errors in parts that line up with those of other rows. Each array starts (..., measure).

    `parts`, (..., measure, part), are added into `batches` batches to give the variance. `coarse`
    are the parts of a second estimate of it, and the larger counts. `estimator` tells apart
    estimates whose biases have nothing in common. `tied` marks a quantile among equal values,
    which moves in steps that parts cannot show. Parts line up only if they were ordered by the same
    `lag`. `is_short_mean` marks a mean whose parts are single runs. `event` is what one
    scenario adds to a share, and 0 for any other measure.
    """

    parts: Array
    coarse: Array
    batches: Array
    bias_bound: Array
    estimator: Array
    tied: Array
    lag: Array
    is_short_mean: Array
    event: Array

    def combined(self, factors: Array) -> "Errors":
        """The errors of some sums of the measures. `factors` is (sum, measure)."""
        used = factors != 0
        return Errors(
            factors @ np.nan_to_num(self.parts),
            factors @ np.nan_to_num(self.coarse),
            np.stack([self.batches[..., terms].min(axis=-1) for terms in used], axis=-1),
            self.bias_bound @ np.abs(factors).T,
            (self.estimator * np.arange(1, used.shape[1] + 1)) @ used.T,
            self.tied @ used.T,
            self.lag[..., :1].repeat(len(used), axis=-1),
            ~(~self.is_short_mean @ used.T),
            self.event @ used.T,
        )


def paired_margins(first: Errors, second: Errors, confidence: float, is_skewed: bool) -> Array:
    """(side, ..., measure): the margins of error of `first` less `second`. NaN if unpaired.

    The variance is that of the differences of the parts. The two bias bounds a and b are taken to
    be as correlated as the errors are, and so add a² + b² − 2ρab to it.
    """
    parts, batches = first.parts - second.parts, np.minimum(first.batches, second.batches)
    coarse, t = first.coarse - second.coarse, student(batches - 1, confidence)
    variance = np.maximum(batch_variance(parts, batches), inner(coarse, coarse))
    margins = np.array([t * np.sqrt(variance)] * 2)
    if is_skewed:
        margins = np.array([gamma_margin(side * parts, variance, 0.0, t) for side in (-1, 1)])
        if (is_short := first.is_short_mean & second.is_short_mean).any():
            margins = np.where(is_short, of_few_runs(parts, variance, t, margins), margins)
        # Where no pair disagrees, the next one is all that can be said of the difference.
        event = np.minimum(first.event, second.event)
        unseen = gamma_margin(0 * parts, 0 * variance, event, t)
        margins = np.where(inner(parts, parts) < np.square(event) / DOMINANT, unseen, margins)
    sizes = np.sqrt(inner(first.parts, first.parts) * inner(second.parts, second.parts))
    alike = ratio(inner(first.parts, second.parts), sizes) * (first.estimator == second.estimator)
    a, b = first.bias_bound, second.bias_bound
    bias = student(np.inf, confidence) * np.sqrt(np.maximum(a**2 + b**2 - 2 * alike * a * b, 0))
    is_unpaired = first.tied | second.tied | (first.lag != second.lag)
    return np.where(is_unpaired, np.nan, np.hypot(margins, bias))
