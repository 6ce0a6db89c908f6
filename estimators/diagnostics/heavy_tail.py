"""The extremes are so wild that the sample may not show them."""

from ..extremes import heavy_tail_flag
from ..flags import Flag
from .base import Case


def check(case: Case) -> list[Flag]:
    return [heavy_tail_flag(tail, case.evidence.n) for tail in case.evidence.tails(case.row)]
