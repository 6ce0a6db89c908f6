"""Options that stand for a study's keys, and their values as those keys take them."""

import re
from typing import Annotated, Any

import typer

from ..errors import NestriskError
from .options import given


def _repeatable(*names: str, metavar: str, meaning: str) -> Any:
    return typer.Option(*names, metavar=metavar, help=f"{meaning} Repeatable.")


Tail = Annotated[
    list[str] | None,
    _repeatable(
        "--tail",
        metavar="[OUTPUT=]TAIL",
        meaning="upper, or lower if small values are the bad ones.",
    ),
]
Derived = Annotated[
    list[str] | None, _repeatable("--derived", metavar="NAME=FORMULA", meaning="A derived output.")
]
Sweep = Annotated[
    list[str] | None,
    _repeatable("--sweep", metavar="NAME=A,B,C", meaning="Values for a name in a formula."),
]
Parameters = Annotated[
    list[str] | None,
    _repeatable(
        "--parameter",
        "--parameters",
        metavar="NAME=VALUE",
        meaning="One value for a name in a formula.",
    ),
]
Dims = Annotated[
    list[str] | None,
    _repeatable("--dims", metavar="OUTPUT=NAME", meaning="An array output's dimension."),
]
Objective = Annotated[
    list[str] | None,
    _repeatable(
        "--objective",
        metavar="KEY=VALUE",
        meaning="Such as minimize=staff, or maximize=mean,output=nmb.",
    ),
]
Constraints = Annotated[
    list[str] | None,
    _repeatable(
        "--constraint",
        "--constraints",
        metavar="KEY=VALUE,…",
        meaning="Such as measure=below(0.1),output=late,at_least=0.9.",
    ),
]
Choices = Annotated[
    list[str] | None,
    _repeatable("--choice", "--choices", metavar="KEY", meaning="A key that you can choose."),
]
Title = Annotated[str | None, typer.Option(help="The report's title.")]
Labels = Annotated[
    list[str] | None,
    _repeatable(
        "--label",
        "--labels",
        metavar="NAME=TEXT",
        meaning="The report's words for an output, an input or a key.",
    ),
]
Evppi = Annotated[
    list[str] | None,
    _repeatable("--evppi", metavar="INPUT[+INPUT]", meaning="The value of learning it, or of all."),
]
Evsi = Annotated[
    str | None,
    typer.Option(
        metavar="{…}", help="A new study, as {observe: {p: bernoulli}, sizes: [25, 100]}."
    ),
]
Sensitivity = Annotated[bool, typer.Option("--sensitivity", help="Give Sobol' indices.")]
Allocate = Annotated[
    list[str] | None,
    _repeatable(
        "--allocate", metavar="PART", meaning="A part of the total, or one column of parts."
    ),
]
Inputs = Annotated[
    list[str] | None,
    _repeatable("--input", "--inputs", metavar="COLUMN,…", meaning="A table's columns of inputs."),
]
Alternatives = Annotated[
    list[str] | None,
    _repeatable(
        "--alternative",
        "--alternatives",
        metavar="NAME=COLUMN",
        meaning="An option's column, or its columns as {cost: COLUMN, effect: COLUMN}.",
    ),
]


def _read(text: str, option: str) -> Any:
    from ..storage.documents import read_value

    return read_value(text, option)


def _entries(item: str, option: str) -> list[tuple[str, Any]]:
    """From NAME=VALUE, or from a mapping in braces as a study file has it."""
    if item.lstrip().startswith("{") and isinstance(mapping := _read(item, option), dict):
        from ..pipeline.study.settings import rejoined

        return list(rejoined(mapping).items())
    name, equals, value = item.partition("=")
    if not equals:
        raise NestriskError(f"{option} takes NAME=VALUE, but got {item!r}.")
    return [(name.strip(), value.strip())]


def _mapping(items: list[str] | None, option: str) -> dict[str, Any] | None:
    mapping: dict[str, Any] = {}
    for name, value in (entry for item in items or () for entry in _entries(item, option)):
        if mapping.setdefault(name, value) != value:
            raise NestriskError(f"{option} gives {name} twice. Keep one.")
    return mapping or None


def _target(items: list[str], option: str) -> dict[str, Any] | None:
    """An objective or a constraint. Commas part its keys, unless they are within brackets."""
    pieces = [
        x
        for item in items
        for x in ([item] if "{" in item[:1] else re.split(r",(?![^()]*\))", item))
    ]
    return _mapping(pieces, option)


def _read_values(items: list[str] | None, option: str, form: str) -> dict[str, Any] | None:
    """`form` wraps each value's text, unless that has brackets of its own."""
    return {
        name: _read(value if value[:1] in "[{" else form.format(value), option)
        if isinstance(value, str)
        else value
        for name, value in (_mapping(items, option) or {}).items()
    } or None


def wording(tail: list[str] | None, title: str | None, labels: list[str] | None) -> dict[str, Any]:
    is_one = tail is not None and len(set(tail)) == 1 and not {"=", "{"} & {*tail[0]}
    return given(
        tail=tail[0] if tail and is_one else _mapping(tail, "--tail"),
        title=title,
        labels=_mapping(labels, "--label"),
    )


def formulas(
    derived: list[str] | None,
    sweep: list[str] | None,
    parameters: list[str] | None,
    dims: list[str] | None,
) -> dict[str, Any]:
    return given(
        derived=_mapping(derived, "--derived"),
        sweep=_read_values(sweep, "--sweep", "[{}]"),
        parameters=_read_values(parameters, "--parameter", "{}"),
        dims=_read_values(dims, "--dims", "{}"),
    )


def decision(
    objective: list[str] | None, constraints: list[str] | None, choices: list[str] | None
) -> dict[str, Any]:
    each = [
        entry
        for item in constraints or ()
        for entry in (
            _read(item, "--constraint")
            if item.startswith("[")
            else [_target([item], "--constraint")]
        )
    ]
    return given(
        objective=_target(objective or [], "--objective"), constraints=each or None, choices=choices
    )


def names(items: list[str] | None, option: str) -> list[Any] | None:
    """Names that are parted by commas, or are in a list as a study file has it."""
    each = (
        _read(x, option) if x.startswith("[") else map(str.strip, x.split(",")) for x in items or ()
    )
    return [name for some in each for name in some] or None


def explanations(
    evppi: list[str] | None, evsi: str | None, sensitivity: bool, allocate: list[str] | None
) -> dict[str, Any]:
    groups, parts = names(evppi, "--evppi"), names(allocate, "--allocate")
    return given(
        evppi=groups,
        evsi=evsi and _read(evsi, "--evsi"),
        sensitivity=sensitivity or None,
        allocate=parts[0] if parts and not parts[1:] else parts,
    )


def columns(inputs: list[str] | None, alternatives: list[str] | None) -> dict[str, Any]:
    options = _mapping(alternatives, "--alternative") or {}
    read = {
        k: _read(x, "--alternative") if str(x)[:1] == "{" and isinstance(x, str) else x
        for k, x in options.items()
    }
    return given(inputs=names(inputs, "--input"), alternatives=read or None)
