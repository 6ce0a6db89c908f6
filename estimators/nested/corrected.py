"""One measure of a nested sample, after debiasing."""

from typing import NamedTuple

from ...arrays import Array
from ..batches import Estimates


class Ranks(NamedTuple):
    """Sorted values, and what debiasing adds to the error of their quantile.

    That is a factor on its variance, or influence values of its own.
    """

    ordered: Array
    inflation: Array
    residual: Array | None


class Corrected(NamedTuple):
    """One measure's estimates, their influence values, the allowance for bias, and any flag."""

    estimates: Estimates
    influence: Array
    ranks: Ranks
    error: float
    allowance: float = 0.0
    reason: str = ""
    is_ranked: bool = False
