"""The settings that decide what a file leaves open."""

from dataclasses import dataclass


@dataclass(frozen=True)
class ReadOptions:
    """Each is found from the file when None. `header` is its row number, or 0 for no header."""

    sheet: str | None = None
    encoding: str | None = None
    delimiter: str | None = None
    decimal: str | None = None
    header: int | None = None
    dayfirst: bool | None = None
    timezone: str | None = None
    skip_invalid: bool = False


class AmbiguityError(ValueError):
    """The cell at this index can be read in two ways. The message says which setting decides."""

    def __init__(self, index: int, message: str) -> None:
        super().__init__(message)
        self.index = index
