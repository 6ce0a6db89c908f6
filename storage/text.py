"""Text files in whatever encoding they were saved."""

import codecs
from pathlib import Path

from ..errors import NestriskError, suggest

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def check_file(path: Path, limit: float = float("inf"), remedy: str = "") -> None:
    """Refuse what is not a file, or is a file of more than `limit` bytes."""
    if not path.is_file():
        if path.exists():
            raise NestriskError(f"{path} is not a regular file. Name a file.")
        near = [item.name for item in path.parent.iterdir()] if path.parent.is_dir() else []
        raise NestriskError(
            f"There is no file {path}. "
            f"{suggest(path.name, sorted(near)) if near else 'Check the path.'}"
        )
    if (size := path.stat().st_size) > limit:
        raise NestriskError(
            f"{path} has {size / 2**20:,.0f} MiB; the limit is {limit / 2**20:,.0f} MiB. {remedy}"
        )


def read_text(path: Path, encoding: str | None = None) -> str:
    """The file's text, with plain newlines.

    A byte-order mark decides. Without one the file is UTF-16 if it has the zero bytes for it, then
    UTF-8 if that is valid, then Windows-1252. Digits are the same in every code page.
    """
    try:
        data = path.read_bytes()
    except OSError as error:
        raise NestriskError(
            f"Cannot read {path}: {error.strerror}. Check its permissions."
        ) from None
    chosen = next((name for mark, name in _MARKS if data.startswith(mark)), encoding)
    head = data[:2000]
    if chosen is None and head.count(0) > len(head) // 4:
        chosen = "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    try:
        text = data.decode(chosen or "utf-8")
    except (UnicodeError, LookupError) as error:
        if chosen is not None:
            raise NestriskError(
                f"{path} is not {chosen} text ({error}). Set encoding, or save it as UTF-8."
            ) from None
        text = data.decode("cp1252", errors="replace")
    if "\0" in text:
        raise NestriskError(f"{path} is not a text file. Save it as CSV, xlsx or Parquet.")
    return (
        text.lstrip("\ufeff")
        .rstrip("\x1a")
        .replace("\r\r\n", "\n")
        .replace("\r\n", "\n")
        .replace("\r", "\n")
    )
