"""Text and spreadsheet files as numbered rows of text cells."""

import csv
import io
import re
import zipfile
from collections import Counter
from collections.abc import Iterator
from datetime import timedelta
from functools import cached_property
from pathlib import Path

from ...errors import NestriskError, import_extra, suggest
from ..text import check_file, read_text
from .numbers import is_number
from .options import ReadOptions
from .times import is_time

MOST_BYTES = 1 << 28
SAMPLE = 200
_TOO_LARGE = "Save it as Parquet, .npy or Zarr, which are read in pieces."
_COMMENT = re.compile(r"#(\s|$|#)")

Row = tuple[int, list[str]]


def is_value(cell: str) -> bool:
    return is_number(cell) or is_time(cell)


class TextRows:
    """The rows of a delimited file. A blank line has no cells; a `# comment` starts with `#`."""

    def __init__(self, path: Path, options: ReadOptions) -> None:
        check_file(path, MOST_BYTES, _TOO_LARGE)
        self.path, self.text = path, read_text(path, options.encoding)
        declared = re.match(r'"?sep=(.)"?\n', self.text)
        if declared:
            self.text = self.text[declared.end() - 1 :]
        given = {"tab": "\t", "\\t": "\t", "space": " "}.get(
            options.delimiter or "", options.delimiter
        )
        if given and len(given) > 1:
            raise NestriskError(f"delimiter must be one character, tab or space, but is {given!r}.")
        self.delimiter = given or (declared[1] if declared else self._sniff(options))

    def __iter__(self) -> Iterator[Row]:
        lines: Iterator[str] = io.StringIO(self.text)
        if self.delimiter == " ":
            lines = (line.strip() for line in lines)
        reader = csv.reader(lines, delimiter=self.delimiter, skipinitialspace=True)
        try:
            for cells in reader:
                yield reader.line_num, cells
        except csv.Error as error:
            raise NestriskError(
                f"{self.path}, line {reader.line_num}: {error}. Look for an unclosed quote."
            ) from None

    @cached_property
    def _lines(self) -> list[str]:
        return self.text.split("\n")

    def line(self, number: int) -> str:
        return self._lines[number - 1]

    def _sniff(self, options: ReadOptions) -> str:
        """The delimiter, or a character that does not occur if there is one column."""
        head = self.text[: 1 << 20].split("\n", 50 * SAMPLE)
        lines = [line for line in head if line.strip() and not is_comment(line)][:SAMPLE]
        body = lines[len(lines) // 2 :]

        def width(line: str, delimiter: str) -> int:
            return len(
                next(
                    csv.reader(
                        [line.strip(" ")[:100_000]], delimiter=delimiter, skipinitialspace=True
                    )
                )
            )

        def splits(delimiter: str) -> int:
            return (
                Counter(width(line, delimiter) for line in body).most_common(1)[0][0] if body else 1
            )

        for delimiter in "\t;|":
            if splits(delimiter) > 1:
                return delimiter
        if 2 * sum(is_value(line.strip('" ')) for line in body) <= len(body):
            return next((delimiter for delimiter in ", " if splits(delimiter) > 1), "\x1f")
        # Each line reads as one value, such as 1,5. But it may be two, and the header tells.
        start = next(at for at, line in enumerate(lines) if is_value(line.strip('" ')))
        if splits(",") > 1:
            if start and width(lines[start - 1], ",") == splits(","):
                return ","
            if (
                not start
                and options.decimal is None
                and all(re.fullmatch(r"[-\d]+,\d+\s*", x) for x in body)
            ):
                raise NestriskError(
                    f"{self.path}: {body[0]!r} is ambiguous: two columns, or one number with "
                    "a comma. "
                    'Set delimiter to "," or decimal to "," or ".".'
                )
        spaced = {width(line, " ") for line in [*lines[max(start - 1, 0) : start], *body]}
        return (
            " " if start and len(spaced) == 1 and spaced != {1} and not is_time(body[0]) else "\x1f"
        )


def is_comment(text: str) -> bool:
    return bool(_COMMENT.match(text))


def sheet_rows(path: Path, options: ReadOptions) -> list[Row]:
    """The rows of a workbook's sheet. Number cells are written so that no setting misreads them."""
    openpyxl = import_extra("openpyxl", "files")
    try:
        with zipfile.ZipFile(path) as archive:
            if sum(item.file_size for item in archive.infolist()) > MOST_BYTES:
                raise NestriskError(
                    f"{path} unpacks to over the limit of {MOST_BYTES >> 20} MiB. {_TOO_LARGE}"
                )
        book = openpyxl.load_workbook(io.BytesIO(path.read_bytes()), read_only=True, data_only=True)
        if options.sheet is not None and options.sheet not in book.sheetnames:
            raise NestriskError(
                f"{path} has no sheet {options.sheet!r}. {suggest(options.sheet, book.sheetnames)}"
            )
        sheets = {}
        for sheet in book.worksheets if options.sheet is None else [book[options.sheet]]:
            sheet.reset_dimensions()
            rows = [
                [_text(x) for x in row] if any(x is not None for x in row) else []
                for row in sheet.values
            ]
            if any(is_value(cell) for row in rows[:SAMPLE] for cell in row):
                sheets[sheet.title] = list(enumerate(rows, 1))
    except NestriskError:
        raise
    except Exception as error:
        raise NestriskError(
            f"{path} is not a readable workbook ({error}). Save it again as .xlsx."
        ) from None
    if len(sheets) > 1:
        raise NestriskError(
            f"{path} has data on the sheets {', '.join(sheets)}. Set sheet to one of them."
        )
    return next(iter(sheets.values()), [])


class Typed(str):
    """A cell that the file marks as a number, written with a decimal point in any locale."""

    __slots__ = ()


def _text(value: object) -> str:
    if isinstance(value, timedelta):
        minutes, seconds = divmod(value.total_seconds(), 60)
        return f"{minutes // 60:.0f}:{minutes % 60:02.0f}:{seconds:09.6f}"
    if isinstance(value, int | float) and not isinstance(value, bool):
        return Typed(repr(value))
    return "" if value is None else str(value)
