"""The two ways of learning about the mean response share this interface."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple, Protocol, Self

from ..arrays import Array
from .batches import Batched
from .empirical import Empirical
from .estimate import Estimate
from .measures.base import Measure
from .metamodel.pool import Pool
from .metamodel.regression import Metamodel
from .sample import Plain, Sample


class Joint(NamedTuple):
    """Several figures with what a covariance can be made from: their `estimates` by batch, and,
    where there are such, influence values (..., d, scenario) or draws of the error (..., d, draw).
    `bias_bound`, (..., d), counts as one more standard error.
    """

    estimates: Batched
    size: int
    influence: Array | None = None
    draws: Array | None = None
    bias_bound: Array | None = None


class Population(NamedTuple):
    """Scenarios that represent the inputs' distribution.

    `scores` is (input, scenario). `values`, (..., scenario), are their mean responses plus
    independent errors whose mean variance is `noise`, (...).
    """

    scores: Array
    values: Array
    noise: Array


class MeanResponse(Protocol):
    """A sample's simulated means, corrected for their noise, or a surface fitted to them."""

    @classmethod
    def of(cls, sample: Sample, debias: str, pool: Pool | None) -> Self: ...

    @classmethod
    def of_leads(
        cls, options: Sample, base: int, computed: dict[str, Plain], debias: str, pool: Pool | None
    ) -> Iterator[Self]:
        """Of how far each row trails the best of the others, some rows at a time.

        `computed` has the measures of `leads.lead_sums`, if the sample is a part of a larger one.
        """

    @property
    def distribution(self) -> Empirical:
        """The values that stand for the distribution of the mean response."""

    @property
    def metamodel(self) -> Metamodel:
        """A regression on the inputs, of `fitted_sample`."""

    @property
    def fitted_sample(self) -> Sample: ...

    @property
    def population(self) -> Population: ...

    def estimate(self, measure: Measure) -> Estimate: ...

    def quantile(self, level: float) -> Estimate:
        """A quantile that the study did not ask for, with the default correction for noise."""

    def central_differences(self, measures: Sequence[Measure], up: Sample, down: Sample) -> Joint:
        """Half the change in each measure from `down` to `up`, which lie to either side of this.

        Quantiles and probabilities are smoothed, by `gradients.differences.smoothed`.
        """
