"""Differences between estimates that share their random numbers."""

from typing import NamedTuple

import numpy as np
from scipy import special

from ..arrays import Array
from .segments import batch_variance, ratio
from .skewed import gamma_reach


class Errors(NamedTuple):
    """One sample's errors by measure, in parts that line up with those of another sample.

    `parts`, (measure, part), are summed into `batches` to give the variance. Without `batches` they
    are draws, whose squares sum to it. `coarse` are parts of a second estimate, of which the larger
    counts. `estimator` tells apart estimates whose biases have nothing in common. `tied` marks a
    quantile among equal values, which moves in steps that parts cannot show.
    """

    parts: Array
    allowance: Array
    batches: Array | None = None
    coarse: Array | None = None
    estimator: Array | None = None
    tied: Array | None = None

    def combined(self, factors: Array) -> "Errors":
        """The errors of some sums of the measures. `factors` is (sum, measure)."""
        used = factors != 0
        return Errors(
            factors @ np.nan_to_num(self.parts),
            np.abs(factors) @ self.allowance,
            None if self.batches is None else np.array([self.batches[own].min() for own in used]),
            None if self.coarse is None else factors @ np.nan_to_num(self.coarse),
            None
            if self.estimator is None
            else used @ (self.estimator * np.arange(1, used.shape[1] + 1)),
            None if self.tied is None else used @ self.tied,
        )


def paired_reach(first: Errors, second: Errors, confidence: float) -> Array:
    """(side, measure): how far the interval of `first` less `second` reaches. NaN at ties."""
    parts, z = first.parts - second.parts, special.ndtri((1 + confidence) / 2)
    if first.batches is None or second.batches is None:
        reach = np.stack([z * np.linalg.norm(parts, axis=1)] * 2)
    else:
        batches = np.minimum(first.batches, second.batches)
        variance = batch_variance(parts, batches)
        if first.coarse is not None and second.coarse is not None:
            variance = np.maximum(variance, np.square(first.coarse - second.coarse).sum(axis=1))
        t = special.stdtrit(batches - 1, (1 + confidence) / 2)
        reach = np.stack([t * np.sqrt(variance)] * 2)
        if first.coarse is not None:
            reach = np.stack([gamma_reach(side * parts, variance, 0 * t, t) for side in (-1, 1)])
    # The biases that may remain are taken to be as alike as the errors are.
    sizes = np.linalg.norm(first.parts, axis=1) * np.linalg.norm(second.parts, axis=1)
    alike = ratio(np.einsum("ij,ij->i", first.parts, second.parts), sizes)
    alike *= first.estimator == second.estimator
    a, b = first.allowance, second.allowance
    reach = np.hypot(reach, z * np.sqrt(np.maximum(a**2 + b**2 - 2 * alike * a * b, 0)))
    if first.tied is not None and second.tied is not None:
        reach[:, first.tied | second.tied] = np.nan
    return np.asarray(reach)
