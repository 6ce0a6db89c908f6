"""The CODA output of JAGS and BUGS: every parameter's draws in one column, and an index file."""

import itertools
import re
from difflib import SequenceMatcher
from pathlib import Path

import pandas as pd

from ...arrays import Array
from ..text import read_text
from .frames import FrameSheet
from .sheet import Sheet

_ENTRY = re.compile(r"\s*(\S.*?)\s+(\d+)\s+(\d+)\s*")
_MOST_BYTES = 1 << 24


class CodaSheet(FrameSheet):
    """A column for each parameter. The index gives its first and last rows, counting from 1."""

    def __init__(self, label: str, draws: Array, index: dict[str, tuple[int, int]]) -> None:
        columns = {
            name: pd.Series(draws[first - 1 : last]) for name, (first, last) in index.items()
        }
        super().__init__(pd.DataFrame(columns), label, 1)


def indexes_beside(path: Path, sheet: Sheet) -> list[dict[str, tuple[int, int]]]:
    """Those of several parameters, if the sheet may be a chain. The likeliest name comes first."""
    if sheet.names != ["", ""] or not all(map(str.isdigit, sheet.sampled(0))):
        return []
    files = [
        file
        for file in path.absolute().parent.iterdir()
        if re.search(r"index|\.ind$", file.name, re.IGNORECASE) and file.is_file()
    ]
    files.sort(key=lambda file: -SequenceMatcher(None, file.name, path.name).ratio())
    return [index for file in files if len(index := _index(file)) > 1]


def _index(file: Path) -> dict[str, tuple[int, int]]:
    with file.open("rb") as raw:
        is_like_one = re.match(rb"(\xef\xbb\xbf)?\s*\S[^\n]*?\s1\s+\d+\s*\n", raw.read(1000))
    if not is_like_one or file.stat().st_size > _MOST_BYTES:
        return {}
    entries = [_ENTRY.fullmatch(line) for line in read_text(file).splitlines() if line.strip()]
    index = {x[1].strip('"'): (int(x[2]), int(x[3])) for x in entries if x}
    follow = all(a[1] + 1 == b[0] for a, b in itertools.pairwise(index.values()))
    return index if follow and len(index) == len(entries) else {}
