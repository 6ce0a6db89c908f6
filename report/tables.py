"""A result as rounded tables, for people."""

import json
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
import xarray as xr

from .rows import Record, by_output, records, sweep_dims
from .wording import (
    Notes,
    credible_pairs,
    grounds,
    is_nested,
    percent,
    place,
    rounded,
    sizes_of,
    subject,
    with_bounds,
)

_TOO_SMALL = "the simulation is too small to place this range"


class Readable(NamedTuple):
    """The first `keys` columns say what a row is about. `reasons` has one for each row, or none."""

    title: str
    header: list[str]
    rows: list[list[str]]
    keys: int = 1
    reasons: Sequence[str] = ()
    notes: Sequence[str] = ()

    @property
    def width(self) -> int:
        """In characters, if nothing is wrapped."""
        return sum(
            max(map(len, column)) + 2 for column in zip(self.header, *self.rows, strict=True)
        )


def readable_tables(result: xr.Dataset) -> list[Readable]:
    if "estimate" not in result and "coverage" not in result:
        return [_plan(result)]
    kind = _of_coverage if "coverage" in result else _of_estimates
    return _with_notes([table for one in by_output(result) for table in kind(one)], Notes(result))


def _with_notes(tables: Sequence[Readable], notes: Notes) -> list[Readable]:
    """Rows with a reason point to a note, which stands once, under the first table to need it."""
    noted, said = [], 0
    numbers = [list(map(notes.add, table.reasons)) for table in tables]
    texts = [f"[{at}] {text}" for at, text in enumerate(notes.texts, 1)]
    for table, by_row in zip(tables, numbers, strict=True):
        if any(by_row):
            marks = [f"UNRELIABLE {some}" if some else "" for some in by_row]
            first, said = said, max(said, *map(max, filter(None, by_row)))
            rows = [[*row, mark] for row, mark in zip(table.rows, marks, strict=True)]
            table = table._replace(
                header=[*table.header, "note"], rows=rows, notes=texts[first:said]
            )
        noted.append(table)
    return noted


def _of_estimates(result: xr.Dataset) -> Iterator[Readable]:
    attrs, sweep, what = result.attrs, sweep_dims(result), subject(result)
    yield from _ranges(result)
    title = (
        f"Measures of {what}, with {percent(attrs['confidence'])} intervals for the "
        f"{'simulation' if is_nested(result) else 'sample'}'s error, from {sizes_of(result)}"
    )
    title += ", lower tail" * (attrs["tail"] == "lower")
    title += f", PARTIAL: {attrs['partial']}" if "partial" in attrs else ""
    title += f" ({attrs['stopped']})" if "stopped" in attrs else ""
    yield _intervals(result, title, [*sweep, "measure"], "estimate")
    if "difference" in result:
        base = json.loads(attrs["baseline"])
        title = f"Differences from {place(base, list(base))} in measures of {what}"
        yield _intervals(result, title, [*sweep, "measure"], "difference", base)
        yield _comparison(result)
    if "gradient" in result:
        how = attrs["gradient_estimator"].replace(
            "finite_difference", "central differences on common random numbers"
        )
        title = f"Gradients of measures of {what}, from {how}"
        yield _intervals(result, title, [*sweep, "measure", "wrt"], "gradient")
    if "variance_share" in result:
        yield from _sources(result)


class Credible(NamedTuple):
    """A credible interval at one point. Each end is its estimate and its two bounds, rounded."""

    point: Record
    share: str
    low: list[str]
    high: list[str]
    reason: str


def credible_ranges(result: xr.Dataset) -> Iterator[Credible]:
    """Those that were asked for as measures, or else the one that every nested study has."""
    sweep, labels = sweep_dims(result), list(result["measure"].values)
    rows, pairs = records(result.isel(method=0), [*sweep, "measure"]), credible_pairs(labels)
    for start in range(0, len(rows), len(labels)):
        by_label, point = (
            dict(zip(labels, rows[start : start + len(labels)], strict=True)),
            rows[start],
        )
        for share, pair in pairs.items():
            ends = sorted(map(by_label.__getitem__, pair), key=lambda end: end["estimate"])
            low, high = (with_bounds(end, "estimate") for end in ends)
            reason = ends[0]["reason"] or ends[1]["reason"]
            yield Credible(point, f"{float(share):.6g}", low, high, reason)
        if "credible_lower" in point and not pairs:
            # A result of an earlier release has no bounds and no reason.
            low, high = (with_bounds(point, f"credible_{end}") for end in ("lower", "upper"))
            reason = point.get("credible_reason", _TOO_SMALL * (not point["credible_reliable"]))
            yield Credible(point, f"{result.attrs['confidence']:.6g}", low, high, reason)


def _ranges(result: xr.Dataset) -> Iterator[Readable]:
    sweep, rows, reasons = sweep_dims(result), [], []
    for point, share, low, high, reason in credible_ranges(result):
        ranges = (
            f"{low[0]} to {high[0]}",
            *(" to ".join(dict.fromkeys(end[1:])) for end in (low, high)),
        )
        rows.append([*(str(point[dim]) for dim in sweep), f"credible({share})", *ranges])
        reasons.append(reason)
    title = f"The range of {subject(result)}"
    if is_nested(result):
        title = f"The credible range of {subject(result)}, given {grounds(result)}"
    if rows:
        header = [*sweep, "measure", "range", "lower end", "upper end"]
        title += f", with {percent(result.attrs['confidence'])} intervals for the ends"
        yield Readable(title, header, rows, len(sweep) + 1, reasons)


def _intervals(
    result: xr.Dataset, title: str, dims: list[str], centre: str, but: Record | None = None
) -> Readable:
    """`but` is a point to leave out."""
    entries = records(result, [*dims, "method"])
    entries = [row for row in entries if not (but and but.items() <= row.items())]
    if result.sizes["method"] > 1:
        dims = [*dims, "method"]
    else:
        adaptive = result.attrs.get("strategy") == "adaptive"
        title += f", by {'surface' if adaptive else result['method'].item()}"
    rows = [[*(str(row[dim]) for dim in dims), *with_bounds(row, centre)] for row in entries]
    reason = "reason" if centre == "estimate" else f"{centre}_reason"
    return Readable(
        title, [*dims, centre, "lower", "upper"], rows, len(dims), [row[reason] for row in entries]
    )


def _comparison(result: xr.Dataset) -> Readable:
    sweep = sweep_dims(result)
    entries = records(result, sweep)
    names = ("chance_best", "regret")
    rows = [
        [
            *(str(row[dim]) for dim in sweep),
            *("{} ({} to {})".format(*with_bounds(row, x)) for x in names),
        ]
        for row in entries
    ]
    title = (
        f"Each option's chance of being best in {subject(result)}, and its average gap to the best"
    )
    header = [*sweep, *names]
    return Readable(title, header, rows, len(sweep), [row["comparison_reason"] for row in entries])


def _sources(result: xr.Dataset) -> Iterator[Readable]:
    sweep, sources = sweep_dims(result), list(map(str, result["source"].values))
    entries = records(result, [*sweep, "source"])
    points = [entries[at : at + len(sources)] for at in range(0, len(entries), len(sources))]
    keys = [[str(of_point[0][dim]) for dim in sweep] for of_point in points]
    yield Readable(
        f"Where the variance in {subject(result)} comes from",
        [*sweep, *sources],
        [
            [*key, *(f"{x['variance_share']:.1%}" for x in of_point)]
            for key, of_point in zip(keys, points, strict=True)
        ],
        len(sweep),
        [of_point[0].get("variance_share_reason", "") for of_point in points],
    )
    if "sd_now" in result:
        entries = [row for row in entries if row["sd_with_more_data"] is not None]
        rows = [
            [
                *(str(row[dim]) for dim in (*sweep, "source")),
                rounded(row["sd_now"], row["sd_now"] / 20),
                *with_bounds(row, "sd_with_more_data"),
            ]
            for row in entries
        ]
        title = f"The standard deviation of {subject(result)}, with twice the data for one input"
        header = [*sweep, "input", "now", "then", "lower", "upper"]
        reasons = [row.get("sd_with_more_data_reason", "") for row in entries]
        yield Readable(title, header, rows, len(sweep) + 1, reasons)


def _of_coverage(result: xr.Dataset) -> Iterator[Readable]:
    sweep, attrs, what = sweep_dims(result), result.attrs, subject(result)

    def table(title: str, prefix: str, others: Sequence[str] = ()) -> Iterator[Readable]:
        if (rate := f"{prefix}coverage") not in result:
            return
        dims = [
            *sweep,
            *(d for d in ("measure", "wrt", "source", "method") if d in result[rate].dims),
        ]
        names = [name for name in others if prefix + name in result]
        rows = [
            [
                *(str(row[dim]) for dim in dims),
                "-"
                if (x := row[rate]) is None
                else f"{x:.3f} ± {(x * (1 - x) / attrs['trials']) ** 0.5:.3f}",
                *(
                    "-" if row[prefix + name] is None else f"{row[prefix + name]:.4g}"
                    for name in names
                ),
            ]
            for row in records(result, dims)
        ]
        yield Readable(title, [*dims, "coverage", *names], rows, len(dims))

    title = (
        f"Coverage of {percent(attrs['confidence'])} intervals for {what} in {attrs['trials']:,} "
        f"trials; truth from {attrs['truth_from']}"
    )
    others = [
        "flagged",
        "missed_unflagged",
        "reliable_coverage",
        "half_width",
        "bias",
        "rmse",
        "truth",
    ]
    yield from table(title, "", others + ["truth_se"] * bool(np.any(result["truth_se"])))
    yield from table(f"Joint region of all measures of {what}", "region_")
    yield from table(f"Gradients for {what}", "gradient_", others)
    yield from table(f"Joint region of all gradients for {what}", "gradient_region_")
    for name in ("difference", "chance_best", "regret", "sd_with_more_data"):
        yield from table(f"Coverage of {name} for {what}", f"{name}_", others)


def _plan(result: xr.Dataset) -> Readable:
    (best,) = records(result, [])
    title = (
        f"Best for {subject(result)}: {best['scenarios']:,} scenarios of {best['replications']:,} "
        f"replications, wider half-width {best['width']:.4g}. About {best['seconds']:,.3g} s on "
        f"one core, and {best['disk_bytes'] / 1e6:,.1f} MB stored."
    )
    scenarios = result["curve_scenarios"].values
    near = np.searchsorted(scenarios, best["scenarios"] * 2.0 ** np.arange(-4, 5))
    rows = [
        [
            f"{scenarios[at]:,}",
            f"{result['curve_replications'].values[at]:,}",
            *(f"{x:.4g}" for x in result["curve_width"].values[:, at]),
        ]
        for at in np.unique(near.clip(max=len(scenarios) - 1))
    ]
    return Readable(title, ["scenarios", "replications", *map(str, result["measure"].values)], rows)
