"""`exponential_rate`: the rate of arrivals, from their times or the gaps between them."""

from collections.abc import Mapping
from typing import Any, Literal

import numpy as np
import pandas as pd
from pydantic import field_validator

from ....arrays import Array
from ....errors import NestriskError, suggest
from ....models.inputs import conjugate
from ....models.inputs.source import Source
from ....storage.tables import Table
from ....storage.tables.times import SECONDS
from .base import Conjugate


class ExponentialRate(Conjugate):
    kind: Literal["gaps", "timestamps"] = "gaps"
    unit: str | None = None
    stamp_unit: str | None = None

    @field_validator("unit", "stamp_unit")
    @classmethod
    def _check_unit(cls, given: str | None) -> str | None:
        if given is not None and (given := given.lower().removesuffix("s")) not in SECONDS:
            raise ValueError(f"unknown unit. {suggest(given, SECONDS)}")
        return given

    @classmethod
    def from_times(cls, entry: Mapping[str, Any], times: pd.Series) -> Mapping[str, Any]:
        dated = times.dtype.kind == "M"
        if dated != (entry.get("kind") == "timestamps"):
            return super().from_times(entry, times)
        durations = times - times.min() if dated else times
        return {**entry, "data": durations.dt.total_seconds(), "stamp_unit": "second"}

    def fit(self, name: str, table: Table) -> tuple[Source, list[Array]]:
        gaps = _gaps(self, table)
        return conjugate.exponential_rate(name, gaps, self.prior), [gaps]

    def extent(self, data: Array) -> str:
        return f"spanning {data.sum():.9g} {self.unit or 'time unit'}s"


def _gaps(spec: ExponentialRate, table: Table) -> Array:
    """The times between arrivals, in the study's unit."""
    stamped, written_in = spec.kind == "timestamps", spec.stamp_unit
    if table.holds_times():
        values, written_in = table.times() if stamped else table.durations(), "second"
        if not stamped and np.isnan(values).all():
            raise NestriskError(f"{table.path} holds dates, not gaps. Set kind: timestamps.")
    else:
        values = table.numbers()
        if stamped and not written_in and spec.unit is not None:
            _check_not_dates(values, spec.unit, table)
    if written_in and spec.unit is None:
        raise NestriskError(
            f"{table.path} holds times, so set unit to say what the rate is per: "
            f"{', '.join(SECONDS)}."
        )
    if not stamped:
        table.require(values, values >= 0, "is a negative gap")
    (values,) = table.complete(values)
    if stamped and len(values) < 2:
        raise NestriskError(f"{table.path} has one timestamp, and a rate needs at least two.")
    gaps = np.diff(np.sort(values)) if stamped else values
    return gaps * SECONDS[written_in] / SECONDS[spec.unit] if written_in and spec.unit else gaps


def _check_not_dates(values: Array, unit: str, table: Table) -> None:
    """Numbers are taken to count `unit`, unless they look like dates that count something else."""
    for kind, counts, low, high in (
        ("Unix times", "second", 9e8, np.inf),
        ("spreadsheet dates", "day", 3e4, 6e4),
    ):
        if unit != counts and not ((values < low) | (values > high)).any():
            raise NestriskError(
                f"{table.path} looks like {kind}, while unit is {unit}. Set stamp_unit to what "
                "the numbers count."
            )
