"""The estimate's error is too skewed for a symmetric interval or a region."""

import math

import numpy as np

from ...arrays import Array
from ..evidence import Evidence
from ..flags import Flag, about
from ..segments import ratio
from .base import Case

# Above this skewness a symmetric 95% interval covers under 93%. The samples that miss show less
# skew than there is, so a third of it is enough if the tail's index is that of infinite skewness.
_MOST_SKEW = 0.3
_INFINITE_SKEW = 1 / 3
_LEAST_EXCESSES = 20


def check(case: Case) -> list[Flag]:
    if case.allows_for_skew or case.measure.is_quantile:
        return []
    excess = skew_excess(case.evidence, case.row)
    # Skewness falls as the root of the sample's size. The advice aims at half the limit.
    remedy = f"raise scenarios to about {about(case.evidence.n * (2 * excess[0]) ** 2)}"
    reason = f"a few extreme values make much of this estimate; {case.or_the_default(remedy)}"
    return [Flag(excess > 1, reason)]


def skew_excess(evidence: Evidence, row: int) -> Array:
    """By trial, the estimate's skewness as a multiple of the most that is harmless."""
    segments = evidence.segments(row)
    squares = np.square(segments.sums)
    skew = ratio(np.abs((squares * segments.sums).sum(axis=-1)), squares.sum(axis=-1) ** 1.5)
    heavy = [
        (tail.shape > _INFINITE_SKEW) & (tail.excesses >= _LEAST_EXCESSES)
        for tail in evidence.tails(row)
    ]
    limit = np.where(heavy[0] | heavy[1], _MOST_SKEW / 3, _MOST_SKEW)
    return np.asarray(skew * math.sqrt(segments.n / evidence.n) / limit)
