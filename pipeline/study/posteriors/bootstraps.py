"""`bootstrap` and `bayesian_bootstrap`."""

from ....arrays import Array
from ....errors import NestriskError
from ....models.inputs import resampling
from ....models.inputs.source import Source
from ....storage.tables import Table
from .base import Posterior


class Bootstrap(Posterior):
    family: str | None = None
    fixed: dict[str, float] | None = None

    identifying = ("family", "fixed")

    def fit(self, name: str, table: Table) -> tuple[Source, list[Array]]:
        data = table.complete(table.numbers())
        if self.family is None:
            raise NestriskError("a bootstrap needs family, the name of a scipy.stats distribution.")
        return resampling.Bootstrap(name, data[0], self.family, self.fixed), data


class BayesianBootstrap(Posterior):
    def fit(self, name: str, table: Table) -> tuple[Source, list[Array]]:
        data = table.complete(table.numbers())
        return resampling.BayesianBootstrap(name, data[0]), data
