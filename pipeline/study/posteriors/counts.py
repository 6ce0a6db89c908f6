"""`poisson_rate` and `bernoulli`: a rate from counts, and a probability from outcomes."""

from typing import Any

import numpy as np

from ....arrays import Array
from ....errors import NestriskError, warn
from ....models.inputs import conjugate
from ....models.inputs.source import Source
from ....storage.tables import Table
from .base import Conjugate

_EXPOSURE = "exposures?|(person|policy|earned)years|policies|(hours|days)(observed|open)?"


class PoissonRate(Conjugate):
    exposure: str | float = 1.0

    def file_columns(self) -> list[Any]:
        return [self.column, *([self.exposure] if isinstance(self.exposure, str) else [])]

    def fit(self, name: str, table: Table) -> tuple[Source, list[Array]]:
        counts = table.numbers()
        table.require(counts, (counts >= 0) & (counts == np.round(counts)), "is not a count")
        if isinstance(self.exposure, str):
            exposure = table.numbers(1)
            table.require(exposure, exposure > 0, "is not an exposure above 0", 1)
        elif (exposure := np.full(len(counts), self.exposure))[0] <= 0:
            raise NestriskError(f"exposure must be above 0, but is {self.exposure:g}.")
        named = (
            []
            if "exposure" in self.model_fields_set
            else table.sheet.called(_EXPOSURE, table.picked)
        )
        for column in (table.sheet.names[at] for at in named[:1]):
            warn(
                f"{table.sheet.label}: each count was taken to be for one unit of time. If "
                f"{column} is its exposure, set exposure: {column}."
            )
        data = self.checked(table, counts, exposure)
        return conjugate.poisson_rate(name, data[0], data[1], self.prior), data


class Bernoulli(Conjugate):
    def fit(self, name: str, table: Table) -> tuple[Source, list[Array]]:
        data = table.complete(table.outcomes())
        return conjugate.bernoulli(name, data[0], self.prior), data
