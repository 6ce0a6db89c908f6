"""What every interval method provides."""

import abc
from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import numpy as np

from ...arrays import Array
from ..estimate import Estimate, batched
from ..flags import Flag
from ..intervals import Spread
from ..margins import possible_range
from ..nested.debias import SimulatedMeans
from ..paired import Errors
from ..response import Joint, MeanResponse


class Interval(NamedTuple):
    """The bounds of some estimates, each (..., measure), and their covariance."""

    spread: Spread
    lower: Array
    upper: Array


def each(estimates: Sequence[Estimate], name: str) -> Array:
    """One attribute, (...), of every estimate, as (..., measure)."""
    return np.stack([np.broadcast_to(getattr(x, name), x.rows) for x in estimates], axis=-1)


@dataclass(frozen=True)
class Method(abc.ABC):
    """`through` is the random input in a label such as `glr(x1)`. `batches` is set if it was given.

    A method needs only a `covariance`, which gives a symmetric interval.
    """

    name: str
    through: str | None = None
    confidence: float = 0.95
    batches: int | None = None

    #: What gives the estimates. The methods that have the same share one set of them.
    response: ClassVar[type[MeanResponse]] = SimulatedMeans
    #: Whether the covariance comes from batches, and a region takes Hotelling's threshold.
    uses_batches: ClassVar[bool] = False
    #: Whether the covariance comes from influence values.
    uses_influence: ClassVar[bool] = False
    #: Whether the model must supply a density, by the gradient estimator of the same name.
    uses_model: ClassVar[bool] = False
    #: Whether it takes the inputs' distribution from a pool, and so can read chosen scenarios.
    uses_pool: ClassVar[bool] = False
    #: Whether the bounds allow for skew, ties and thin tails, and the batches for dependence.
    adjusts: ClassVar[bool] = False
    has_covariance: ClassVar[bool] = True
    quantiles_only: ClassVar[bool] = False

    @property
    def label(self) -> str:
        return f"{self.name}({self.through})" if self.through else self.name

    @property
    def symmetric(self) -> "Method":
        """The method that has this one's covariance and a symmetric interval, as gradients do."""
        return self

    @abc.abstractmethod
    def covariance(self, joint: Joint) -> Spread: ...

    def joint(self, estimates: Sequence[Estimate]) -> Joint:
        return Joint(batched(estimates), estimates[0].size)

    def margins(self, estimates: Sequence[Estimate]) -> tuple[Spread, Array]:
        """The covariance with the bias bounds, and the margins of error, (side, ..., measure)."""
        spread = self.covariance(self.joint(estimates)).widened(each(estimates, "bias_bound"))
        return spread, np.array([spread.margin(self.confidence)] * 2)

    def interval(self, estimates: Sequence[Estimate]) -> Interval:
        spread, margins = self.margins(estimates)
        limits = np.multiply.outer([-np.inf, np.inf], np.ones(spread.centre.shape))
        for at, estimate in enumerate(estimates):
            margins[..., at] += 0.0 if estimate.bias_range is None else estimate.bias_range
            if self.adjusts and estimate.measure.is_quantile and estimate.sample.is_nested:
                limits[..., at] = possible_range(estimate.sample)
        centre = np.clip(spread.centre, *limits)
        lower, upper = np.clip([centre - margins[0], centre + margins[1]], *limits)
        return Interval(spread._replace(centre=centre), lower, upper)

    def refusals(self, estimate: Estimate) -> list[Flag]:
        """Why no row can have an interval for this measure. No other reason is then given."""
        return []

    def errors(self, estimates: Sequence[Estimate]) -> Errors:
        """For pairing rows with each other. By default the parts are the batches' deviations."""
        whole, batches = Method.joint(self, estimates).estimates
        parts = (batches.swapaxes(-1, -2) - whole[..., None]) / batches.shape[-2]
        return Errors(
            parts,
            0 * parts,
            np.full(whole.shape, batches.shape[-2]),
            each(estimates, "bias_bound"),
            np.zeros(whole.shape),
            np.zeros(whole.shape, dtype=bool),
            np.ones(whole.shape),
            np.zeros(whole.shape, dtype=bool),
            np.zeros(whole.shape),
        )

    def tail_per_batch(self, batches: int) -> float:
        """How many values in each batch must bear on a measure."""
        return 0.0
