"""A result as rows: flat records for programs, and rounded tables for people."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

_OWN_DIMS = {
    "method",
    "measure",
    "wrt",
    "source",
    "bin",
    "batch",
    "design",
    "measure_other",
    "wrt_other",
}


class Readable(NamedTuple):
    title: str
    header: list[str]
    rows: list[list[str]]


def sweep_dims(result: xr.Dataset) -> list[str]:
    main = next((result[name] for name in ("estimate", "coverage") if name in result), None)
    return [] if main is None else [str(dim) for dim in main.dims if dim not in _OWN_DIMS]


def _records(result: xr.Dataset, dims: Sequence[str]) -> list[dict[str, Any]]:
    """One record for each combination of `dims`, with the variables that have no other."""
    names = [
        str(name) for name, values in result.data_vars.items() if set(values.dims) <= set(dims)
    ]
    sizes = {dim: result.sizes[dim] for dim in dims}
    columns = {
        name: result[name].variable.set_dims(sizes).transpose(*dims).values.ravel().tolist()
        for name in [*dims, *names]
    }
    return [
        {
            name: None if isinstance(x, float) and not math.isfinite(x) else x
            for name, x in zip(columns, row, strict=True)
        }
        for row in zip(*columns.values(), strict=True)
    ]


def flat_rows(result: xr.Dataset) -> list[dict[str, Any]]:
    """A row for each sweep point, method, measure and, with gradients, parameter. NaN is None."""
    if "curve_width" in result and "estimate" not in result:
        return _records(result, [])
    rows = _records(
        result,
        [*sweep_dims(result), "method", "measure", *(["wrt"] if "wrt" in result.dims else [])],
    )
    return (
        [row | {"partial": result.attrs["partial"]} for row in rows]
        if "partial" in result.attrs
        else rows
    )


def rounded(value: float | None, error: float | None) -> str:
    """A value to the second digit of its error."""
    if value is None:
        return "-"
    if not error or error < 1e-13 * abs(value):
        return f"{value:.7g}"
    digits = 1 - math.floor(math.log10(error))
    if digits > 9 or abs(value) >= 1e15:
        return f"{value:.{min(max(digits + math.floor(math.log10(abs(value) or error)), 1), 16)}e}"
    return f"{value:.{max(digits, 0)}f}"


def sizes_of(result: xr.Dataset) -> str:
    scenarios, replications = result.attrs["scenarios"], result.attrs["replications"]
    return (
        f"{scenarios:,} scenarios of {replications:,} replications"
        if replications > 1
        else f"{scenarios:,} values"
    )


def readable_tables(result: xr.Dataset) -> list[Readable]:
    if "coverage" in result:
        return _coverage_tables(result)
    if "estimate" not in result:
        return [_plan_table(result)]
    attrs, sweep = result.attrs, sweep_dims(result)
    title = f"{attrs['confidence'] * 100:g}% intervals from {sizes_of(result)}"
    title += "".join(
        [
            ", lower tail" * (attrs["tail"] == "lower"),
            f", PARTIAL: {attrs['partial']}" if "partial" in attrs else "",
        ]
    )
    title += f" ({attrs['stopped']})" if "stopped" in attrs else ""
    tables = [_interval_table(result, title, [*sweep, "measure", "method"], "")]
    if "gradient" in result:
        how = attrs["gradient_estimator"].replace(
            "finite_difference", "central differences on common random numbers"
        )
        tables.append(
            _interval_table(
                result, f"Gradients from {how}", [*sweep, "measure", "wrt", "method"], "gradient_"
            )
        )
    if "variance_share" in result:
        shares = result["variance_share"].values.reshape(-1, result.sizes["source"])
        points = _records(result[sweep], sweep) if sweep else [{}]
        rows = [
            [*map(str, point.values()), *(f"{share:.1%}" for share in row)]
            for point, row in zip(points, shares, strict=True)
        ]
        tables.append(
            Readable(
                "Where the variance of the scenario means comes from",
                [*sweep, *map(str, result["source"].values)],
                rows,
            )
        )
    return tables


def _interval_table(result: xr.Dataset, title: str, dims: list[str], prefix: str) -> Readable:
    centre, rows = prefix.rstrip("_") or "estimate", []
    records = _records(result, dims)
    if result.sizes["method"] == 1:
        title, dims = f"{title}, by {result['method'].item()}", dims[:-1]
    for record in records:
        lower, upper = record[f"{prefix}lower"], record[f"{prefix}upper"]
        error = None if lower is None else (upper - lower) / 4
        note = "" if record[f"{prefix}reliable"] else f"UNRELIABLE: {record[f'{prefix}reason']}"
        rows.append(
            [
                *(str(record[dim]) for dim in dims),
                *(rounded(x, error) for x in (record[centre], lower, upper)),
                note,
            ]
        )
    noted = any(row[-1] for row in rows)
    return Readable(
        title,
        [*dims, centre, "lower", "upper", *["note"] * noted],
        [row if noted else row[:-1] for row in rows],
    )


def _coverage_tables(result: xr.Dataset) -> list[Readable]:
    sweep, attrs = sweep_dims(result), result.attrs

    def table(title: str, dims: list[str], rate: str, others: Sequence[str]) -> Readable:
        rows = [
            [
                *(str(record[dim]) for dim in dims),
                "-" if record[rate] is None else f"{record[rate]:.3f} ± {record[f'{rate}_se']:.3f}",
                *("-" if record[name] is None else f"{record[name]:.4g}" for name in others),
            ]
            for record in _records(result, dims)
        ]
        return Readable(
            title, [*dims, "coverage", *(name.removeprefix("gradient_") for name in others)], rows
        )

    title = (
        f"Coverage of {attrs['confidence'] * 100:g}% intervals in {attrs['trials']:,} trials; "
        f"truth from {attrs['truth_from']}"
    )
    errors = ["truth_se"] if np.any(result["truth_se"]) else []
    others = ["flagged", "missed_unflagged", "reliable_coverage", "half_width", "bias", "rmse"]
    others = [name for name in (*others, "truth", *errors) if name in result]
    tables = [
        table(title, [*sweep, "measure", "method"], "coverage", others),
        table("Joint region of all measures", [*sweep, "method"], "region_coverage", []),
    ]
    if "gradient_coverage" in result:
        others = ["gradient_bias", "gradient_rmse", "gradient_truth"]
        tables.append(
            table("Gradients", [*sweep, "measure", "wrt", "method"], "gradient_coverage", others)
        )
        tables.append(
            table(
                "Joint region of all gradients", [*sweep, "method"], "gradient_region_coverage", []
            )
        )
    return tables


def _plan_table(result: xr.Dataset) -> Readable:
    (best,) = _records(result, [])
    title = (
        f"Best: {best['scenarios']:,} scenarios of {best['replications']:,} replications, wider "
        f"half-width {best['width']:.4g}. "
        f"About {best['seconds']:,.3g} s on one core, and {best['disk_bytes'] / 1e6:,.1f} "
        "MB stored."
    )
    scenarios = result["curve_scenarios"].values
    shown = np.unique(
        np.searchsorted(scenarios, best["scenarios"] * 2.0 ** np.arange(-4, 5)).clip(
            max=len(scenarios) - 1
        )
    )
    rows = [
        [
            f"{scenarios[at]:,}",
            f"{result['curve_replications'].values[at]:,}",
            *(f"{x:.4g}" for x in result["curve_width"].values[:, at]),
        ]
        for at in shown
    ]
    return Readable(title, ["scenarios", "replications", *map(str, result["measure"].values)], rows)
