"""Too few values bear on the measure."""

from ..evidence import Flag, about, always
from ..measures.base import Measure
from ..methods.base import Method
from ..methods.batch import TAIL_PER_BATCH
from .base import Case

_IN_ALL = 100
_QUANTILE_IN_ALL = 30


def check(case: Case) -> list[Flag]:
    return always(reason(case.method, case.measure, case.evidence.n, case.evidence.batches))


def reason(method: Method, measure: Measure, n: int, batches: int) -> str:
    """Why too few values bear on the measure for this method, or an empty string."""
    if not method.has_covariance:
        return ""
    share = measure.tail_share(n)
    have = share * n + 1e-6
    in_all = _QUANTILE_IN_ALL if measure.is_quantile else _IN_ALL
    per_batch = 0.0 if measure.is_mean else method.tail_per_batch(batches)
    need = max(in_all, per_batch * batches)
    if have >= need:
        return ""
    remedy = f"raise scenarios to about {about(need / share)}"
    if have >= max(in_all, TAIL_PER_BATCH * batches):
        remedy += ", or use sectioning"
    elif have >= in_all and per_batch == TAIL_PER_BATCH:
        remedy += f", or lower batches to {int(have / TAIL_PER_BATCH)}"
    return f"thin tail: about {have:.3g} of the {n:,} scenarios bear on this measure; {remedy}"
