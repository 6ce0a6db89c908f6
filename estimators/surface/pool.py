"""Scenarios that stand for the inputs' distribution, and cost no simulation."""

from dataclasses import dataclass

import numpy as np

from ...arrays import Array
from ...caching import cached_property
from ..nested.polynomial import normal_scores

#: A pool is this many independent parts, whose scatter shows the pool's own error.
PARTS = 8
_KNOTS = 256


@dataclass(frozen=True)
class Pool:
    """`inputs` is (input, scenario)."""

    inputs: Array

    @cached_property
    def scores(self) -> Array:
        return self.scores_of(self.inputs)

    def scores_of(self, inputs: Array) -> Array:
        """Normal scores, in single precision, which halves the time that a fit's terms take."""
        return normal_scores(inputs, self.inputs, _KNOTS).astype(np.float32)
