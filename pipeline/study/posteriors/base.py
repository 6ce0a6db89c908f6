"""What every posterior provides."""

import abc
from collections.abc import Mapping
from pathlib import Path
from typing import Any, ClassVar

import numpy as np
import pandas as pd
from pydantic import field_validator

from ....arrays import Array
from ....errors import NestriskError
from ....models.inputs.source import Source
from ....storage.tables import Table
from ..reading import Reading


class Posterior(Reading):
    """An entry of a study's `inputs` that names data. A subclass's fields are its own keys."""

    posterior: str
    data: Path | list[float]

    #: The keys that change the distribution without changing the data that `fit` returns.
    identifying: ClassVar[tuple[str, ...]] = ()

    @field_validator("data", mode="before")
    @classmethod
    def _as_a_list(cls, given: Any) -> Any:
        if isinstance(given, Mapping):
            return {name: _numbers(values) for name, values in given.items()}
        if not (hasattr(given, "tolist") or isinstance(given, str | Path | list | tuple)):
            raise ValueError(f"got {given!r}; give a file's path or a list of numbers.")
        return given if isinstance(given, str | Path) else _numbers(given)

    @classmethod
    def from_times(cls, entry: Mapping[str, Any], times: pd.Series) -> Mapping[str, Any]:
        """The entry with numbers in place of the dates or durations that Python gave."""
        raise NestriskError(
            "data holds times. Give exponential_rate durations, or dates with kind: timestamps; "
            "or convert them to numbers."
        )

    def file_columns(self) -> list[Any] | None:
        """The columns to read, or None for all."""
        return [self.column]

    def table(self, folder: Path) -> Table:
        if isinstance(self.data, list):
            return Table.of_columns({"data": np.array(self.data)})
        return Table(folder / self.data.expanduser(), self.file_columns(), self.options())

    @abc.abstractmethod
    def fit(self, name: str, table: Table) -> tuple[Source, list[Array]]:
        """The distribution of the input `name`, and the data that it rests on."""

    def inline(self, source: Source, data: list[Array]) -> dict[str, Any]:
        """This entry with the data that `fit` returned in place of its file."""
        keys = {key: getattr(self, key) for key in ("posterior", *self.identifying)}
        return {**keys, "data": data[0].tolist()}

    def extent(self, data: Array) -> str:
        return f"from {data.min():.6g} to {data.max():.6g}"


class Conjugate(Posterior):
    prior: dict[str, float] | None = None

    identifying = ("prior",)


def _numbers(given: Any) -> list[float]:
    values = pd.to_numeric(np.ravel(given), errors="coerce").astype(float).reshape(np.shape(given))
    if values.ndim != 1 or not values.size or not np.isfinite(values).all():
        raise ValueError("it must be a list of finite numbers, with at least one.")
    return list(values.tolist())
