"""`bootstrap` and `bayesian_bootstrap`."""

from typing import Any

from ....arrays import Array
from ....errors import NestriskError
from ....models.inputs import bootstrap, resampling
from ....models.inputs.source import Source
from ....storage.tables import Table
from .base import Grouped, Posterior
from .censoring import Censored


class Bootstrap(Censored, Grouped):
    family: str | None = None
    fixed: dict[str, float] | None = None

    identifying = ("family", "fixed")

    def file_columns(self) -> list[Any]:
        return [self.column, *self.censoring_columns()]

    def fit(self, name: str, table: Table) -> tuple[Source, list[Array]]:
        data = self.with_censoring(table, table.numbers())
        if self.family is None:
            raise NestriskError("a bootstrap needs family, the name of a scipy.stats distribution.")
        return bootstrap.Bootstrap(name, data[0], self.family, self.fixed, *data[1:]), data


class BayesianBootstrap(Posterior):
    def fit(self, name: str, table: Table) -> tuple[Source, list[Array]]:
        data = self.checked(table, table.numbers())
        return resampling.BayesianBootstrap(name, data[0]), data
