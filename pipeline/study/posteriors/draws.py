"""`draws`: ready-made joint draws, such as MCMC output."""

from pathlib import Path
from typing import Any

import numpy as np

from ....arrays import Array
from ....errors import NestriskError, suggest
from ....models.inputs import resampling
from ....models.inputs.source import Source
from ....storage.tables import Table
from .base import Posterior


class Draws(Posterior):
    data: Path | list[float] | dict[str, list[float]]  # type: ignore[assignment]
    columns: dict[str, str] | list[str] | None = None

    def table(self, folder: Path) -> Table:
        if not isinstance(self.data, dict):
            return super().table(folder)
        if len(set(map(len, self.data.values()))) != 1:
            raise NestriskError("the columns of data differ in length. Give each a value a draw.")
        names = self.file_columns() or list(self.data)
        for name in set(names) - self.data.keys():
            raise NestriskError(f"data has no column {name!r}. {suggest(name, self.data)}")
        return Table.of_columns({name: np.array(self.data[name]) for name in names})

    def inline(self, source: Source, data: list[Array]) -> dict[str, Any]:
        columns = {name: x.tolist() for name, x in zip(source.names, data, strict=True)}
        return {"posterior": "draws", "data": columns, "columns": list(columns)}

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
