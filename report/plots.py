"""The plots. Most show one point of a sweep, and all show one output."""

import json
import textwrap
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from ..errors import NestriskError, import_extra
from ..estimators.intervals import threshold
from .rows import by_output, point_dims, records, sweep_dims
from .wording import is_a_chance, is_a_level, is_nested, percent, place

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_ROWS = 40


def _literal(label: object, width: int = 44) -> str:
    """Text that Matplotlib neither reads as mathematics nor hides from a legend, in lines."""
    # A long name is broken after its underscores.
    lines = textwrap.fill(str(label).replace("_", "_ "), width, max_lines=5, placeholder="…")
    lines = lines.replace("_ ", "_")
    return lines.replace("$", r"\$").replace("_", "\u200b_", str(label).startswith("_"))


def _axes(ax: "Axes | None", result: xr.Dataset, needs: str) -> "Axes":
    if needs not in result:
        raise NestriskError(f"This plot needs {needs}, which the result does not have.")
    return import_extra("matplotlib.pyplot", "report").subplots()[1] if ax is None else ax


def _one_point(result: xr.Dataset, keep: str | None = None) -> xr.Dataset:
    """The first method, at the one sweep point that the result holds."""
    if swept := [dim for dim in point_dims(result) if dim != keep]:
        if any(result.sizes[dim] > 1 for dim in swept):
            raise NestriskError(
                f"Select one point of the sweep first, as in result.sel({swept[0]}=…)."
            )
        result = result.squeeze(swept)
    result = result if "measure" in result.dims else _with_measure(result)
    return result.isel(method=0) if "method" in result.dims else result


def _with_measure(result: xr.Dataset) -> xr.Dataset:
    """A result that was selected at one measure, with that dimension back."""
    shared = [name for name in result if str(name).startswith(("histogram", "variance_", "fit_"))]
    return (
        result.drop_vars(shared)
        .expand_dims("measure")
        .assign({name: result[name].variable for name in shared})
    )


def _quantity(result: xr.Dataset) -> str:
    output = by_output(result)[0].attrs.get("output", "value")
    return _literal(f"mean of {output}" if is_nested(result) else output, 30)


def _explain(ax: "Axes", text: str) -> None:
    """A legend that ends with the marks of doubt, and then this text."""
    ax.scatter([], [], alpha=0, label=text)
    entries = zip(*ax.get_legend_handles_labels(), strict=True)
    last = sorted(entries, key=lambda entry: (entry[1] == text, entry[1] == "unreliable"))
    ax.legend(*zip(*last, strict=True), fontsize="small")


def _legend(ax: "Axes", result: xr.Dataset, marks: str = "bars") -> None:
    """With a line that says what the intervals are."""
    _explain(ax, f"{marks}: {percent(result.attrs['confidence'])} simulation error")


def _mark_unreliable(ax: "Axes", x: Any, y: Any, reliable: Any) -> None:
    if (doubted := ~np.ravel(reliable)).any():
        is_new = "unreliable" not in ax.get_legend_handles_labels()[1]
        label = "unreliable" if is_new else None
        ax.scatter(
            np.ravel(x)[doubted],
            np.ravel(y)[doubted],
            marker="x",
            color="black",
            zorder=3,
            label=label,
        )


def _name_rows(ax: "Axes", labels: Any) -> None:
    step = len(labels) // _MOST_ROWS + 1
    names = [_literal(label, 26) for label in labels[::step]]
    ax.set_yticks(range(0, len(labels), step), names, fontsize="small")
    ax.set_ylim(len(labels) - 0.5, -0.5)
    ax.locator_params("x", nbins=4)


def plot_distribution(result: xr.Dataset, ax: "Axes | None" = None) -> "Axes":
    """The histogram of scenario means, with the measures that lie on its axis.

    `result` is that of any study, and `ax` is where to draw.

    >>> import nestrisk
    >>> result = nestrisk.analyze(range(1000), "var(0.9)")
    >>> ax = plot_distribution(result)
    """
    ax, point = _axes(ax, result, "histogram"), _one_point(result)
    centres = point["histogram_centre"].values
    fitted = "strategy" in point.attrs or set(np.ravel(result["method"])) == {"surface"}
    what = "scenarios, with inner noise" if is_nested(result) and not fitted else None
    ax.bar(centres, point["histogram"].values, centres[1] - centres[0], color="0.8", label=what)
    for at, label in enumerate(point["measure"].values):
        row = point.isel(measure=at)
        if not is_a_level(label):
            continue
        ax.axvline(
            row["estimate"].item(),
            color=f"C{at}",
            label=_literal(label if row["reliable"] else f"{label}, unreliable"),
            linestyle="-" if row["reliable"] else ":",
        )
        if np.isfinite(row["lower"]):
            ax.axvspan(
                row["lower"].item(), row["upper"].item(), color=f"C{at}", alpha=0.2, linewidth=0
            )
    ax.set(
        xlabel=_quantity(result),
        ylabel=f"share of {'scenarios' if is_nested(result) else 'values'}",
    )
    ax.locator_params("x", nbins=6)
    _legend(ax, result, "bands")
    return ax


def plot_sweep(result: xr.Dataset, ax: "Axes | None" = None, *, along: str | None = None) -> "Axes":
    """Each measure against a swept parameter, with intervals. Crosses mark unreliable ones.

    `result` is that of a sweep, and `ax` is where to draw. `along` picks the parameter.

    >>> import nestrisk
    >>> study = {"model": "noisy_mean", "scenarios": 1000}
    >>> result = nestrisk.run({**study, "sweep": {"location": [0, 1]}})
    >>> ax = plot_sweep(result)
    """
    swept = sweep_dims(result)
    if not swept or along not in (None, *swept):
        raise NestriskError(
            f"This plot needs a swept parameter, and the result has {swept or 'none'}."
        )
    along = along or swept[0]
    ax, line = _axes(ax, result, "estimate"), _one_point(result, along)
    labels = line["measure"].values
    quantity = "probability" if all(map(is_a_chance, labels)) else _quantity(result)
    if line[along].dtype.kind not in "if":
        _dots(ax, line, "estimate", line[along].values)
        ax.set(xlabel=quantity)
        return ax
    line = line.sortby(along)
    x = line[along].values
    for at, label in enumerate(labels):
        row = line.isel(measure=at)
        arms = _arms(row, "estimate", "")
        ax.errorbar(
            x, row["estimate"], arms, marker=".", capsize=3, color=f"C{at}", label=_literal(label)
        )
        _mark_unreliable(ax, x, row["estimate"], row["reliable"])
    ax.locator_params("x", nbins=6, integer=bool((x % 1 == 0).all()), min_n_ticks=1)
    ax.set(xlabel=_literal(along), ylabel=quantity)
    _legend(ax, result)
    return ax


def _dots(ax: "Axes", data: xr.Dataset, centre: str, names: Any) -> None:
    """A row for each name, with each measure's value and interval, and no line between rows."""
    prefix, count = "" if centre == "estimate" else f"{centre}_", data.sizes["measure"]
    for at, label in enumerate(data["measure"].values):
        row = data.isel(measure=at)
        x, y = np.ravel(row[centre]), np.arange(len(names)) + 0.6 * ((at + 0.5) / count - 0.5)
        ax.errorbar(
            x,
            y,
            xerr=_arms(row, centre, prefix),
            fmt="o",
            markersize=4,
            capsize=3,
            label=_literal(label),
        )
        _mark_unreliable(ax, x, y, row[f"{prefix}reliable"].broadcast_like(row[centre]))
    _name_rows(ax, names)
    _legend(ax, data)


def plot_differences(result: xr.Dataset, ax: "Axes | None" = None) -> "Axes":
    """Each option's measures less the baseline's, with intervals.

    `result` is that of a study with a baseline, and `ax` is where to draw.

    >>> import nestrisk
    >>> study = {"model": "noisy_mean", "scenarios": 1000}
    >>> options = {"alternatives": {"a": {}, "b": {"location": 1}}, "baseline": "a"}
    >>> result = nestrisk.run({**study, **options})
    >>> ax = plot_differences(result)
    """
    ax, swept = _axes(ax, result, "difference"), sweep_dims(result)
    base = json.loads(result.attrs["baseline"])
    names = [place(row, swept) for row in records(result, swept)]
    _dots(ax, result.isel(method=0), "difference", names)
    ax.axvline(0, color="0.6", linewidth=1)
    ax.set(xlabel=_literal(f"change from {place(base, list(base))}", 36))
    return ax


def _arms(row: xr.Dataset, centre: str, prefix: str) -> Any:
    return np.abs(
        [
            np.ravel(row[centre] - row[f"{prefix}lower"]),
            np.ravel(row[f"{prefix}upper"] - row[centre]),
        ]
    )


def plot_region(
    result: xr.Dataset, ax: "Axes | None" = None, *, measures: tuple[str, str] | None = None
) -> "Axes":
    """The joint confidence ellipse of two measures, by default the last two.

    `result` is that of any study, and `ax` is where to draw. `measures` picks two others.

    >>> import nestrisk
    >>> result = nestrisk.run({"model": "noisy_mean", "scenarios": 4000})
    >>> ax = plot_region(result)
    """
    ax, point = _axes(ax, result, "covariance"), _one_point(result)
    pair = list(measures or point["measure"].values[-2:])
    if len(set(pair) & set(point["measure"].values)) != 2:
        raise NestriskError(
            f"An ellipse needs two of the result's measures: {', '.join(point['measure'].values)}."
        )
    point = point.sel(measure=pair, measure_other=pair)
    radius = np.sqrt(threshold(result.attrs["confidence"], point["dof"].item(), 2))
    if not (np.isfinite(point["covariance"] * radius).all() and point["std_error"].all()):
        raise NestriskError(
            "These measures have no joint region. Use sectioning, with at least three batches."
        )
    variances, directions = np.linalg.eigh(point["covariance"].values)
    angles, centre = np.linspace(0, 2 * np.pi, 200), point["estimate"].values
    outline = centre[:, None] + radius * directions * np.sqrt(variances.clip(0)) @ np.array(
        [np.cos(angles), np.sin(angles)]
    )
    ax.fill(*outline, alpha=0.25, label=f"{result.attrs['confidence'] * 100:g}% joint region")
    x_arms, y_arms = _arms(point, "estimate", "").T[:, :, None]
    ax.errorbar(centre[0], centre[1], y_arms, x_arms, "o", capsize=3, label="separate intervals")
    ax.set(xlabel=_literal(pair[0]), ylabel=_literal(pair[1]))
    ax.locator_params(nbins=5)
    ax.legend(fontsize="small")
    return ax


def plot_gradients(result: xr.Dataset, ax: "Axes | None" = None) -> "Axes":
    """Each measure's gradient in each parameter, with intervals.

    `result` is that of a study with gradients, and `ax` is where to draw.

    >>> import nestrisk
    >>> study = {"model": "noisy_mean", "scenarios": 1000}
    >>> result = nestrisk.run({**study, "gradients": {"wrt": "location", "step": 0.1}})
    >>> ax = plot_gradients(result)
    """
    ax, point = _axes(ax, result, "gradient"), _one_point(result)
    _dots(ax, point, "gradient", point["wrt"].values)
    ax.axvline(0, color="0.6", linewidth=1)
    ax.set(xlabel="change for a unit of the parameter")
    return ax


def plot_shares(result: xr.Dataset, ax: "Axes | None" = None) -> "Axes":
    """The shares of the scenario means' variance that come from each input and from inner noise.

    `result` is that of a nested study, and `ax` is where to draw.

    >>> import nestrisk
    >>> study = {"model": "noisy_mean", "inputs": {"location": {"distribution": "norm"}}}
    >>> result = nestrisk.run({**study, "scenarios": 500, "replications": 20})
    >>> ax = plot_shares(result)
    """
    ax, shares = _axes(ax, result, "variance_share"), _one_point(result)["variance_share"]
    bars = ax.barh(
        range(len(shares)), 100 * shares.values, color=["C0"] * (len(shares) - 2) + ["0.6"] * 2
    )
    ax.bar_label(bars, fmt="%.0f%%", padding=3)
    _name_rows(ax, shares["source"].values)
    ax.set(xlabel="% of the variance", xlim=(0, 115), xticks=range(0, 101, 25))
    return ax


def plot_fit(result: xr.Dataset, ax: "Axes | None" = None) -> "Axes":
    """What was simulated against what the response surface predicted without seeing it.

    `result` is that of a study with a surface, and `ax` is where to draw.

    >>> import nestrisk
    >>> study = {"model": "noisy_mean", "inputs": {"location": {"distribution": "norm"}}}
    >>> result = nestrisk.run({**study, "budget": 500, "strategy": "adaptive"})
    >>> ax = plot_fit(result)
    """
    ax, point = _axes(ax, result, "fit_predicted"), _one_point(result)
    predicted = point["fit_predicted"].values
    ax.plot(predicted, predicted, color="0.6", label="a perfect fit")
    ax.errorbar(
        predicted,
        point["fit_observed"].values,
        2 * point["fit_observed_se"].values,
        fmt=".",
        label="groups of scenarios, ± 2 standard errors",
    )
    ax.set(xlabel="predicted from the other scenarios", ylabel=f"{_quantity(result)}, simulated")
    ax.legend(fontsize="small")
    return ax


def plot_coverage(result: xr.Dataset, ax: "Axes | None" = None) -> "Axes":
    """Coverage, with two standard errors, against the nominal level.

    `result` is that of a coverage study, and `ax` is where to draw.

    >>> import nestrisk
    >>> study = {"model": "noisy_mean", "scenarios": 1000}
    >>> result = nestrisk.coverage(study, trials=20)
    >>> ax = plot_coverage(result)
    """
    ax, dims = _axes(ax, result, "coverage"), [*point_dims(result), "measure"]
    labels = [
        ", ".join(
            f"{dim} {result[dim].values[at]}".removeprefix("measure ")
            for dim, at in zip(dims, index, strict=True)
        )
        for index in np.ndindex(*(result.sizes[dim] for dim in dims))
    ]
    for at, method in enumerate(result["method"].values):
        row = result.isel(method=at)
        rows = np.arange(len(labels)) + 0.6 * ((at + 0.5) / result.sizes["method"] - 0.5)
        ax.errorbar(
            row["coverage"].values.ravel(),
            rows,
            xerr=2 * row["coverage_se"].values.ravel(),
            fmt="o",
            capsize=3,
            label=_literal(method),
        )
    ax.axvline(result.attrs["confidence"], color="black", linestyle="--", label="nominal")
    _name_rows(ax, labels)
    _explain(ax, "bars: 2 standard errors")
    ax.set(xlabel="coverage")
    return ax


def plot_budget(result: xr.Dataset, ax: "Axes | None" = None) -> "Axes":
    """Predicted width against the number of scenarios, for a plan or a study run on a budget.

    `result` is that of either, and `ax` is where to draw.

    >>> import nestrisk
    >>> study = {"model": "noisy_mean", "inputs": {"location": {"distribution": "norm"}}}
    >>> result = nestrisk.plan(study, budget=1e5)
    >>> ax = plot_budget(result)
    """
    ax = _axes(ax, result, "curve_width")
    for label, widths in zip(result["measure"].values, result["curve_width"].values, strict=True):
        ax.plot(result["curve_scenarios"], widths, label=_literal(label))
    chosen = result["scenarios"].item() if "scenarios" in result else result.attrs["scenarios"]
    ax.axvline(chosen, color="black", linestyle="--", label=f"chosen: {chosen:,}")
    ax.set(
        xscale="log",
        yscale="log" if result["curve_width"].min() > 0 else "linear",
        xlabel="scenarios",
        ylabel="predicted wider half-width",
    )
    ax.legend(fontsize="small")
    return ax
