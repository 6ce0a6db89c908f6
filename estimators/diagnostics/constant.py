"""The sample shows no variation at all."""

from ..flags import Flag, about
from .base import Case


def check(case: Case) -> list[Flag]:
    evidence = case.evidence
    if case.measure.is_quantile and not evidence.is_nested:
        return []
    reason = (
        "every value is the same, so the zero width holds only if the output is constant; if "
        f"other values are just rare, raise scenarios to about {about(100 * evidence.n)}"
    )
    return [Flag(evidence.ordered[..., 0] == evidence.ordered[..., -1], reason)]
