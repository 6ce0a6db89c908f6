"""The arguments and options that commands share."""

from pathlib import Path
from typing import Annotated, Any

import typer

from ..errors import NestriskError

StudyFile = Annotated[Path, typer.Argument(metavar="STUDY", help="The study's YAML file.")]
StoreFolder = Annotated[str, typer.Argument(metavar="STORE", help="A store's folder or s3:// URL.")]
Store = Annotated[
    str | None, typer.Option(metavar="DIR", help="Keep the work here, and resume from here.")
]
Cluster = Annotated[
    Path | None, typer.Option(metavar="FILE", help="A cluster.yaml. Default: all cores here.")
]
Json = Annotated[
    bool, typer.Option("--json", help="Print a list with one flat object for each row.")
]
Export = Annotated[
    Path | None,
    typer.Option(metavar="FILE", help="Also write the result as an .html page, .csv or .nc."),
]
Debug = Annotated[bool, typer.Option("--debug", help="Show tracebacks.")]


def pairs(items: list[str] | None, option: str) -> dict[str, str]:
    found: dict[str, str] = {}
    for item in items or ():
        name, mark, value = map(str.strip, item.partition("="))
        if not mark:
            raise NestriskError(f"{option} takes NAME=VALUE, but got {item!r}.")
        if found.setdefault(name, value) != value:
            raise NestriskError(
                f"{option} gives {name} both {found[name]!r} and {value!r}. Keep one."
            )
    return found


def given(**options: Any) -> dict[str, Any]:
    return {name: value for name, value in options.items() if value is not None}
