"""What every measure provides."""

import abc
from collections.abc import Callable, Sequence

import numpy as np
from scipy import special

from ...arrays import Array

# Slopes are taken over this share of a standard deviation, each way.
_NUDGE = 0.1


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
    def of_sorted(self, ordered: Array) -> Array:
        """The measure of samples sorted along the last axis, which goes."""

    @abc.abstractmethod
    def of_law(self, quantiles: Callable[[Array], Array]) -> float:
        """The measure of the distribution that has this quantile function."""

    @abc.abstractmethod
    def influence(self, values: Array, ordered: Array) -> Array:
        """Each value's influence on the measure, up to a constant. `ordered` is them, sorted."""

    def slopes(self, ordered: Array) -> Array:
        """How the measure moves with each of some sorted values, smoothed over their neighbours."""
        step = _NUDGE * float(ordered.std()) or 1.0
        up, down = (self.influence(ordered + side * step, ordered) for side in (1, -1))
        return np.asarray((up - down) / (2 * step * len(ordered)))

    def levels_in(self, ordered: Array) -> tuple[float, ...]:
        """The levels of a sample at which unseen scatter would bias the measure."""
        return (0.5,)

    def tail_share(self, n: int) -> float:
        """The share of a sample of n that the estimate in effect rests on."""
        return 1.0

    def badness(self, sign: float) -> float:
        """1 if a larger value is worse for the user, or else -1. `sign` is the output's."""
        return sign

    def oriented(self, sign: float) -> "Measure":
        """The measure to take of sign × Z, so that sign × its value is what the user is given."""
        return self


def evaluate(ordered: Array, measures: Sequence[Measure]) -> Array:
    """Each measure of samples sorted along the last axis, which becomes the measure axis."""
    out = np.empty((*ordered.shape[:-1], len(measures)))
    for column, measure in enumerate(measures):
        out[..., column] = measure.of_sorted(ordered)
    return out


def measures_of(measures: Sequence[Measure]) -> Callable[[Array], Array]:
    """`evaluate` for samples in any order."""
    return lambda values: evaluate(np.sort(values, axis=-1), measures)


def thinnest_tail(measures: Sequence[Measure]) -> tuple[float, Measure]:
    """The least share of a sample of the usual size that any of these rests on, and which."""
    return min(((own.tail_share(10_000), own) for own in measures), key=lambda pair: pair[0])


def influence(sample: Array, measures: Sequence[Measure]) -> Array:
    """Each value's influence on each measure, up to a constant: (..., n) to (..., d, n)."""
    ordered = np.sort(sample, axis=-1)
    return np.stack([measure.influence(sample, ordered) for measure in measures], axis=-2)


def fine_levels(extra: Sequence[float] = ()) -> Array:
    """Levels from 0 to 1, evenly spaced in normal scores, for integrating a quantile function."""
    return np.unique(np.r_[0, special.ndtr(np.linspace(-7.5, 7.5, 30_001)), extra, 1])
