"""Labelled results: building them, and their form in a store."""

import importlib.metadata
import json
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from ...arrays import Array
from ...errors import warn
from ...estimators.flags import Reason, in_words
from ..cluster.progress import in_notebook
from ..study.analysis import Analysis
from ..study.baseline import position
from ..study.variables import COMPARISONS, VARIABLES
from .method_keyword import allow_selection_by_method

allow_selection_by_method()


def labelled(
    figures: Mapping[str, Array],
    sweep: Mapping[str, list[Any]],
    analysis: Analysis,
    *,
    wrt: Sequence[str] = (),
    inputs: Sequence[str] = (),
    table: Mapping[str, tuple[tuple[str, ...], str]] = VARIABLES | COMPARISONS,
) -> xr.Dataset:
    """A Dataset from variables whose leading axis runs through the sweep's points.

    With a list of outputs, those are the sweep's last key.
    """
    sweep = {**sweep, **analysis.output_dimension}
    shape = tuple(map(len, sweep.values()))
    variables, reasons = {}, dict[str, tuple[Reason, ...]]()
    for name, (dims, meaning) in table.items():
        if (values := figures.get(name)) is not None:
            if name.endswith("reason"):
                reasons |= {in_words(each): each for each in set(values.flat) if each}
                values = np.asarray(np.frompyfunc(in_words, 1, 1)(values))
            variables[name] = (
                (*sweep, *dims),
                values.reshape(shape + values.shape[1:]),
                {"long_name": meaning},
            )
    measures = analysis.labels
    labels = {
        **sweep,
        "method": analysis.methods,
        "measure": measures,
        "measure_other": measures,
        "wrt": list(wrt),
        "wrt_other": list(wrt),
        "source": [*inputs, "interactions", "inner noise"],
        "batch": list(range(analysis.batches)),
    }
    used = {dim for dims, _, _ in variables.values() for dim in dims}
    attrs: dict[str, Any] = {
        "confidence": analysis.confidence,
        "batches": analysis.batches,
        "debias": analysis.debias,
        "tail": analysis.tail,
    }
    attrs |= {"baseline": json.dumps(_at_baseline(analysis, sweep))} if analysis.baseline else {}
    # The flags behind each reason's text, by which a report can group those of one kind.
    attrs |= {"flags": json.dumps(reasons, sort_keys=True)} if reasons else {}
    return xr.Dataset(
        variables,
        {dim: as_coordinate(values) for dim, values in labels.items() if dim in used},
        {**attrs, "nestrisk": importlib.metadata.version("nestrisk")},
    )


def announced(result: xr.Dataset) -> xr.Dataset:
    """A notebook shows a result folded up, so there an unreliable interval raises a warning."""
    names = [name for name in result if str(name).endswith("reason")] if in_notebook() else []
    if reasons := [reason for name in names for reason in result[name].values.flat if reason]:
        warn(
            f"Some intervals are unreliable. The first reason: {reasons[0]}. "
            "nestrisk.summary(result) shows them all."
        )
    return result


def _at_baseline(analysis: Analysis, sweep: Mapping[str, list[Any]]) -> dict[str, Any]:
    """The baseline, in the result's own labels."""
    given = analysis.baseline or {}
    return {name: sweep[name][position(name, value, sweep)] for name, value in given.items()}


def as_coordinate(values: Sequence[Any]) -> Array:
    """Text as objects, which Zarr and netCDF both store as plain strings."""
    array = np.array(values)
    return array.astype(object) if array.dtype.kind == "U" else array


def to_record(result: xr.Dataset) -> dict[str, Any]:
    record = result.to_dict(data="list")
    for section in ("coords", "data_vars"):
        for name, entry in record[section].items():
            entry["dtype"] = (
                "object" if result[name].dtype.kind not in "biuf" else str(result[name].dtype)
            )
    return record


def from_record(record: dict[str, Any]) -> xr.Dataset:
    for section in ("coords", "data_vars"):
        for entry in record[section].values():
            entry["data"] = np.array(entry["data"], dtype=entry.pop("dtype"))
    return xr.Dataset.from_dict(record)
