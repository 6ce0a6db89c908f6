"""Measures that are the mean of a function of the output, whichever tail is the bad one."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from ...arrays import Array
from .base import Measure, fine_levels


@dataclass(frozen=True)
class Expectation(Measure):
    """E f(Z). `function` acts on each element of an array."""

    label: str
    function: Callable[[Array], Array]
    sign: float = 1.0

    def oriented(self, sign: float) -> "Expectation":
        return replace(self, sign=sign)

    def terms(self, values: Array) -> Array:
        """The terms whose mean is the measure."""
        return np.asarray(self.sign * self.function(self.sign * values), dtype=float)

    def influence(self, values: Array, ordered: Array) -> Array:
        return self.terms(values)

    def of_sorted(self, ordered: Array) -> Array:
        return np.asarray(self.terms(ordered).mean(axis=-1))

    def of_law(self, quantiles: Callable[[Array], Array]) -> float:
        levels = fine_levels()
        return float(np.diff(levels) @ self.terms(quantiles((levels[1:] + levels[:-1]) / 2)))
