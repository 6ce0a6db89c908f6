"""The method gave no bounds, or none with any width."""

import numpy as np

from ..flags import Flag, about
from ..measures.thresholds import Threshold
from .base import Case


def check(case: Case) -> list[Flag]:
    reason = (
        f"{case.method.label} gave no interval from so few values; raise scenarios to about "
        f"{about(4 * case.evidence.n)}"
    )
    none = "no scenario lies on one side of the threshold"
    remedy = case.or_the_default(f"raise scenarios to about {about(100 * case.evidence.n)}")
    return [
        Flag(~np.isfinite(case.upper - case.lower), reason),
        Flag((case.upper == case.lower) & isinstance(case.measure, Threshold), f"{none}; {remedy}"),
    ]
