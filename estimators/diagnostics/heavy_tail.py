"""The extremes are so wild that the sample may not show them."""

import math

import numpy as np

from ..evidence import Flag, about
from ..extremes import Tail
from .base import Case

# From this index the estimate's variance is infinite.
_INFINITE_VARIANCE = 0.5
# The value that intervals add beyond the largest carries them to about this index. A large sample
# passes if its index is a standard error below.
_MOST_COVERED = 0.6
_LEAST_EXCESSES = 10


def check(case: Case) -> list[Flag]:
    return [flag(tail, case.evidence.n) for tail in case.evidence.tails(case.row)]


def flag(tail: Tail, n: int) -> Flag:
    index, count = float(tail.shape[0]), max(float(tail.excesses[0]), 1.0)
    remedy = "more scenarios cannot help; use var, or rvar with an upper level such as 0.999"
    if tail.growth > 0.05:
        remedy += ", or a distortion that weights the extremes less"
    # The estimate of the index has a standard error of about 1 / √count.
    if tail.growth < _INFINITE_VARIANCE - 0.05 and index < _INFINITE_VARIANCE + 1 / math.sqrt(
        count
    ):
        remedy = f"if that is chance, {about(4 * n)} scenarios will show it; if not, {remedy}"
    limit = np.maximum(_MOST_COVERED - np.maximum(tail.excesses, 1) ** -0.5, _INFINITE_VARIANCE)
    return Flag(
        (tail.shape > limit) & (tail.excesses >= _LEAST_EXCESSES),
        f"heavy tail: its shape index is about {index:.2f} (from 0.5 the variance is infinite), "
        f"so values not yet seen may dominate; {remedy}",
    )
