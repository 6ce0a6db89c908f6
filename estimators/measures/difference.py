"""The difference of two measures, such as capital: `var(0.995) - mean`."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ...arrays import Array
from .base import Measure


@dataclass(frozen=True)
class Difference(Measure):
    label: str
    first: Measure
    second: Measure

    @property
    def parts(self) -> tuple[tuple[float, Measure], ...]:
        return (1.0, self.first), (-1.0, self.second)

    def oriented(self, sign: float) -> "Difference":
        return Difference(self.label, self.first.oriented(sign), self.second.oriented(sign))

    def of_sorted(self, ordered: Array) -> Array:
        return np.asarray(self.first.of_sorted(ordered) - self.second.of_sorted(ordered))

    def of_law(self, quantiles: Callable[[Array], Array]) -> float:
        return self.first.of_law(quantiles) - self.second.of_law(quantiles)

    def influence(self, values: Array, ordered: Array) -> Array:
        first, second = (part.influence(values, ordered) for _, part in self.parts)
        return np.asarray(first - second)
