"""Every sign that an interval should not be trusted, in the order that reasons are given."""

from collections.abc import Sequence

from ..evidence import Flag
from . import atom, constant, dependence, heavy_tail, inner_noise, missing, thin_tail
from .base import Case, Diagnostic

DIAGNOSTICS = [
    Diagnostic(thin_tail.check, by_method=True, for_gradients=True),
    Diagnostic(inner_noise.check, by_method=False, for_gradients=True),
    Diagnostic(heavy_tail.check, by_method=False, for_gradients=True),
    Diagnostic(constant.check, by_method=False, for_gradients=True),
    Diagnostic(dependence.check, by_method=True, for_gradients=False),
    Diagnostic(atom.check, by_method=True, for_gradients=False),
    Diagnostic(missing.check, by_method=True, for_gradients=False),
]


class Diagnosis:
    """Runs the diagnostics on one sample."""

    def __init__(self) -> None:
        self._shared: dict[tuple[Diagnostic, int], Sequence[Flag]] = {}

    def __call__(self, case: Case, of_gradient: bool = False) -> list[Flag]:
        flags: list[Flag] = []
        for diagnostic in DIAGNOSTICS:
            if diagnostic.for_gradients or not of_gradient:
                key = diagnostic, case.row
                if diagnostic.by_method or key not in self._shared:
                    self._shared[key] = diagnostic.check(case)
                flags += self._shared[key]
        return flags
