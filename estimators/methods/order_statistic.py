"""The exact interval for a quantile: two order statistics, at binomial ranks."""

from ..evidence import Evidence
from ..intervals import Spread
from ..measures.base import Measure
from .base import Interval, Method


class OrderStatistic(Method):
    has_covariance = False
    quantiles_only = True

    def interval(self, evidence: Evidence) -> Interval:
        spread = Spread.unknown(evidence.estimates.whole)
        if evidence.is_nested:
            return Interval.symmetric(spread, evidence.confidence)
        return Interval(spread, evidence.exact_bounds[0], evidence.exact_bounds[1])

    def refusal(self, evidence: Evidence, measure: Measure) -> str:
        nested = "order_statistic needs a single-layer study; use sectioning"
        return super().refusal(evidence, measure) or (nested if evidence.is_nested else "")
