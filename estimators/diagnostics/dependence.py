"""The values form a series whose memory is too long for the interval."""

from ..flags import Flag, about
from .base import Case

# An interval for a dependent series needs this many independent visits to the measure's tail.
_LEAST_VISITS = 10
# Chance alone gives an effect below this now and then, and such a one costs little coverage.
_SLIGHT = 2.0
# Advice aims this many times beyond what would just do, as a short series understates its memory.
_MARGIN = 4


def check(case: Case) -> list[Flag]:
    # The papers' intervals serve for many quantiles in many trials, which share one judgement.
    evidence, shared = case.evidence, case.measure.is_quantile and not case.method.adjusts
    segments = evidence.wider_tail(case.row) if shared else evidence.segments(case.row)
    dependent = segments.effect > _SLIGHT
    if not dependent.any():
        return []
    visits = case.measure.tail_share(segments.n) * segments.n / segments.effect
    too_short = dependent & (~segments.allows_any | (visits < _LEAST_VISITS))
    length = about(_MARGIN * max(_LEAST_VISITS / visits[0], 1) * evidence.n)
    reason = (
        "the values are not in random order, and too few are independent of each other; shuffle "
        f"them if they were sorted, or make the series about {length} long"
    )
    flags = [Flag(too_short, reason)]
    if case.method.adjusts and not evidence.batches_given:
        return flags
    remedy = "leave out methods for an interval that allows for this"
    if case.method.uses_batches:
        dependent = dependent & ~segments.allows(evidence.batches)
        remedy = f"lower batches to {segments.batches[0]}"
    return [*flags, Flag(dependent & ~too_short, f"the values are not in random order; {remedy}")]
