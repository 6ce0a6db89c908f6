"""The standard deviation."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ...arrays import Array
from .base import Measure
from .expectation import Expectation


@dataclass(frozen=True)
class Deviation(Measure):
    label: str
    sign: float = 1.0

    @property
    def limits(self) -> tuple[float, float]:
        return 0.0, np.inf

    def badness(self, sign: float) -> float:
        return 1.0

    def oriented(self, sign: float) -> "Deviation":
        return replace(self, sign=sign)

    def of_sorted(self, ordered: Array) -> Array:
        centred = ordered - ordered[..., :1]
        return np.asarray(self.sign * centred.std(axis=-1, ddof=min(ordered.shape[-1] - 1, 1)))

    def of_law(self, quantiles: Callable[[Array], Array]) -> float:
        first, second = (m.of_law(quantiles) for m in moments(float(quantiles(np.array([0.5]))[0])))
        return self.sign * float(np.sqrt(max(second - first**2, 0.0)))

    def of_moments(self, first: Array, second: Array, n: Array) -> Array:
        """From the `moments` of n values."""
        variance = np.maximum(second - np.square(first), 0) * n / np.maximum(n - 1, 1)
        return np.asarray(self.sign * np.sqrt(variance))

    def influence(self, values: Array, ordered: Array) -> Array:
        squares = np.square(values - ordered.mean(axis=-1, keepdims=True))
        deviation = self.of_sorted(ordered)[..., None]
        return np.asarray(squares / (2 * np.where(deviation == 0, np.inf, deviation)))


def moments(about: float) -> list[Expectation]:
    """The first two, about a value near the mean so that no digits are lost."""
    return [Expectation(f"moment {power}", partial(_power, about, power)) for power in (1, 2)]


def _power(about: float, power: int, values: Array) -> Array:
    return np.asarray((values - about) ** power)
