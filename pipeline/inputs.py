"""From an entry of a study's `inputs` to its distribution, reading the data that it names."""

import dataclasses
import hashlib
import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any, Literal, NamedTuple

import numpy as np
import pandas as pd
from pydantic import field_validator

from ..arrays import Array
from ..errors import NestriskError, suggest
from ..models.inputs import conjugate
from ..models.inputs.resampling import BayesianBootstrap, Bootstrap, Draws
from ..models.inputs.source import FromLaw, Source
from ..models.laws import Law
from ..storage.tables import ReadOptions, Table
from ..storage.tables.times import SECONDS
from .settings import Settings

_OWN_KEYS = {
    "exponential_rate": {"kind", "unit", "stamp_unit", "prior"},
    "poisson_rate": {"exposure", "prior"},
    "bernoulli": {"prior"},
    "normal": {"prior"},
    "lognormal": {"prior"},
    "bootstrap": {"family", "fixed"},
    "bayesian_bootstrap": set(),
    "draws": {"columns"},
}


class Reading(Settings):
    """How to read a table, wherever one is read."""

    column: str | int | None = None
    sheet: str | None = None
    encoding: str | None = None
    delimiter: str | None = None
    decimal: Literal[".", ","] | None = None
    header: int | None = None
    dayfirst: bool | None = None
    timezone: str | None = None
    skip_invalid: bool = False

    @field_validator("sheet", mode="before")
    @classmethod
    def _as_text(cls, given: Any) -> Any:
        return str(given) if isinstance(given, int) else given

    def options(self) -> ReadOptions:
        return ReadOptions(
            **{field.name: getattr(self, field.name) for field in dataclasses.fields(ReadOptions)}
        )


class _FromData(Reading):
    posterior: str
    data: Path | list[float]
    prior: dict[str, float] | None = None
    kind: Literal["gaps", "timestamps"] = "gaps"
    unit: str | None = None
    stamp_unit: str | None = None
    exposure: str | float = 1.0
    family: str | None = None
    fixed: dict[str, float] | None = None
    columns: dict[str, str] | list[str] | None = None

    @field_validator("data", mode="before")
    @classmethod
    def _as_a_list(cls, given: Any) -> Any:
        if not (hasattr(given, "tolist") or isinstance(given, str | Path | list | tuple)):
            raise ValueError(f"got {given!r}; give a file's path or a list of numbers.")
        return given if isinstance(given, str | Path) else _numbers(given)

    @field_validator("unit", "stamp_unit")
    @classmethod
    def _check_unit(cls, given: str | None) -> str | None:
        if given is not None and (given := given.lower().removesuffix("s")) not in SECONDS:
            raise ValueError(f"unknown unit. {suggest(given, SECONDS)}")
        return given


def _numbers(given: Any) -> list[float]:
    values = pd.to_numeric(np.ravel(given), errors="coerce").astype(float).reshape(np.shape(given))
    if values.ndim != 1 or not values.size or not np.isfinite(values).all():
        raise ValueError("it must be a list of finite numbers, with at least one.")
    return list(values.tolist())


class Input(NamedTuple):
    """A distribution, what was read for it, and the facts that its draws depend on."""

    source: Source
    summary: str
    identity: dict[str, str]


def load_input(name: str, entry: Mapping[str, Any], folder: Path) -> Input:
    if "distribution" in entry:
        law = Law.named(
            entry["distribution"], {k: x for k, x in entry.items() if k != "distribution"}
        )
        told = (
            f"{law.name}({', '.join(f'{float(x)!r}' for x in (*law.shapes, law.loc, law.scale))})"
        )
        return Input(FromLaw(name, law), "", {f"inputs.{name}": told})
    if "posterior" not in entry:
        wrong = next((key for key in entry if key not in _FromData.model_fields), None)
        hint = (
            f" {wrong!r} is unknown. {suggest(wrong, ['distribution', 'posterior'])}"
            if wrong
            else ""
        )
        raise NestriskError(f"give either distribution or posterior.{hint}")
    spec = _FromData(**_in_seconds(entry))
    if spec.posterior not in _OWN_KEYS:
        raise NestriskError(
            f"unknown posterior {spec.posterior!r}. {suggest(spec.posterior, _OWN_KEYS)}"
        )
    for key in sorted(
        spec.model_fields_set
        - {"posterior", "data", *Reading.model_fields, *_OWN_KEYS[spec.posterior]}
    ):
        raise NestriskError(f"{key} has no meaning for posterior: {spec.posterior}. Remove it.")
    table = _table(spec, folder)
    source, data = _fit(name, spec, table)
    span = (
        f"spanning {data[0].sum():.9g} {spec.unit or 'time unit'}s"
        if spec.posterior == "exponential_rate"
        else f"from {data[0].min():.6g} to {data[0].max():.6g}"
    )
    summary = (
        f"{name}: {len(table.rows):,} rows of {table.path.name} ({', '.join(table.names)}), "
        f"{span}; {source.fitted}"
    )
    choices = {
        "posterior": spec.posterior,
        "prior": spec.prior,
        "family": spec.family,
        "fixed": spec.fixed,
    }
    identity = {
        f"inputs.{name}.{key}": json.dumps(x, sort_keys=True)
        for key, x in choices.items()
        if x is not None
    }
    identity[f"inputs.{name}.data"] = hashlib.sha256(
        repr(source.names).encode() + np.array(data).tobytes()
    ).hexdigest()
    return Input(source, summary, identity)


def _in_seconds(entry: Mapping[str, Any]) -> Mapping[str, Any]:
    """Times and durations given from Python, as numbers whose unit is known."""
    data = entry.get("data")
    if not (
        isinstance(data, list | tuple | np.ndarray | pd.Series | pd.Index) and np.ndim(data) == 1
    ):
        return entry
    values = pd.Series(data)
    if values.dtype.kind not in "mM":
        return entry
    if entry["posterior"] != "exponential_rate" or (values.dtype.kind == "M") != (
        entry.get("kind") == "timestamps"
    ):
        raise NestriskError(
            "data holds times. Give exponential_rate durations, or dates with kind: timestamps; "
            "or convert them to numbers."
        )
    durations = values - values.min() if values.dtype.kind == "M" else values
    return {**entry, "data": durations.dt.total_seconds(), "stamp_unit": "second"}


def _table(spec: _FromData, folder: Path) -> Table:
    if isinstance(spec.data, list):
        return Table.of_values(np.array(spec.data))
    keys: list[Any] | None = [
        spec.column,
        *([spec.exposure] if isinstance(spec.exposure, str) else []),
    ]
    if spec.posterior == "draws" and spec.column is None:
        keys = list(spec.columns.values()) if isinstance(spec.columns, dict) else spec.columns
    return Table(folder / spec.data.expanduser(), keys, spec.options())


def _fit(name: str, spec: _FromData, table: Table) -> tuple[Source, list[Array]]:
    if spec.posterior == "exponential_rate":
        gaps = _gaps(spec, table)
        return conjugate.exponential_rate(name, gaps, spec.prior), [gaps]
    if spec.posterior == "draws":
        data = table.complete(*map(table.numbers, range(len(table.names))))
        names = list(spec.columns or (table.names if len(data) > 1 else [name]))
        for label in names:
            if not label.isidentifier():
                raise NestriskError(
                    f"The column {label!r} cannot name a parameter. Set columns: "
                    f"{{parameter: column}}."
                )
        return Draws(dict(zip(names, data, strict=True))), data
    values = table.outcomes() if spec.posterior == "bernoulli" else table.numbers()
    if spec.posterior == "poisson_rate":
        table.require(values, (values >= 0) & (values == np.round(values)), "is not a count")
        if isinstance(spec.exposure, str):
            exposure = table.numbers(1)
            table.require(exposure, exposure > 0, "is not an exposure above 0", 1)
        elif (exposure := np.full(len(values), spec.exposure))[0] <= 0:
            raise NestriskError(f"exposure must be above 0, but is {spec.exposure:g}.")
        data = table.complete(values, exposure)
        return conjugate.poisson_rate(name, data[0], data[1], spec.prior), data
    if spec.posterior == "bernoulli":
        table.require(values, (values == 0) | (values == 1), "is neither 0 nor 1")
    if spec.posterior == "lognormal":
        table.require(values, values > 0, "is not above 0, as lognormal data are")
    data = table.complete(values)
    if spec.posterior == "bernoulli":
        return conjugate.bernoulli(name, data[0], spec.prior), data
    if spec.posterior == "bayesian_bootstrap":
        return BayesianBootstrap(name, data[0]), data
    if spec.posterior != "bootstrap":
        return conjugate.Normal(name, data[0], spec.prior, spec.posterior == "lognormal"), data
    if spec.family is None:
        raise NestriskError("a bootstrap needs family, the name of a scipy.stats distribution.")
    return Bootstrap(name, data[0], spec.family, spec.fixed), data


def _gaps(spec: _FromData, table: Table) -> Array:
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
