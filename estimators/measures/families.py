"""Every measure that has a name."""

from collections.abc import Callable
from fractions import Fraction
from typing import NamedTuple

from . import smooth, spans, thresholds
from .base import Measure
from .deviation import Deviation
from .distortion import MEAN


class Family(NamedTuple):
    """`build` takes the label and as many exact numbers as `example` has.

    It raises ValueError, with the reason, for numbers that are out of range.
    """

    example: str
    build: Callable[..., Measure]
    synonyms: tuple[str, ...] = ()


FAMILIES = {
    "mean": Family("mean", lambda _: MEAN),
    "median": Family("median", lambda label: spans.var(label, Fraction(1, 2))),
    "sd": Family("sd", Deviation, ("std",)),
    "var": Family("var(0.95)", spans.var),
    "quantile": Family("quantile(0.025)", spans.quantile),
    "cvar": Family("cvar(0.95)", spans.cvar, ("es", "tvar", "cte")),
    "rvar": Family("rvar(0.9, 0.99)", spans.rvar),
    "above": Family("above(10)", thresholds.above),
    "below": Family("below(10)", thresholds.below),
    "excess": Family("excess(10)", thresholds.excess),
    "wang": Family("wang(0.5)", smooth.wang),
    "ph": Family("ph(0.7)", smooth.proportional_hazard),
    "dual": Family("dual(2)", smooth.dual_power),
    "beta": Family("beta(0.5, 2)", smooth.beta),
}
