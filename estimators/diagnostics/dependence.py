"""The values are not in random order."""

import math

import numpy as np

from ...arrays import Array
from ..evidence import Flag
from .base import Case


def check(case: Case) -> list[Flag]:
    evidence = case.evidence
    median = evidence.ordered[:, evidence.ordered.shape[-1] // 2, None]
    reason = (
        "the values are not in random order; shuffle them if they were sorted, or use "
        "sectioning with fewer batches if they form a series"
    )
    batches = evidence.batches if case.method.uses_batches else None
    return [Flag(_in_order(evidence.means, median, batches), reason)]


def _in_order(values: Array, median: Array, batches: int | None) -> Array:
    """Whether values (..., n) stay on one side of their median longer than chance allows.

    Batch methods bear dependence that dies out within a batch, so for them only values a fifth of
    a batch apart are compared. Other methods need neighbours to be independent.
    """
    step = 1 if batches is None else max(values.shape[-1] // (5 * batches), 1)
    high = values[..., ::step] > median
    share, pairs = high.mean(axis=-1), max(high.shape[-1] - 1, 1)
    changes = (high[..., 1:] != high[..., :-1]).sum(axis=-1)
    expected = 2 * share * (1 - share) * pairs
    return np.asarray(expected - changes > 4.5 * expected / math.sqrt(pairs) + 2)
