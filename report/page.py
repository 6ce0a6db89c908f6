"""One self-contained HTML page about a result."""

import base64
import contextlib
import io
import json
import re
from collections.abc import Callable
from importlib import resources
from typing import Any

import jinja2
import xarray as xr
import yaml

from ..errors import NestriskError, import_extra
from . import plots
from .rows import flat_rows, readable_tables, rounded, sizes_of, sweep_dims

_MOST_SENTENCES = 6


def as_html(result: xr.Dataset) -> str:
    template = resources.files(__package__).joinpath("page.html").read_text(encoding="utf-8")
    study = json.loads(result.attrs.get("study", "{}"))
    rows = flat_rows(result)
    flags = {
        f"{_place(row, result)}{what}{row['measure']} by {row['method']}: {row[key]}."
        for row in rows
        for key, what in (("reason", ""), ("gradient_reason", "the gradient of "))
        if row.get(key)
    }
    inputs = result.attrs.get("inputs", "").splitlines()
    notes = [line for line in inputs if "Warning:" in line]
    notes += ["The budget's cap was reached before the target precision."] * (
        result.attrs.get("stopped") == "cap reached"
    )
    notes += (
        [f"This is a partial result, from {result.attrs['partial']}."]
        if "partial" in result.attrs
        else []
    )
    return (
        jinja2.Environment(autoescape=True)
        .from_string(template)
        .render(
            attrs=result.attrs,
            sentences=_coverage_sentences(result)
            if "coverage" in result
            else _sentences(result, rows)
            if "estimate" in result
            else [],
            warnings=[*notes, *sorted(flags)],
            tables=readable_tables(result),
            figures=_figures(result),
            inputs=inputs,
            study=yaml.safe_dump(
                study, sort_keys=False, allow_unicode=True, default_flow_style=None
            )
            if study
            else "",
        )
    )


def _place(row: dict[str, Any], result: xr.Dataset) -> str:
    at = ", ".join(f"{dim} {row[dim]}" for dim in sweep_dims(result))
    return f"At {at}, " if at else ""


def _sentences(result: xr.Dataset, rows: list[dict[str, Any]]) -> list[str]:
    """The last measure, by the first method, in words."""
    method, label = result["method"].values[0], str(result["measure"].values[-1])
    lower = result.attrs["tail"] == "lower"
    subject = str(result.attrs.get("output", "value"))
    subject = f'the mean of "{subject}"' if result.attrs["replications"] > 1 else f'"{subject}"'
    cases = "scenarios" if result.attrs["replications"] > 1 else "cases"
    phrase = f"the measure {label} of {subject} is"
    if match := re.fullmatch(r"(c?var)\((.*)\)", label):
        share = f"{100 * (1 - float(match[2])):.6g}% of {cases}"
        phrase = f"in the worst {share}, {subject} " + (
            "averages" if match[1] == "cvar" else f"is at or {'below' if lower else 'above'}"
        )
    sentences: dict[str, None] = {}
    for row in rows:
        if (row["method"], row["measure"]) == (method, label):
            error = None if row["lower"] is None else (row["upper"] - row["lower"]) / 4
            estimate, low, high = (
                rounded(row[name], error) for name in ("estimate", "lower", "upper")
            )
            interval = (
                "no interval"
                if error is None
                else f"{result.attrs['confidence'] * 100:g}% interval {low} to {high}"
            )
            text = f"{_place(row, result)}{phrase} {estimate} ({interval})."
            sentences[
                text[0].upper()
                + text[1:]
                + ("" if row["reliable"] else " Do not rely on this: see the warnings.")
            ] = None
    more = ["The table has the other points."] * (len(sentences) > _MOST_SENTENCES)
    return [
        *list(sentences)[:_MOST_SENTENCES],
        " ".join([f"This rests on {sizes_of(result)}.", *more]),
    ]


def _coverage_sentences(result: xr.Dataset) -> list[str]:
    low, high = result["coverage"].min().item(), result["coverage"].max().item()
    return [
        f"In {result.attrs['trials']:,} trials, the {result.attrs['confidence'] * 100:g}% "
        "intervals held the truth "
        + (f"{low:.1%}" if low == high else f"between {low:.1%} and {high:.1%}")
        + f" of the time. At worst, {result['missed_unflagged'].max().item():.1%} of trials "
        "missed while marked reliable."
    ]


def _figures(result: xr.Dataset) -> list[tuple[str, str]]:
    """A caption and an SVG image for each plot that the result has the variables for."""
    swept = sweep_dims(result)
    first = result.isel(dict.fromkeys(swept, 0))

    def at(dims: list[str]) -> str:
        return f", at {', '.join(f'{dim} {first[dim].item()}' for dim in dims)}" if dims else ""

    wanted: list[tuple[str, Callable[..., Any], xr.Dataset]] = [
        (
            f"The distribution, with each measure and its interval{at(swept)}",
            plots.plot_distribution,
            first,
        )
    ]
    for dim in swept:
        others = [other for other in swept if other != dim]
        wanted.append(
            (
                f"The measures against {dim}{at(others)}",
                plots.plot_sweep,
                result.isel(dict.fromkeys(others, 0)),
            )
        )
    wanted += [
        (f"Two measures together{at(swept)}", plots.plot_region, first),
        (f"Gradients{at(swept)}", plots.plot_gradients, first),
        (f"Where the spread comes from{at(swept)}", plots.plot_shares, first),
        (f"How well the response surface fits{at(swept)}", plots.plot_fit, first),
        ("Coverage against the nominal level", plots.plot_coverage, result),
        ("Other ways to divide the budget", plots.plot_budget, result),
    ]
    figures = []
    for caption, plot, data in wanted:
        figure = import_extra("matplotlib.figure", "report").Figure((5, 3.4), layout="constrained")
        with contextlib.suppress(NestriskError):
            plot(data, figure.subplots()).spines[["top", "right"]].set_visible(False)
            figure.savefig(image := io.BytesIO(), format="svg", metadata={"Date": None})
            figures.append((caption, base64.b64encode(image.getvalue()).decode()))
    return figures
