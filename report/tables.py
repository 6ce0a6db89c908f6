"""A result as rounded tables, for people."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import xarray as xr

from .explanation_tables import (
    allocation_tables,
    information_table,
    return_level_tables,
    sensitivity_table,
)
from .findings import leading_part, ranking_of
from .notes import Doubt, Notes
from .numbers import NONE, in_brackets, percent, rounded, span, with_bounds
from .options import Ranking
from .other_tables import coverage_tables, plan_table
from .question import Question, baseline_of
from .ranges import credible_ranges
from .readable import Readable
from .rows import Record, by_output, records, sweep_dims
from .verdicts import Judge
from .wording import (
    figure_name,
    grounds,
    is_a_chance,
    is_nested,
    limit_text,
    measure_name,
    output_name,
    sizes_of,
    subject,
)

_MOST_STEPS = 16
_ESTIMATORS = {
    "finite_difference": "central differences on common random numbers",
    "glr": "generalised likelihood ratios",
    "cmc": "conditional Monte Carlo",
    "kernel": "pathwise derivatives and a kernel",
}


def readable_tables(result: xr.Dataset, in_words: bool = False) -> list[Readable]:
    """`in_words` gives each measure its name in plain words, in place of its label."""
    if "estimate" not in result and "coverage" not in result:
        return [plan_table(result)]
    if "coverage" in result:
        return [table for part in by_output(result) for table in coverage_tables(part)]
    tables = list(_decision(result, in_words))
    tables += [table for part in by_output(result) for table in _Tables(part, in_words).each()]
    notes, noted, said = (
        Notes(result, [x for table in tables for row in table.doubts for x in row]),
        [],
        0,
    )
    texts = notes.texts
    for table in tables:
        numbers = [
            sorted({n for doubt in row for n in notes.numbers(doubt)}) for row in table.doubts
        ]
        if any(numbers):
            # A note stands once, under the first table to need it.
            first, said = said, max(said, *map(max, filter(None, numbers)))
            rows = [
                [*row, f"UNRELIABLE {some}" if some else ""]
                for row, some in zip(table.rows, numbers, strict=True)
            ]
            table = table._replace(
                header=[*table.header, "note"], rows=rows, notes=texts[first:said]
            )
        noted.append(table)
    return noted


def _decision(result: xr.Dataset, in_words: bool) -> Iterator[Readable]:
    """Each option with its verdict, and its figure for each target."""
    judge = Judge(result, ranking := ranking_of(part := leading_part(result)))
    if not (judge.ranks or judge.targets):
        return
    question, keys = ranking.question, [*ranking.conditions, *ranking.choices]
    shows_measure = not (judge.targets and (question.key or not judge.ranks))
    names = [judge.name] * shows_measure + [
        f"{x.name}, {limit_text(x.constraint)}" for x in judge.targets
    ]
    labels = [ranking.measure] * shows_measure + [x.constraint["measure"] for x in judge.targets]
    figures = [figure_name(part, ranking.measure)] * shows_measure + [x.name for x in judge.targets]
    of_targets = [
        {tuple(x[k] for k in keys): x for x in records(target.worst, keys)}
        for target in judge.targets
    ]
    rows, doubts, best_rows = [], [], []
    for options in ranking.sets:
        rivals, close = ranking.rivals(options), judge.close_rivals(options)
        for row in sorted(
            options.ranked, key=lambda row: list(ranking.at(row, ranking.choices).values())
        ):
            each = [row] * shows_measure + [x[tuple(row[k] for k in keys)] for x in of_targets]
            cells = [
                in_brackets(x, "estimate", is_a_chance(label))
                for x, label in zip(each, labels, strict=True)
            ]
            is_best = row is options.best or (row in rivals and row not in close)
            verdict = (
                "too close to tell"
                if row in close
                else ("equal best" if rivals != close else "best") * is_best
            )
            verdicts = [*[verdict] * judge.ranks, *([row["feasible"]] if "feasible" in row else [])]
            rows.append([*(question.value(k, row[k]) for k in keys), *verdicts, *cells])
            place = question.place(row, keys)
            doubts.append(
                [Doubt(x["reason"], name, place) for x, name in zip(each, figures, strict=True)]
            )
            best_rows.append(judge.ranks and is_best)
    header = [*map(question.name, keys), *["verdict"] * judge.ranks]
    header += ["meets the targets" if judge.targets[1:] else "meets the target"] * (
        "feasible" in row
    )
    header += [name.removeprefix("the ") for name in names]
    title = (
        f"The options, with {percent(result.attrs['confidence'])} intervals for the "
        "simulation's error"
    )
    yield Readable(title, header, rows, len(keys), doubts, best=best_rows)


@dataclass(frozen=True)
class _Tables:
    """Of one output."""

    whole: xr.Dataset
    in_words: bool

    @cached_property
    def question(self) -> Question:
        return Question.of(self.whole)

    @cached_property
    def steps(self) -> list[str]:
        return [dim for dim in self.question.steps if dim in self.whole.dims]

    @cached_property
    def result(self) -> xr.Dataset:
        """With a few of many steps, and without a condition that this output does not depend on."""
        result = self.whole
        for dim in self.steps:
            result = result.isel(
                {
                    dim: np.unique(
                        np.linspace(0, result.sizes[dim] - 1, _MOST_STEPS).round().astype(int)
                    )
                }
            )
        unused = self.question.about(result.attrs.get("output", ""), "unused", ())
        return result.isel({x: 0 for x in unused if x in Ranking(result).conditions}, drop=True)

    @cached_property
    def keys(self) -> list[str]:
        """The conditions come first, so that the options of each stand together."""
        keys = sweep_dims(self.result)
        return sorted(keys, key=lambda dim: (dim in self.steps, dim in self.question.choices))

    def _table(
        self,
        title: str,
        header: Sequence[str],
        entries: Sequence[tuple[Record, list[str], Doubt]],
        own: int = 0,
    ) -> Readable:
        """Each entry is a point, its other cells and its doubt. `own` of those cells are keys."""
        question, keys = self.question, self.keys
        for dim in self.steps:
            count = self.whole.sizes[dim]
            title += f" ({_MOST_STEPS} of the {count:,} steps; a .csv export has them all)" * (
                count > _MOST_STEPS
            )
        rows = [[*(question.value(x, row[x]) for x in keys), *cells] for row, cells, _ in entries]
        doubts = [[doubt._replace(place=question.place(row, keys))] for row, _, doubt in entries]
        return Readable(title, [*map(question.name, keys), *header], rows, len(keys) + own, doubts)

    def each(self) -> Iterator[Readable]:
        result, attrs, what = self.result, self.result.attrs, subject(self.result)
        yield from self._ranges()
        title = (
            f"Measures of {what}, with {percent(attrs['confidence'])} intervals for the "
            f"simulation's error, from "
            f"{sizes_of(result)}"
        )
        title += ", lower tail" * (attrs["tail"] == "lower" and not self.in_words)
        title += f", PARTIAL: {attrs['partial']}" if "partial" in attrs else ""
        title += f" ({attrs['stopped']})" if "stopped" in attrs else ""
        yield self._intervals(title, "estimate", "{}")
        if "each_period" in attrs and "return_level" in result:
            yield from return_level_tables(result, self.keys)
        if "difference" in result:
            base = baseline_of(result)
            title = (
                f"Differences from the baseline, {self.question.place(base, list(base))}, in "
                f"measures of {what}"
            )
            yield self._intervals(title, "difference", "the difference in {}", base)
            is_ranked = self.question.about(
                attrs.get("output", ""), "is_ranked", attrs.get("output") == self.question.output
            )
            yield from [self._comparison()] * bool(is_ranked)
            if "evpi" in result and (is_ranked and {"evppi", "evsi"} & {*result}):
                yield information_table(result, self.keys)
        if "allocation" in result:
            yield from allocation_tables(result, self.keys, self._measure)
        if "total_share" in result:
            yield sensitivity_table(result, self.keys)
        if "gradient" in result:
            how = _ESTIMATORS[attrs["gradient_estimator"]]
            title = (
                f"Gradients of measures of {what}: the change for each unit of a "
                f"parameter, from {how}"
            )
            yield self._intervals(title, "gradient", "the gradient of {}")
        if "variance_share" in result and not self.steps:
            yield from self._sources()

    def _ranges(self) -> Iterator[Readable]:
        result, entries = self.result, []
        for point, share, low, high, reason in credible_ranges(result, self.keys):
            label = percent(float(share)) if self.in_words else f"credible({share})"
            cells = [label, span(low[0], high[0]), span(*low[1:]), span(*high[1:])]
            entries.append((point, cells, Doubt(reason, f"the range of {subject(result)}")))
        title = f"The range of {subject(result)}"
        if is_nested(result):
            title = f"The credible range of {subject(result)}, given {grounds(result)}"
        if entries:
            title += f", with {percent(result.attrs['confidence'])} intervals for the ends"
            header = [
                "probability" if self.in_words else "measure",
                "range",
                "lower end",
                "upper end",
            ]
            yield self._table(title, header, entries, 1)

    def _intervals(
        self, title: str, centre: str, figure: str, but: Record | None = None
    ) -> Readable:
        """`figure` makes a measure's name that of this figure. `but` is a point to leave out."""
        result, dims = self.result, ["measure", *["wrt"] * (centre == "gradient")]
        rows = records(result, [*self.keys, *dims, "method"])
        if result.sizes["method"] > 1:
            dims.append("method")
        elif not self.in_words:
            title += f", by {result['method'].item()}" + " of a response surface" * (
                result.attrs.get("strategy") == "adaptive"
            )
        names = {x: figure.replace("{}", figure_name(result, x)) for x in result["measure"].values}
        has_band, entries = centre == "estimate" and bool(self.steps) and "band_lower" in result, []
        for row in (row for row in rows if not (but and but.items() <= row.items())):
            label, is_share = (
                row["measure"],
                self.in_words and is_a_chance(row["measure"]) and centre != "gradient",
            )
            cells = [self._measure(label)]
            cells += [self.question.name(row[x]) if x == "wrt" else row[x] for x in dims[1:]]
            cells += with_bounds(row, centre, is_share)
            cells += [span(*with_bounds(row, centre, is_share, "band_")[1:])] if has_band else []
            reason = row[
                "band_reason"
                if has_band
                else "reason"
                if centre == "estimate"
                else f"{centre}_reason"
            ]
            entries.append((row, cells, Doubt(reason, names[label])))
        header = ["parameter" if dim == "wrt" else dim for dim in dims]
        header += [centre, "lower", "upper", *["band for all steps"] * has_band]
        return self._table(title, header, entries, len(dims))

    def _measure(self, label: str) -> str:
        """A label keeps the name that actuaries know it by."""
        name = measure_name(label, self.result.attrs["tail"])
        known = name.partition(" ")[0]
        return (
            name if self.in_words else label + f", {known}" * known.startswith(("1-in-", "capital"))
        )

    def _comparison(self) -> Readable:
        result, name = self.result, f"the chance of being best in {output_name(self.result)}"
        entries = [
            (
                row,
                [in_brackets(row, "chance_best", True), in_brackets(row, "regret", False)],
                Doubt(row["comparison_reason"], name),
            )
            for row in records(result.isel(method=0, measure=0), self.keys)
        ]
        title = (
            f"Each option's chance of being best in {subject(result)}, and its average "
            "gap to the best"
        )
        return self._table(title, ["chance of being best", "average gap (regret)"], entries)

    def _sources(self) -> Iterator[Readable]:
        result, question, what = self.result, self.question, subject(self.result)
        sources = list(map(str, result["source"].values))
        rows = records(result, [*self.keys, "source"])
        points = [rows[at : at + len(sources)] for at in range(0, len(rows), len(sources))]
        name = f"the shares of the variance in {output_name(result)}"
        entries = [
            (
                x[0],
                [
                    NONE if row["variance_share"] is None else f"{row['variance_share']:.1%}"
                    for row in x
                ],
                Doubt(x[0].get("variance_share_reason", ""), name),
            )
            for x in points
        ]
        has_options = bool({*question.choices} & {*self.keys})
        title = f"Where the variance in {what} comes from"
        title += (
            ". This is of each option's own level, and does not say what decides between them"
            * has_options
        )
        if "total_share" not in result:
            yield self._table(title, list(map(question.name, sources)), entries)
        if "sd_now" in result and not has_options:
            name = f"the effect of more data on {output_name(result)}"
            entries = [
                (
                    row,
                    [
                        question.name(row["source"]),
                        rounded(row["sd_now"], row["sd_now"] / 20),
                        *with_bounds(row, "sd_with_more_data"),
                    ],
                    Doubt(row.get("sd_with_more_data_reason", ""), name),
                )
                for row in rows
                if row["sd_with_more_data"] is not None
            ]
            title = f"The standard deviation of {what}, with twice the data for one input"
            yield self._table(
                title,
                ["input", "with these data", "with twice the data", "lower", "upper"],
                entries,
                1,
            )
