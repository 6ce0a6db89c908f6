"""What every interval method provides."""

import abc
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import numpy as np

from ...arrays import Array
from ..batches import Estimates
from ..evidence import Evidence
from ..flags import Flag
from ..intervals import Spread
from ..measures.base import Measure
from ..paired import Errors


class Interval(NamedTuple):
    """Bounds by trial and measure. `flags` holds the method's own, by the measure's position."""

    spread: Spread
    lower: Array
    upper: Array
    flags: Mapping[int, Sequence[Flag]] = {}

    @classmethod
    def symmetric(cls, spread: Spread, confidence: float) -> "Interval":
        return cls(spread, *spread.bounds(confidence))


@dataclass(frozen=True)
class Method(abc.ABC):
    """`through` is the random input in a label such as `glr(x1)`."""

    name: str
    through: str | None = None

    #: Whether the covariance comes from batches, and a region takes Hotelling's threshold.
    uses_batches: ClassVar[bool] = False
    #: Whether the model must supply a density, by the gradient estimator of the same name.
    uses_model: ClassVar[bool] = False
    #: Whether it measures a response surface, and so judges its intervals by itself.
    uses_surface: ClassVar[bool] = False
    #: Whether the bounds allow for skew, ties and thin tails, and the batches for dependence.
    adjusts: ClassVar[bool] = False
    has_covariance: ClassVar[bool] = True
    quantiles_only: ClassVar[bool] = False

    @property
    def label(self) -> str:
        return f"{self.name}({self.through})" if self.through else self.name

    @abc.abstractmethod
    def interval(self, evidence: Evidence) -> Interval:
        """The interval of every measure."""

    def refusal(self, evidence: Evidence, measure: Measure) -> str:
        """Why there is no interval for this measure, or an empty string."""
        if self.quantiles_only and not measure.is_quantile:
            return f"{self.label} gives intervals for var only; use sectioning"
        return ""

    def errors(self, evidence: Evidence, interval: Interval) -> Errors:
        """The first trial's errors, for pairing with another sample's. By default, its batches'."""
        (whole,), (batches,) = evidence.estimates
        counts = np.full(len(whole), len(batches))
        return Errors((batches - whole).T / len(batches), np.ravel(evidence.allowance), counts)

    def gradient(self, estimates: Estimates, influence: Callable[[], Array], n: int) -> Spread:
        """The covariance of gradients, if the method has one."""
        return Spread.unknown(estimates.whole)

    def tail_per_batch(self, batches: int) -> float:
        """How many values in each batch must bear on a measure."""
        return 0.0
