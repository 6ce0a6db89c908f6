"""What a diagnostic is given."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

from ...arrays import Array
from ..evidence import Evidence
from ..flags import Flag
from ..measures.base import Measure
from ..methods.base import Method


class Case(NamedTuple):
    """One measure, by its position, with one method's interval for it."""

    evidence: Evidence
    row: int
    method: Method
    lower: Array
    upper: Array
    of_gradient: bool = False

    @property
    def measure(self) -> Measure:
        return self.evidence.measures[self.row]

    @property
    def allows_for_skew(self) -> bool:
        """False for the papers' intervals, and where a streamed sample falls back on them."""
        whole = self.evidence.means.shape[-1] == self.evidence.n
        exact = self.measure.is_quantile and not self.evidence.is_nested
        return self.method.adjusts and (whole or exact)

    def or_the_default(self, remedy: str) -> str:
        """A remedy for a symmetric interval, with the other one where the default would serve."""
        if self.of_gradient or self.method.adjusts:
            return remedy
        return f"{remedy}, or leave out methods for an interval that allows for this"


class Diagnostic(NamedTuple):
    """`by_method` is False if the verdict is the same for every method, and so is reached once."""

    check: Callable[[Case], Sequence[Flag]]
    by_method: bool
    for_gradients: bool
