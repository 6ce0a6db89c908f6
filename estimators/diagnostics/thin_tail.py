"""Too few values bear on the measure."""

import math

from ..flags import Flag, about, always
from ..measures.base import Measure
from ..measures.thresholds import Threshold
from ..methods.base import Method
from .base import Case

# A symmetric interval needs this many values in the tail to be near enough to normal.
_PLAIN, _PLAIN_QUANTILE = 100, 30
# With fewer than these, a sample says too little of its tail's shape for any interval. The second
# is for values that the data single out, such as the claims among many zeros.
_LEAST, _LEAST_EVENTS = 10, 5
# Advice about a count that is random aims this many times beyond it.
_MARGIN = 2.5


def check(case: Case) -> list[Flag]:
    evidence, measure = case.evidence, case.measure
    n = evidence.n
    if not case.allows_for_skew:
        found = reason(case.method, measure, n, evidence.batches)
        mendable = found and measure.tail_share(n) * n >= _LEAST
        return always(case.or_the_default(found) if mendable else found)
    share, need = measure.tail_share(n), float(_LEAST)
    if measure.is_quantile:
        # An order statistic must lie beyond the quantile with the interval's confidence.
        need = share * math.log((1 - evidence.confidence) / 2) / math.log1p(-share)
    if share * n + 1e-6 < need:
        return always(_thin(measure, need, n))
    events = evidence.segments(case.row).events
    enough = n * _MARGIN * _LEAST_EVENTS / max(events[0], 1)
    rare = (
        f"only {events[0]} of the {n:,} scenarios differ from the rest in what bears on this "
        f"measure; raise scenarios to about {about(enough)}"
    )
    if measure.is_quantile or measure.is_probability:
        return []
    return [Flag((events >= (not isinstance(measure, Threshold))) & (events < _LEAST_EVENTS), rare)]


def reason(method: Method, measure: Measure, n: int, batches: int) -> str:
    """Why too few values bear on the measure for a symmetric interval, or an empty string."""
    if not method.has_covariance:
        return ""
    share = measure.tail_share(n)
    per_batch = 0.0 if measure.is_mean else method.tail_per_batch(batches)
    need = max(_PLAIN_QUANTILE if measure.is_quantile else _PLAIN, per_batch * batches)
    if share * n + 1e-6 >= need:
        return ""
    return _thin(measure, need, n)


def _thin(measure: Measure, need: float, n: int) -> str:
    enough = n
    # A smooth distortion's share can fall as the sample grows.
    for _ in range(8):
        enough = max(math.ceil(need / measure.tail_share(enough) - 1e-6), enough)
    return (
        f"thin tail: about {measure.tail_share(n) * n:.3g} of the {n:,} scenarios bear on this "
        f"measure; raise scenarios to about {about(enough)}"
    )
