"""Many equal values lie at a quantile, and the interval does not allow for them."""

import math

import numpy as np

from ...arrays import Array
from ..flags import Flag
from ..measures.distortion import Distortion, or_mean
from .base import Case


def check(case: Case) -> list[Flag]:
    if case.method.adjusts or not case.measure.is_quantile:
        return []
    evidence = case.evidence
    least, most = evidence.exact_bounds[..., case.row]
    # Inner noise smears an atom, and is then the debiasing's concern.
    atom = evidence.noiseless & _atom_near(evidence.ordered, or_mean(case.measure))
    reason = (
        "an atom (many equal values) lies at this quantile; use the method order_statistic, "
        "which allows for it"
    )
    return [Flag(atom & ((least < case.lower) | (case.upper < most)), reason)]


def _atom_near(ordered: Array, measure: Distortion) -> Array:
    """Whether ties make up much of the ranks within the sampling error of a quantile."""
    size, level = ordered.shape[-1], measure.levels[0]
    reach = 2 * math.sqrt(size * level * (1 - level)) + 1
    near = ordered[..., max(int(size * level - reach), 0) : int(size * level + reach) + 1]
    return np.asarray(3 * (near[..., 1:] == near[..., :-1]).sum(axis=-1) > near.shape[-1])
