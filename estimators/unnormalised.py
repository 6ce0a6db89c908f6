"""The distribution that likelihood ratios give, which are not divided by their sum."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from ..arrays import Array, ratio
from ..caching import cached_property
from .criteria import FEW
from .empirical import LEAST_IN_WINDOW, LEAST_LEVEL, Empirical, Window, search
from .weights import Weighting, normalised

# A window reaches this far each way in normal scores, and so holds most of a well-aimed sample.
_HALF_WINDOW = 0.7
# The slope of the quantile function is taken between odds that are this many times smaller and
# larger. Those differ by far more than the error in a usable estimate of a probability.
_ODDS = 1.6


def distribution_of(
    values: Array, weights: Array | None, weighting: Weighting, side: int = 1
) -> Empirical:
    """Of `values`, (..., n), with `weights`, (n,). `side` is as in `Unnormalised.facing`."""
    if weights is None or weighting is Weighting.RELATIVE:
        return Empirical(values, normalised(weights))
    return Unnormalised(values, weights, weighting is Weighting.BOUNDED).facing(side)


def counted_from(side: int, shares: Array) -> Array:
    """(..., n + 1): the levels between ascending values, whose `shares` need not add up to 1.

    They are exact at the top if `side` is 1, and at the bottom if it is -1. Whatever the shares
    lack of 1, or have beyond it, falls to the other end.
    """
    levels = np.cumsum(np.insert(shares[..., ::-side], 0, 0.0, axis=-1), axis=-1).clip(max=1)
    levels[..., -1] = 1
    return np.asarray(1 - levels[..., ::-1] if side > 0 else levels)


@dataclass(frozen=True, eq=False)
class Unnormalised(Empirical):
    """The distribution in which P(Z > z) is the mean of w 1{Z > z}, for likelihood ratios w.

    Their sum rests on the few scenarios that lie outside the tail, and dividing by it would pass
    its error on to the tail. See Glynn, "Importance Sampling for Monte Carlo Estimation of
    Quantiles". With a `side` of -1, the same holds for P(Z ≤ z).
    """

    is_bounded: bool = False
    side: int = 1

    is_normalised = False

    def facing(self, side: int) -> Empirical:
        """Counted from the top for 1, and from the bottom for -1. For 0 it is normalised."""
        if not side:
            return Empirical(self.values, normalised(self.weights))
        return self if side == self.side else replace(self, side=side)

    @cached_property
    def edges(self) -> Array:
        assert self.ordered_weights is not None
        return counted_from(self.side, self.ordered_weights / self.n)

    @cached_property
    def median(self) -> Array:
        """The scenario, (..., 1), at the median of the normalised distribution."""
        middle = self.facing(0).positions(np.array([0.5]))
        return np.take_along_axis(self.order, middle, axis=-1)

    def mean(self, terms: Array) -> Array:
        return np.asarray(super().mean(terms) / super().mean(np.ones(self.n)))

    def baseline(self, terms: Array) -> Array:
        """Bounded ratios have a mean of 1, so only departures from the usual term need them."""
        if not self.is_bounded:
            return super().baseline(terms)
        return np.take_along_axis(terms, self.median, axis=-1)

    def expectation(self, terms: Array) -> Array:
        baseline = self.baseline(terms)
        return np.asarray(baseline[..., 0] + self.weighted(terms - baseline).mean(axis=-1))

    def from_far_end(self, influence: Array) -> Array:
        far = self.order[..., :1] if self.side > 0 else self.order[..., -1:]
        return np.asarray(1.0 * influence - np.take_along_axis(influence, far, axis=-1))

    def errors(self, influence: Array) -> Array:
        terms = self.weighted(influence)
        return np.asarray(terms - terms.mean(axis=-1, keepdims=True))

    def positions(self, levels: Array) -> Array:
        return np.asarray(np.clip(search(self.edges, levels) - 1, 0, self.n - 1))

    def level_of(self, value: float) -> Array:
        return np.asarray(super().level_of(value).clip(LEAST_LEVEL, 1 - LEAST_LEVEL))

    def spaced_scores(self, count: int) -> Array:
        """They are those of evenly spaced ranks, as the sample may lie anywhere."""
        ranks = (np.arange(count) + 0.5) * self.n // count
        return np.asarray(special.ndtri(self.middle_levels[..., ranks.astype(int)]))

    def band(self, level: Array | float) -> Array:
        odds = np.asarray(special.logit(level))[..., None] + np.log([1 / _ODDS, _ODDS])
        return np.asarray(special.expit(odds).clip(LEAST_LEVEL, 1 - LEAST_LEVEL))

    def window(
        self, level: Array | float, population: Empirical | None = None, share: Array | float = 1.0
    ) -> Window:
        """The weights fall steeply across it, so each is divided by the mean of its neighbours'.

        Scenarios of one rank then count in the right proportions, and all ranks count alike.
        """
        reach = np.multiply.outer(share * np.ones(self.rows), [-1, 0, 1]) * _HALF_WINDOW
        scores = np.asarray(special.ndtri(level))[..., None] + reach
        low, at, high = np.moveaxis(self.positions(special.ndtr(scores)), -1, 0)
        ends = (
            np.minimum(low, at - LEAST_IN_WINDOW // 2),
            np.maximum(high, at + LEAST_IN_WINDOW // 2),
        )
        return self.of_ranks(np.stack(ends, axis=-1).clip(0, self.n - 1), self._levelled)

    @cached_property
    def _levelled(self) -> Array:
        assert self.ordered_weights is not None
        starts = np.arange(0, self.n, max(self.n // (FEW * FEW), FEW))
        sizes = np.diff(starts, append=self.n)
        usual = np.add.reduceat(self.ordered_weights, starts, axis=-1) / sizes
        return ratio(self.ordered_weights, usual.repeat(sizes, axis=-1), 1.0)
