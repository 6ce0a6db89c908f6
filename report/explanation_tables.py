"""The tables of the value of information, Sobol' indices, allocations and return levels."""

from collections.abc import Callable, Iterator, Sequence

import xarray as xr

from .explanations import group_name, observations
from .notes import Doubt
from .numbers import NONE, in_brackets, with_bounds
from .question import Question, baseline_of
from .readable import Readable
from .rows import Record, records
from .wording import capitalised, output_name, subject

_SHARES = {
    "first_order_share": "by itself",
    "total_share": "with its interactions",
    "difference_share": "in the difference",
}


def _table(
    result: xr.Dataset,
    title: str,
    keys: Sequence[str],
    header: list[str],
    entries: Sequence[tuple[Record, list[str], list[Doubt]]],
    own: int = 1,
) -> Readable:
    """Each entry is a point, its other cells and its doubts. `own` of those cells are keys."""
    question = Question.of(result)
    rows = [[*(question.value(x, row[x]) for x in keys), *cells] for row, cells, _ in entries]
    doubts = [
        [x._replace(place=question.place(row, keys)) for x in each] for row, _, each in entries
    ]
    return Readable(title, [*map(question.name, keys), *header], rows, len(keys) + own, doubts)


def information_table(result: xr.Dataset, keys: Sequence[str]) -> Readable:
    """`result` has one output, and `keys` are its dimensions in the order of the columns."""
    question, keys = Question.of(result), [x for x in keys if x not in baseline_of(result)]
    kinds: list[tuple[str, list[str], Callable[[Record], str]]] = [
        ("evpi", [], lambda _: "everything"),
        ("evppi", ["input_group"], lambda row: group_name(question, row["input_group"])),
        ("evsi", ["sample_size"], lambda row: observations(question, row["sample_size"])),
    ]
    figure, entries = f"the value of information in {output_name(result)}", []
    for order, (name, dims, learned) in enumerate(x for x in kinds if x[0] in result):
        each = result.sizes[dims[0]] if dims else 1
        for at, row in enumerate(records(result, [*keys, *dims])):
            entry = (
                row,
                [learned(row), *with_bounds(row, name)],
                [Doubt(row[f"{name}_reason"], figure)],
            )
            entries.append(((at // each, order, -(row[name] or 0) * (name == "evppi")), entry))
    title = (
        f"The expected gain in {output_name(result)} from learning something before choosing "
        "(value of information)"
    )
    ordered = [entry for _, entry in sorted(entries, key=lambda pair: pair[0])]
    return _table(result, title, keys, ["learning", "value", "lower", "upper"], ordered)


def sensitivity_table(result: xr.Dataset, keys: Sequence[str]) -> Readable:
    question, names = Question.of(result), [name for name in _SHARES if name in result]
    figure = f"the Sobol' indices of {output_name(result)}"
    entries = [
        (
            row,
            [
                group_name(question, row["source"]),
                *(NONE if row[x] is None else in_brackets(row, x, True) for x in names),
            ],
            [Doubt(row[f"{x}_reason"], figure) for x in names],
        )
        for row in records(result, [*keys, "source"])
        if row["total_share"] is not None
    ]
    title = f"Each input's share of the variance in {subject(result)} (Sobol' indices)"
    title += ", and in its difference from the baseline" * ("difference_share" in names)
    return _table(result, title, keys, ["input", *map(_SHARES.__getitem__, names)], entries)


def allocation_tables(
    result: xr.Dataset, keys: Sequence[str], measure: Callable[[str], str]
) -> Iterator[Readable]:
    """None, unless this output is the one that is allocated. `measure` gives a label's name."""
    question, methods = Question.of(result), ["method"] * (result.sizes["method"] > 1)
    rows = records(
        result if methods else result.isel(method=0), [*keys, "measure", *methods, "component"]
    )
    entries = [
        (
            row,
            [
                measure(row["measure"]),
                *(row[x] for x in methods),
                question.name(row["component"]),
                *with_bounds(row, "allocation"),
            ],
            [Doubt(row["allocation_reason"], f"the allocation of {measure(row['measure'])}")],
        )
        for row in rows
        if row["allocation"] is not None
    ]
    if entries:
        title = f"Each part's share of the measures of {subject(result)} (Euler allocation)"
        header = ["measure", *methods, "part", "allocation", "lower", "upper"]
        yield _table(result, title, keys, header, entries, 2 + len(methods))


def return_level_tables(result: xr.Dataset, keys: Sequence[str]) -> Iterator[Readable]:
    """None, if there are too few periods for any."""
    figure = f"the return levels of {output_name(result)}"
    entries = [
        (
            row,
            [f"1 in {row['return_period']:,}", *with_bounds(row, "return_level")],
            [Doubt(row["return_level_reason"], figure)],
        )
        for row in records(result, [*keys, "return_period"])
        if row["return_level"] is not None
    ]
    if entries:
        title = f"{capitalised(subject(result))}, by return period"
        yield _table(result, title, keys, ["return period", "estimate", "lower", "upper"], entries)
