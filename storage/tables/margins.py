"""What lies beside a table's own columns: notes to the right, and row names to the left."""

import re
from collections.abc import Sequence

from .header import folded
from .rows import is_value

_SPLIT_NUMBER = re.compile(r"(^|,)\W?\d+,\d+(\.\d+)?(,|$)")


def start_of_notes(rows: Sequence[list[str]], wanted: Sequence[str], is_text: bool) -> int | None:
    """The first column of some sparse cells that the table's header does not reach.

    Text that a spreadsheet wrote has every row padded out to the notes. In other text, further
    cells are a fault.
    """
    width = max(map(len, rows), default=0)
    counts = [sum(bool("".join(row[at : at + 1]).strip()) for row in rows) for at in range(width)]
    dense = [at for at, count in enumerate(counts) if 2 * count > len(rows)]
    if not dense or (is_text and len(set(map(len, rows))) > 1):
        return None
    header = next((x for x in rows if all("".join(x[at : at + 1]).strip() for at in dense)), [])
    edge = dense[-1] + 1
    while edge < len(header) and header[edge].strip():
        edge += 1
    beyond = [cell for row in rows for cell in row[edge:] if cell.strip()]
    words = {folded(cell) for cell in beyond if not is_value(cell)}
    is_wanted = words & set(map(folded, wanted)) - set(map(folded, header[:edge]))
    has_names = bool(header) and not any(map(is_value, header[:edge]))
    return edge if (words or (beyond and has_names)) and not is_wanted else None


def has_row_names(header: list[str], rows: Sequence[list[str]], delimiter: str, text: str) -> bool:
    """Whether every row begins with a name of its own that the header skips, as R writes them."""
    names = [row[0] for row in rows]
    if not (header and rows) or any(len(x) != len(header) + 1 or not x[-1].strip() for x in rows):
        return False
    if len(set(names)) < len(names) or any(is_value(x) and not x.isdigit() for x in names):
        return False
    # Unless the names are in quotes, a comma within a number could give every row one more cell.
    may_be_split = delimiter == "," and all(_SPLIT_NUMBER.search(",".join(x)) for x in rows)
    return f'\n"{names[0]}"{delimiter}' in text or not may_be_split
