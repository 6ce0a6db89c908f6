"""What a diagnostic is given."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

from ...arrays import Array
from ..evidence import Evidence, Flag
from ..measures.base import Measure
from ..methods.base import Method


class Case(NamedTuple):
    """One measure, by its position, with one method's interval for it."""

    evidence: Evidence
    row: int
    method: Method
    lower: Array
    upper: Array

    @property
    def measure(self) -> Measure:
        return self.evidence.measures[self.row]


class Diagnostic(NamedTuple):
    """`by_method` is False if the verdict is the same for every method, and so is reached once."""

    check: Callable[[Case], Sequence[Flag]]
    by_method: bool
    for_gradients: bool
