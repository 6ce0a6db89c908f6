"""A table of text, for the terminal or the page."""

from collections.abc import Sequence
from typing import NamedTuple

from .notes import Doubt


class Readable(NamedTuple):
    """The first `keys` columns say what a row is about.

    `doubts` has each row's reasons to be unreliable, if any row can have one. `best` marks the rows
    of the best options.
    """

    title: str
    header: list[str]
    rows: list[list[str]]
    keys: int = 1
    doubts: Sequence[Sequence[Doubt]] = ()
    notes: Sequence[str] = ()
    best: Sequence[bool] = ()

    @property
    def width(self) -> int:
        """In characters, with its header and any long cells wrapped."""
        return sum(
            max(*map(len, name.split() or [""]), *(min(len(x), 30) for x in cells)) + 2
            for name, *cells in zip(self.header, *self.rows, strict=True)
        )
