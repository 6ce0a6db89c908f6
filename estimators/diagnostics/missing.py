"""The method gave no bounds."""

import numpy as np

from ..flags import Flag, about
from .base import Case


def check(case: Case) -> list[Flag]:
    reason = (
        f"{case.method.label} gave no interval from so few values; raise scenarios to about "
        f"{about(4 * case.evidence.n)}"
    )
    return [Flag(~np.isfinite(case.upper - case.lower), reason)]
