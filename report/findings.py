"""What a result of one output comes to, in a few sentences."""

import json
import re
import warnings
from collections.abc import Iterator

import numpy as np
import xarray as xr

from ..errors import NestriskError
from ..estimators.measures.labels import parse_measures
from .rows import Record, records, sweep_dims
from .tables import credible_ranges
from .wording import (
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

_MOST_NAMED = 3
_STAYS = "more simulation does not narrow that."


def leading_measure(result: xr.Dataset) -> str:
    """The one that findings speak of: the last, unless it only ends a credible range."""
    labels = list(map(str, result["measure"].values))
    ends = {label for pair in credible_pairs(labels).values() for label in pair}
    return ([label for label in labels if label not in ends] or labels)[-1]


def _badness(result: xr.Dataset) -> float:
    sign = -1.0 if result.attrs["tail"] == "lower" else 1.0
    try:
        with warnings.catch_warnings(action="ignore"):
            return parse_measures(leading_measure(result))[0].oriented(sign).badness(sign)
    except NestriskError:
        return sign


def _ranked(result: xr.Dataset) -> list[Record]:
    """The leading measure at every point, by the first method, with the best first."""
    leading, badness = result.isel(method=0).sel(measure=leading_measure(result)), _badness(result)
    return sorted(
        records(leading, sweep_dims(result)), key=lambda row: badness * (row["estimate"] or 0)
    )


def best_point(result: xr.Dataset) -> dict[str, int]:
    """Its position along each key of the sweep."""
    best = _ranked(result)[0] if "estimate" in result else {}
    labels = {dim: result[dim].values.tolist() for dim in sweep_dims(result)}
    return {dim: values.index(best[dim]) if best else 0 for dim, values in labels.items()}


def sentences(result: xr.Dataset) -> list[str]:
    """Paragraphs, of which the first is the finding."""
    if "coverage" in result:
        return [_coverage(result)]
    ranked, point = _ranked(result), result.isel(best_point(result))
    best, there = ranked[0], "there, " * (len(ranked) > 1)
    paragraphs = [
        [*_winner(result, ranked), *_range(point, there)],
        [*_margin(result, ranked), *_gradient(point, there)],
        [_measure(result, best, there), *_more_data(point)],
    ]
    return [
        " ".join(text[0].upper() + text[1:] for text in paragraph)
        for paragraph in paragraphs
        if paragraph
    ]


def _winner(result: xr.Dataset, ranked: list[Record]) -> Iterator[str]:
    if len(ranked) == 1:
        return
    sweep, best = sweep_dims(result), ranked[0]
    end = "lowest" if _badness(result) > 0 else "highest"
    label = leading_measure(result)
    most = f"the {end} {'average' if label == 'mean' else label} of {subject(result)}"
    most = most.replace("average of the mean", "mean", label == "mean")
    rivals = [row for row in _rivals(result, ranked) if row.get("could_be_best")]
    if "difference" not in result or rivals:
        yield f"of the {len(ranked):,} options, {most} is at {place(best, sweep)}."
    else:
        yield f"the best option is {place(best, sweep)}: it has {most}."
    if rivals:
        keys = list(json.loads(result.attrs["baseline"]))
        names = [place(row, keys) for row in rivals[:_MOST_NAMED]]
        names += [f"{len(rivals) - _MOST_NAMED} more"] * (len(rivals) > _MOST_NAMED)
        yield f"but the simulation cannot yet tell it from {' or '.join(names)}."


def _rivals(result: xr.Dataset, ranked: list[Record]) -> list[Record]:
    """The other points that were compared with the best."""
    keys = json.loads(result.attrs.get("baseline", "{}"))
    held = [dim for dim in sweep_dims(result) if dim not in keys]
    return [row for row in ranked[1:] if all(row[dim] == ranked[0][dim] for dim in held)]


def _range(point: xr.Dataset, there: str) -> Iterator[str]:
    for _, share, low, high, reason in credible_ranges(point) if is_nested(point) else ():
        yield (
            f"{there}{grounds(point)} allow {subject(point)} to be anywhere from about {low[0]} to "
            f"{high[0]} ({percent(float(share))} credible range)."
        )
        yield "do not rely on those ends: see the warnings." if reason else _STAYS
        return


def _margin(result: xr.Dataset, ranked: list[Record]) -> Iterator[str]:
    if len(ranked) == 1:
        return
    best, sweep, label = ranked[0], sweep_dims(result), leading_measure(result)
    if "difference" not in result:
        gaps = [abs(row["estimate"] - best["estimate"]) for row in (ranked[1], ranked[-1])]
        near, far = (rounded(gap, gap / 2) for gap in gaps)
        yield (
            f"it leads {place(ranked[1], sweep)} by {near}"
            + f", and the worst by {far}" * (len(ranked) > 2)
            + "."
        )
        yield "set a baseline to learn whether that is more than the simulation's error."
        return
    base, rivals = json.loads(result.attrs["baseline"]), _rivals(result, ranked)
    row = rivals[0] if base.items() <= best.items() else best
    centre, lower, upper = with_bounds(row, "difference")
    yield (
        f"from {place(base, list(base))} to {place(row, list(base))}, {label} changes by {centre} "
        f"(simulation's error: {lower} to {upper})."
    )
    cases = f"of the scenarios that {grounds(result)} allow" if is_nested(result) else "of cases"
    regret = f", and on average falls {with_bounds(best, 'regret')[0]} short of the best"
    yield (
        f"the option {place(best, list(base))} has the best "
        f"{'mean' if is_nested(result) else 'outcome'} in {best['chance_best']:.0%} "
        f"{cases}{regret * bool(best['regret'])}."
    )
    if not (row["difference_reliable"] and best["comparison_reliable"]):
        yield "do not rely on this: see the warnings."


def _gradient(point: xr.Dataset, there: str) -> Iterator[str]:
    if "gradient" not in point:
        return
    label = leading_measure(point)
    rows = records(point.isel(method=0).sel(measure=label), ["wrt"])
    row = max(rows, key=lambda row: abs(row["gradient"] or 0))
    centre, lower, upper = with_bounds(row, "gradient")
    yield (
        f"{there}the {'largest ' * (len(rows) > 1)}gradient of {label} is in {row['wrt']}: "
        f"{centre} for each unit (simulation's error: {lower} to {upper})."
    )
    if not row["gradient_reliable"]:
        yield "do not rely on this: see the warnings."


def _measure(result: xr.Dataset, row: Record, there: str) -> str:
    label, what = leading_measure(result), subject(result)
    phrase, cases = (
        f"the measure {label} of {what} is",
        "scenarios" if is_nested(result) else "cases",
    )
    if match := re.fullmatch(r"(c?var)\(([\d.]+)\)", label):
        side = "below" if result.attrs["tail"] == "lower" else "above"
        verb = "averages" if match[1] == "cvar" else f"is at or {side}"
        phrase = f"in the worst {percent(1 - float(match[2]))} of {cases}, {what} {verb}"
    elif label == "mean":
        phrase = f"averaged over all {cases}, {what} is"
    elif match := re.fullmatch(r"(above|below)\(([^()]*)\)", label):
        phrase = f"the probability that {what} is {match[1]} {match[2]} is"
    estimate, lower, upper = with_bounds(row, "estimate")
    error = (
        f"With {sizes_of(result)}, that figure is known to within {lower} to {upper} "
        f"({percent(result.attrs['confidence'])} interval), which more simulation narrows."
    )
    warning = " Do not rely on this: see the warnings." * (not row["reliable"])
    return (
        f"{there}{phrase} {estimate}. {'It has no interval.' if lower == '-' else error}{warning}"
    )


def _more_data(point: xr.Dataset) -> Iterator[str]:
    if "sd_now" in point and point["sd_now"] > 0 and point.get("sd_with_more_data_reliable", True):
        at = int(np.nanargmin(point["sd_with_more_data"].values))
        gain = 1 - (point["sd_with_more_data"][at] / point["sd_now"]).item()
        yield (
            f"twice the data for {point['source'].values[at]} would narrow the credible range by "
            f"about {max(gain, 0):.0%}."
        )


def _coverage(result: xr.Dataset) -> str:
    low, high = result["coverage"].min().item(), result["coverage"].max().item()
    share = f"{low:.1%}" if low == high else f"between {low:.1%} and {high:.1%}"
    return (
        f"In {result.attrs['trials']:,} trials, the {percent(result.attrs['confidence'])} "
        f"intervals for {subject(result)} held the truth {share} of the time. At worst, "
        f"{result['missed_unflagged'].max().item():.1%} of trials missed while marked reliable."
    )
