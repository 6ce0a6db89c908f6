"""Measures of a sample with importance weights, each as the mean of its influence values.

The weights are divided by their sum. An estimate's error is then, to first order, the mean over
the rows of weight times centred influence, so whatever gives an interval for a mean gives one here.
A quantile's comes from that of the probability beyond it, which is known as Woodruff's method.
"""

import numpy as np

from ..arrays import Array
from ..caching import cached_property
from ..errors import NestriskError
from .measures.base import Measure
from .measures.deviation import Deviation
from .measures.distortion import Distortion, or_mean
from .measures.expectation import Expectation

# Sums of weights that reach a level but for rounding have reached it.
_ROUNDING = 1e-12


class Weighted:
    def __init__(self, values: Array, weights: Array) -> None:
        if not weights.any():
            raise NestriskError("Every weight is 0. Name another column as weight.")
        self.values, self.shares = values, weights / weights.sum()
        self.order = (order := np.argsort(values, kind="stable"))[self.shares[order] > 0]
        self.ordered = values[self.order]

    @cached_property
    def levels(self) -> Array:
        """From 0 to 1: the share below each ordered value, and then all."""
        climb = np.r_[0, np.cumsum(self.shares[self.order])]
        return np.asarray(climb / climb[-1])

    def quantiles(self, levels: Array) -> Array:
        at = np.searchsorted(self.levels[1:], levels - _ROUNDING)
        return np.asarray(self.ordered[np.minimum(at, len(self.ordered) - 1)])

    def linearised(self, measure: Measure) -> tuple[float, Array]:
        """The estimate, and each row's part in its error. A quantile's parts are in probability."""
        if measure.is_quantile:
            estimate = float(self.quantiles(np.array(or_mean(measure).levels))[0])
            is_top = estimate == self.ordered[-1]
            influence = (self.values >= estimate if is_top else self.values > estimate) * 1.0
        elif isinstance(measure, Distortion):
            estimate, influence = self._distorted(measure)
        elif isinstance(measure, Expectation):
            estimate = float(self.shares @ (influence := measure.terms(self.values)))
        elif isinstance(measure, Deviation):
            squares = np.square(self.values - self.shares @ self.values)
            variance = self.shares @ squares / max(1 - self.shares @ self.shares, _ROUNDING)
            estimate = measure.sign * float(np.sqrt(variance))
            influence = squares / (2 * estimate or np.inf)
        else:
            raise NestriskError(
                f"{measure.label} has no form for weights. Ask for another measure."
            )
        return estimate, len(self.values) * self.shares * (influence - self.shares @ influence)

    def _distorted(self, measure: Distortion) -> tuple[float, Array]:
        masses = measure.masses(self.levels)
        slopes = masses / np.maximum(np.diff(self.levels), 1e-300)
        influence = np.zeros(len(self.values))
        influence[self.order] = np.cumsum(np.diff(self.ordered, prepend=self.ordered[0]) * slopes)
        pivot = self.ordered[masses.argmax()]
        return float(pivot + masses @ (self.ordered - pivot)), influence

    def bearing(self, measure: Measure) -> float:
        """How many equal rows the weights in the measure's tail are worth, by Kish's formula."""
        level = (measure.levels_in(self.ordered) or (0.0,))[0]
        if not isinstance(measure, Distortion) or measure.is_mean:
            level = 0.0
        tail = self.levels[1:] > level if level >= 0.5 or not level else self.levels[:-1] < level
        shares = self.shares[self.order][tail]
        return float(shares.sum() ** 2 / (shares @ shares))
