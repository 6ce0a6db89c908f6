"""A spreadsheet as numbered rows of cells."""

import io
import zipfile
from datetime import timedelta
from pathlib import Path

from ...errors import NestriskError, import_extra, suggest
from .cells import Typed, clock_text
from .options import ReadOptions
from .rows import SAMPLE, TOO_LARGE, Row, is_value

_MOST_BYTES = 1 << 28


def sheet_rows(path: Path, options: ReadOptions) -> list[Row]:
    """The rows of a workbook's sheet. Number cells are written so that no setting misreads them."""
    openpyxl = import_extra("openpyxl", "files")
    try:
        with zipfile.ZipFile(path) as archive:
            if sum(item.file_size for item in archive.infolist()) > _MOST_BYTES:
                raise NestriskError(
                    f"{path} unpacks to over the limit of {_MOST_BYTES >> 20} MiB. {TOO_LARGE}"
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
                [_text(x) for x in row] if any(_text(x).strip() for x in row) else []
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


def _text(value: object) -> str:
    if isinstance(value, timedelta):
        return clock_text(value)
    if isinstance(value, int | float) and not isinstance(value, bool):
        return Typed(repr(value))
    return "" if value is None else str(value)
