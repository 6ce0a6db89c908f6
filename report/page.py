"""One self-contained HTML page about a result."""

import base64
import contextlib
import io
import json
from collections.abc import Callable, Iterator
from functools import partial
from importlib import resources
from typing import Any

import jinja2
import xarray as xr
import yaml

from ..errors import NestriskError, import_extra
from . import plots
from .findings import best_point, leading_measure, sentences
from .rows import by_output, sweep_dims
from .tables import readable_tables
from .wording import is_a_chance, place

_Wanted = tuple[str, Callable[..., Any], xr.Dataset]


def as_html(result: xr.Dataset) -> str:
    template = resources.files(__package__).joinpath("page.html").read_text(encoding="utf-8")
    study, outputs = json.loads(result.attrs.get("study", "{}")), by_output(result)
    has_findings = "estimate" in result or "coverage" in result
    tables = readable_tables(result)
    dumped = yaml.safe_dump(study, sort_keys=False, allow_unicode=True, default_flow_style=None)
    return (
        jinja2.Environment(autoescape=True)
        .from_string(template)
        .render(
            attrs=result.attrs,
            findings=[sentences(part) for part in outputs if has_findings],
            warnings=[
                *_warnings(result),
                *(f"Unreliable {note}" for table in tables for note in table.notes),
            ],
            tables=tables,
            figures=[figure for part in outputs for figure in _figures(part, len(outputs) > 1)],
            inputs=result.attrs.get("inputs", "").splitlines(),
            study=dumped if study else "",
        )
    )


def _warnings(result: xr.Dataset) -> Iterator[str]:
    yield from (line for line in result.attrs.get("inputs", "").splitlines() if "Warning:" in line)
    if result.attrs.get("stopped") == "cap reached":
        yield "The budget's cap was reached before the target precision."
    for part in by_output(result) if "failed_replications" in result else ():
        if count := part["failed_replications"].sum().item():
            yield f'{count:,} replications of "{part.attrs["output"]}" failed, and were left out.'
    if "mended" in result.attrs:
        yield f"The model was fixed during this study: {result.attrs['mended']}."
    if "partial" in result.attrs:
        yield f"This is a partial result, from {result.attrs['partial']}."


def _wanted(result: xr.Dataset) -> Iterator[_Wanted]:
    """Plots of one point show the best, and each key of the sweep is varied from there."""
    swept, best = sweep_dims(result), best_point(result)
    point = result.isel(best)

    def at(dims: list[str]) -> str:
        return f", at {place({dim: point[dim].item() for dim in dims}, dims)}" if dims else ""

    labels = list(result["measure"].values)
    kinds = [
        [label for label in labels if is_a_chance(label) == wanted] for wanted in (False, True)
    ]
    if "difference" in result:
        keys = list(json.loads(result.attrs["baseline"]))
        held, label = [dim for dim in swept if dim not in keys], leading_measure(result)
        options = result.isel({dim: best[dim] for dim in held}).sel(measure=[label])
        yield f"Differences from the baseline{at(held)}", plots.plot_differences, options
    for dim in swept:
        others = [other for other in swept if other != dim]
        for some in filter(None, kinds):
            along_dim = result.isel({other: best[other] for other in others}).sel(measure=some)
            yield f"Against {dim}{at(others)}", partial(plots.plot_sweep, along=dim), along_dim
    yield f"Gradients{at(swept)}", plots.plot_gradients, point
    yield f"The distribution{at(swept)}", plots.plot_distribution, point
    yield f"Where the spread comes from{at(swept)}", plots.plot_shares, point
    yield f"How well the response surface fits{at(swept)}", plots.plot_fit, point
    yield f"Two measures together{at(swept)}", plots.plot_region, point
    yield "Coverage against the nominal level", plots.plot_coverage, result
    yield "Other ways to divide the budget", plots.plot_budget, result


def _figures(result: xr.Dataset, named: bool) -> Iterator[tuple[str, str]]:
    """A caption and an SVG image for each plot that the result has the variables for."""
    for caption, plot, data in _wanted(result):
        figure = import_extra("matplotlib.figure", "report").Figure((5, 3.6), layout="constrained")
        with contextlib.suppress(NestriskError):
            ax = plot(data, figure.subplots())
            ax.spines[["top", "right"]].set_visible(False)
            # A plot with a row for each label grows to hold them.
            lines = sum(label.get_text().count("\n") + 1.6 for label in ax.get_yticklabels())
            figure.set_figheight(max(3.6, 1.2 + lines / 6.5))
            if (legend := ax.get_legend()) is not None:
                labels = [text.get_text() for text in legend.get_texts()]
                handles, columns = legend.legend_handles, 1 + (max(map(len, labels)) <= 28)
                legend.remove()
                figure.legend(
                    handles,
                    labels,
                    loc="outside lower center",
                    ncols=columns,
                    fontsize="small",
                    frameon=False,
                )
            figure.savefig(image := io.BytesIO(), format="svg", metadata={"Date": None})
            title = f"{result.attrs['output']}: {caption}" if named else caption
            yield title, base64.b64encode(image.getvalue()).decode()
