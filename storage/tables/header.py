"""Finding the header under any titles, and a column by its name."""

import re
import unicodedata
from collections import Counter
from collections.abc import Sequence

from .rows import Row, is_comment, is_value

_MISSING = re.compile(
    r"|n/?a|nan|null|none|missing|[-?.]+|#.*[!?A]|[-+]?inf(inity)?", re.IGNORECASE
)
OUTCOMES = {"true": "1", "yes": "1", "y": "1", "false": "0", "no": "0", "n": "0"}


def folded(name: str) -> str:
    """A name without its case, spaces and punctuation."""
    return re.sub(r"[\W_]+", "", unicodedata.normalize("NFKC", name).casefold())


def _filled(cells: Sequence[str]) -> int:
    return sum(bool(cell.strip()) for cell in cells)


def _is_datum(cell: str) -> bool:
    return is_value(cell) or cell.strip().lower() in ("true", "false", "yes", "no")


def find_header(rows: Sequence[Row], wanted: Sequence[str]) -> tuple[int, list[str]]:
    """The number of the last row before the data, and the header's cells if there is one.

    In doubt the header is the earlier row, so that a bad first cell is reported and not taken for
    a name.
    """
    names = {folded(name) for name in wanted} - {""}
    for number, cells in rows:
        if names and names <= set(map(folded, cells)) and not _is_title(number, cells, rows):
            return number, cells
    plain = [row for row in rows if not is_comment(row[1][0])]
    if not plain:
        return 0, []
    body = plain[len(plain) // 2 :]
    width = Counter(_filled(cells) for _, cells in body).most_common(1)[0][0]
    votes = Counter(at for _, cells in body for at, cell in enumerate(cells) if _is_datum(cell))
    numeric = [at for at, count in votes.items() if 2 * count >= len(body)]

    def is_data(cells: list[str]) -> bool:
        return any(_is_datum(cells[at]) for at in numeric if at < len(cells))

    def is_names(cells: list[str]) -> bool:
        words = [cell for cell in cells if not _MISSING.fullmatch(cell.strip())]
        return not is_data(cells) and len(words) >= max(width - 1, 1)

    start = next((at for at, (_, cells) in enumerate(plain) if is_data(cells)), len(plain))
    # Lines such as "Exported, 2026-01-05" look like data, but are narrower than the header below.
    for at in range(start + 1, min(start + 10, len(plain) // 2)):
        if is_names(plain[at][1]) and all(
            _filled(cells) < _filled(plain[at][1]) for _, cells in plain[:at]
        ):
            start = at + 1
    above = [row for row in plain[:start] if is_names(row[1])]
    if not above:
        if start and not any(map(folded, plain[start - 1][1])):
            start = 0
        comments = [row for row in rows if row[0] < plain[0][0] and len(row[1]) >= width]
        if comments and not start:
            return comments[-1][0], [comments[-1][1][0].lstrip("# "), *comments[-1][1][1:]]
        titles = [
            row
            for row in plain[:start]
            if not any(_MISSING.fullmatch(x.strip()) for x in row[1][:1])
        ]
        return (titles[-1][0] if titles else 0), []
    number, cells = above.pop()
    while (
        above and above[-1][0] == number - 1 and _filled(above[-1][1]) >= max(width, _filled(cells))
    ):
        if width == 1 and re.search(r"[\s:]", above[-1][1][0].strip()):
            break
        number, cells = above.pop()
    return number, cells


def _is_title(number: int, cells: list[str], rows: Sequence[Row]) -> bool:
    """Whether a row that is just a column's name stands above the real header."""
    later = [other for at, other in rows if number < at <= number + 3]
    return _filled(cells) == 1 and any(
        folded("".join(cells)) in map(folded, other) for other in later
    )
