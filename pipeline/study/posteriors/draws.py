"""`draws`: ready-made joint draws, such as MCMC output."""

from typing import Any

from ....arrays import Array
from ....errors import NestriskError
from ....models.inputs import resampling
from ....models.inputs.source import Source
from ....storage.tables import Table
from .base import Posterior


class Draws(Posterior):
    columns: dict[str, str] | list[str] | None = None

    def file_columns(self) -> list[Any] | None:
        if self.column is not None:
            return [self.column]
        return list(self.columns.values()) if isinstance(self.columns, dict) else self.columns

    def fit(self, name: str, table: Table) -> tuple[Source, list[Array]]:
        data = table.complete(*map(table.numbers, range(len(table.names))))
        names = list(self.columns or (table.names if len(data) > 1 else [name]))
        for label in names:
            if not label.isidentifier():
                raise NestriskError(
                    f"The column {label!r} cannot name a parameter. Set columns: "
                    "{parameter: column}."
                )
        return resampling.Draws(dict(zip(names, data, strict=True))), data
