"""Every sign that an interval should not be trusted, in the order that reasons are given."""

from collections.abc import Sequence

import numpy as np

from ...arrays import Array
from ..evidence import Evidence
from ..flags import Flag
from ..methods.base import Method
from . import atom, constant, dependence, heavy_tail, inner_noise, missing, skew, thin_tail
from .base import Case, Diagnostic

DIAGNOSTICS = [
    Diagnostic(thin_tail.check, by_method=True, for_gradients=True),
    Diagnostic(inner_noise.check, by_method=False, for_gradients=True),
    Diagnostic(heavy_tail.check, by_method=False, for_gradients=True),
    Diagnostic(skew.check, by_method=True, for_gradients=True),
    Diagnostic(constant.check, by_method=False, for_gradients=True),
    Diagnostic(dependence.check, by_method=True, for_gradients=False),
    Diagnostic(atom.check, by_method=True, for_gradients=False),
    Diagnostic(missing.check, by_method=True, for_gradients=False),
]


class Diagnosis:
    """Runs the diagnostics on one sample."""

    def __init__(self) -> None:
        self._shared: dict[tuple[Diagnostic, int], Sequence[Flag]] = {}

    def __call__(self, case: Case) -> list[Flag]:
        flags: list[Flag] = []
        for diagnostic in DIAGNOSTICS:
            if diagnostic.for_gradients or not case.of_gradient:
                key = diagnostic, case.row
                if diagnostic.by_method or key not in self._shared:
                    self._shared[key] = diagnostic.check(case)
                flags += self._shared[key]
        return flags


def suits_a_region(evidence: Evidence, row: int, method: Method) -> Array:
    """By trial, whether a measure's error is near enough to normal for an ellipsoid to hold it."""
    measure = evidence.measures[row]
    thin = thin_tail.reason(method, measure, evidence.n, evidence.batches)
    skewed = not measure.is_quantile and skew.skew_excess(evidence, row) > 1
    return np.asarray(np.logical_not(np.logical_or(bool(thin), skewed)))
