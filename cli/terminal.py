"""Writing to the terminal. Users' text is never read as markup or as control codes."""

import contextlib
import re
import shutil
import sys
from collections.abc import Iterable, Iterator, Sequence
from typing import TextIO

from rich.console import Console
from rich.table import Table
from rich.text import Text

_CONTROL = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]")


_results: list[TextIO] = []


@contextlib.contextmanager
def results_only() -> Iterator[None]:
    """Keep standard output for results: what a model prints goes to standard error."""
    _results.append(sys.stdout)
    try:
        with contextlib.redirect_stdout(sys.stderr):
            yield
    finally:
        _results.pop()


def results() -> TextIO:
    return _results[-1] if _results else sys.stdout


def inert(text: object, style: str = "") -> Text:
    return Text(_CONTROL.sub(lambda match: repr(match[0])[1:-1], str(text)), style)


def say(text: str, style: str = "") -> None:
    """A line on standard error."""
    Console(stderr=True).print(inert(text, style), soft_wrap=True)


def show(text: str) -> None:
    """A line on standard output."""
    Console(file=results()).print(inert(text), soft_wrap=True)


def show_table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Only the last column wraps, and only on a terminal, so no number is ever cut."""
    cells = [[inert(cell) for cell in row] for row in rows]
    table = Table(box=None, pad_edge=False, header_style="bold")
    widths = [
        max(len(name), *(len(row[at]) for row in cells), 1) if cells else len(name)
        for at, name in enumerate(header)
    ]
    for name, width in zip(header[:-1], widths, strict=False):
        table.add_column(inert(name), no_wrap=True, min_width=width)
    table.add_column(inert(header[-1]))
    for row in cells:
        table.add_row(*row)
    fixed = sum(widths[:-1]) + 2 * len(widths)
    room = (
        max(shutil.get_terminal_size().columns, fixed + 24)
        if results().isatty()
        else fixed + widths[-1]
    )
    console = Console(file=results(), width=room)
    with console.capture() as captured:
        console.print(table)
    print("\n".join(line.rstrip() for line in captured.get().splitlines()), file=results())
