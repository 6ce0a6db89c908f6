"""The measures of a threshold: above, below and excess."""

from dataclasses import dataclass, replace
from fractions import Fraction
from functools import partial

import numpy as np

from ...arrays import Array
from .base import Measure
from .distortion import Distortion, or_mean
from .expectation import Expectation


@dataclass(frozen=True)
class Threshold(Expectation):
    """The probability of one side of `at`."""

    at: float = 0.0

    @property
    def is_probability(self) -> bool:
        return True

    @property
    def limits(self) -> tuple[float, float]:
        return 0.0, 1.0 if self.is_probability else np.inf

    def badness(self, sign: float) -> float:
        return 1.0 if self.function(np.array(sign * np.inf)) else -1.0

    def levels_in(self, ordered: Array) -> tuple[float, ...]:
        n = len(ordered)
        rank = np.mean(
            [np.searchsorted(ordered, self.sign * self.at, s) for s in ("left", "right")]
        )
        return (float(np.clip(rank, 0.5, n - 0.5)) / n,)

    def proxy(self, ordered: Array) -> Distortion:
        """The distortion that an error in this sample moves as it moves this measure."""
        (level,) = self.levels_in(ordered)
        return Distortion.between(level, level)

    def moved_by(self, ordered: Array, shift: float) -> float:
        """The most that the measure changes when every value moves this far, either way."""
        each = self.of_sorted(ordered + np.array([[0], [shift], [-shift]]))
        return float(np.abs(each - each[0]).max())


@dataclass(frozen=True)
class Excess(Threshold):
    """The mean distance beyond `at` on the bad side, counting 0 for the rest."""

    @property
    def is_probability(self) -> bool:
        return False

    def proxy(self, ordered: Array) -> Distortion:
        """The mean of the thinner side. The other differs by the whole mean, which has no bias."""
        (level,) = self.levels_in(ordered)
        return Distortion.between(0, level) if level < 0.5 else Distortion.between(level, 1)

    def of_thinner_side(self, ordered: Array, shift: float = 0.0) -> float:
        side = 1 if self.levels_in(ordered)[0] >= 0.5 else -1
        return float(_beyond(self.sign * self.at, side, ordered + shift).mean())

    def moved_by(self, ordered: Array, shift: float) -> float:
        now, *moved = (self.of_thinner_side(ordered, own) for own in (0, shift, -shift))
        return max(abs(own - now) for own in moved)

    def oriented(self, sign: float) -> "Excess":
        return replace(self, sign=sign, function=partial(_beyond, self.at, sign))


def _beyond(at: float, sign: float, values: Array) -> Array:
    return np.asarray(np.maximum(sign * (values - at), 0.0))


def above(label: str, at: Fraction) -> Threshold:
    return Threshold(label, partial(np.less, float(at)), at=float(at))


def below(label: str, at: Fraction) -> Threshold:
    return Threshold(label, partial(np.greater, float(at)), at=float(at))


def excess(label: str, at: Fraction) -> Excess:
    return Excess(label, partial(_beyond, float(at), 1.0), at=float(at))


def as_distortion(measure: Measure, ordered: Array) -> Distortion:
    """A distortion that rests on the same part of this sample as the measure does."""
    return measure.proxy(ordered) if isinstance(measure, Threshold) else or_mean(measure)
