"""What every measure provides."""

import abc
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from scipy import special

from ...arrays import Array
from ..empirical import Empirical


class Focus(NamedTuple):
    """A level near which inner noise or a poor fit can bias a measure; one for each row, or all.

    `height` is how far the values there move when a normal sample's deviation grows by 1, and at
    least 1. A focus `is_point` if the measure depends on that level alone, as a quantile does.
    """

    level: Array | float
    height: Array | float
    is_point: bool


class Measure(abc.ABC):
    """One number that sums up a distribution whose large values are the bad ones."""

    label: str

    @property
    def is_quantile(self) -> bool:
        return False

    @property
    def is_mean(self) -> bool:
        return False

    @property
    def is_probability(self) -> bool:
        return False

    @property
    def limits(self) -> tuple[float, float]:
        """The range of what the user is given."""
        return -np.inf, np.inf

    @property
    def parts(self) -> tuple[tuple[float, "Measure"], ...]:
        """The measures that are estimated, and the factors by which they add up to this one."""
        return ((1.0, self),)

    @abc.abstractmethod
    def of(self, distribution: Empirical) -> Array:
        """The measure of each row, (...)."""

    @abc.abstractmethod
    def of_law(self, quantiles: Callable[[Array], Array]) -> float:
        """The measure of the distribution that has this quantile function."""

    @abc.abstractmethod
    def influence(self, distribution: Empirical) -> Array:
        """The influence function at each value, (..., n). Its constant matters only to ratios."""

    def slopes(self, distribution: Empirical) -> Array:
        """The measure's derivative in each value, smoothed over its neighbours, (..., n)."""
        raise NotImplementedError

    def foci(self, distribution: Empirical) -> list[Focus]:
        """Where the measure is not linear in the values, so that errors in them can bias it."""
        return [Focus(0.5, 1.0, False)]

    def moved_by(self, distribution: Empirical, shift: Array) -> Array:
        """The most that the measure changes when the values at its foci move by `shift`."""
        return shift

    def side(self, distribution: Empirical) -> int:
        """The end from which likelihood ratios are counted: 1 for the top, -1 for the bottom, and 0
        if they are to be divided by their sum.
        """
        return 1

    def tail_share(self, n: int) -> float:
        """The share of a sample of n that the estimate in effect rests on."""
        return 1.0

    def badness(self, sign: float) -> float:
        """1 if a larger value is worse for the user, or else -1. `sign` is the output's."""
        return sign

    def oriented(self, sign: float) -> "Measure":
        """The measure to take of sign × Z, so that sign × its value is what the user is given."""
        return self


def evaluate(values: Array | Empirical, measures: Sequence[Measure]) -> Array:
    """The measures, (..., measure), of a distribution or of equally weighted values, (..., n)."""
    whole = values if isinstance(values, Empirical) else Empirical(values)
    return np.stack([x.of(whole.facing(x.side(whole))) for x in measures], axis=-1)


def thinnest_tail(measures: Sequence[Measure]) -> tuple[float, Measure]:
    """The least share of a sample of the usual size that any of these rests on, and which."""
    return min(((m.tail_share(10_000), m) for m in measures), key=lambda pair: pair[0])


def fine_levels(extra: Sequence[float] = ()) -> Array:
    """Levels from 0 to 1, evenly spaced in normal scores, for integrating a quantile function."""
    return np.unique(np.r_[0, special.ndtr(np.linspace(-7.5, 7.5, 30_001)), extra, 1])
