"""What interval methods and diagnostics may ask of a sample."""

from collections.abc import Sequence
from typing import Protocol

from ..arrays import Array
from .batches import Estimates
from .extremes import Tail
from .flags import Flag
from .measures.base import Measure
from .nested.corrected import Ranks
from .segments import Segments
from .surface.estimate import Measured, Surface


class Evidence(Protocol):
    """Some trials of `n` scenarios each. Every array has a leading axis of trials."""

    measures: Sequence[Measure]
    n: int
    batches: int
    #: Whether the user chose `batches`, which no method may then change.
    batches_given: bool
    confidence: float
    is_nested: bool
    #: After debiasing, and the size of the bias that may remain.
    estimates: Estimates
    allowance: Array
    #: The scenario means as they came and sorted, or an evenly spaced part of a very large sample.
    means: Array
    ordered: Array
    #: (side, trial, measure): the order statistics that enclose each quantile, or NaN.
    exact_bounds: Array
    #: Whether the means carry no inner noise, and for each measure whether it has too much.
    noiseless: Array
    noise_flags: Sequence[Sequence[Flag]]

    @property
    def surface(self) -> Surface:
        """The first trial's response surface."""

    @property
    def of_surface(self) -> Measured:
        """Its measures."""

    def influence(self) -> Array:
        """(trial, measure, scenario), for the scenarios in `means`."""

    def segments(self, row: int) -> Segments:
        """One measure's influence values, summed; for a single-layer quantile, up to a factor."""

    def wider_tail(self, row: int) -> Segments:
        """The visits to a wider tail than one measure's, which many measures share."""

    def tails(self, row: int) -> tuple[Tail, Tail]:
        """The lower and upper tails of the means, as one measure feels them."""

    def has_atom(self, row: int) -> Array:
        """By trial, whether many equal values lie at a quantile."""

    def ranks(self, row: int) -> Ranks:
        """The values whose order statistics carry one measure's sampling error."""

    def is_ranked(self, row: int) -> bool:
        """Whether the first trial's estimate of a measure ranks scenarios by their inputs."""

    def density(self, method: str) -> Estimates:
        """The density at each quantile, as the model gives it for this method."""
