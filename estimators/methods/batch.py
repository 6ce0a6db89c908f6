"""Sectioning, batching and their hybrid.

Lei, Peng, Alexopoulos and Wilson, "Confidence Intervals and Regions for Quantiles Using
Conditional Monte Carlo and Generalized Likelihood Ratios".
"""

import abc
from collections.abc import Callable

import numpy as np

from ...arrays import Array
from ..batches import Estimates
from ..evidence import Evidence
from ..flags import about
from ..intervals import Spread, about_mean, about_whole
from ..measures.base import Measure
from .base import Interval, Method

# With fewer tail values than this, a batch's estimate is little more than its largest value.
TAIL_PER_BATCH = 5


class BatchMethod(Method):
    uses_batches = True

    @abc.abstractmethod
    def spread(self, estimates: Estimates) -> Spread:
        """The centre and covariance, from the whole's estimates and the batches'."""

    def interval(self, evidence: Evidence) -> Interval:
        spread = self.spread(evidence.estimates).widened(evidence.allowance)
        return Interval.symmetric(spread, evidence.confidence)

    def refusal(self, evidence: Evidence, measure: Measure) -> str:
        n, batches = evidence.n, evidence.batches
        if n >= batches:
            return ""
        return (
            f"too few scenarios for an interval: {n} cannot fill {batches} batches; raise "
            f"scenarios to about {about(TAIL_PER_BATCH * batches / measure.tail_share(1000))}"
        )

    def gradient(self, estimates: Estimates, influence: Callable[[], Array], n: int) -> Spread:
        return self.spread(estimates)

    def tail_per_batch(self, batches: int) -> float:
        return TAIL_PER_BATCH


class Sectioning(BatchMethod):
    def spread(self, estimates: Estimates) -> Spread:
        return about_whole(estimates)


class Hybrid(BatchMethod):
    def spread(self, estimates: Estimates) -> Spread:
        return about_mean(estimates)


class Batching(BatchMethod):
    def spread(self, estimates: Estimates) -> Spread:
        whole, batches = estimates
        shift = (batches - whole[..., None, :]).mean(axis=-2)
        return about_mean(estimates)._replace(
            centre=np.where(np.isnan(shift), whole, whole + shift)
        )

    def tail_per_batch(self, batches: int) -> float:
        # The batches' own biases are averaged, and must stay well below the standard error.
        return max(TAIL_PER_BATCH, 1.25 * batches)
