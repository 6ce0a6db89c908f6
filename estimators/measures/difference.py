"""The difference of two measures, such as capital: `var(0.995) - mean`."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ...arrays import Array
from ..empirical import Empirical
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
        first, second = self.first.oriented(sign), self.second.oriented(sign)
        return Difference(f"{first.label} - {second.label}", first, second)

    def of(self, distribution: Empirical) -> Array:
        return np.asarray(self.first.of(distribution) - self.second.of(distribution))

    def of_law(self, quantiles: Callable[[Array], Array]) -> float:
        return self.first.of_law(quantiles) - self.second.of_law(quantiles)

    def influence(self, distribution: Empirical) -> Array:
        return np.asarray(self.first.influence(distribution) - self.second.influence(distribution))
