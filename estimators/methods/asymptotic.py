"""The normal interval whose variance is that of the influence function."""

from collections.abc import Callable

from ...arrays import Array
from ..batches import Estimates
from ..evidence import Evidence
from ..intervals import Spread, from_influence
from .base import Interval, Method


class Asymptotic(Method):
    def interval(self, evidence: Evidence) -> Interval:
        spread = from_influence(evidence.estimates.whole, evidence.influence(), evidence.n)
        return Interval.symmetric(spread.widened(evidence.allowance), evidence.confidence)

    def gradient(self, estimates: Estimates, influence: Callable[[], Array], n: int) -> Spread:
        return from_influence(estimates.whole, influence(), n)
