"""A result in a file: CSV, netCDF or an HTML page."""

import csv
import io
from pathlib import Path

import xarray as xr

from ..errors import NestriskError, RunError, import_extra
from .rows import flat_rows

_EXTRAS = {
    ".csv": None,
    ".nc": ("h5netcdf", "files"),
    ".html": ("matplotlib", "report"),
    ".htm": ("matplotlib", "report"),
}


def check_destination(path: Path) -> None:
    """Refuse now what would otherwise fail only after the work."""
    if path.suffix.lower() not in _EXTRAS:
        raise NestriskError(
            f"Cannot tell what to write to {path}. End its name in .html, .csv or .nc."
        )
    if path.is_dir() or not path.parent.is_dir():
        raise NestriskError(f"Cannot write {path}. Name a file in a folder that exists.")
    if extra := _EXTRAS[path.suffix.lower()]:
        import_extra(*extra)


def export(result: xr.Dataset, path: Path) -> None:
    check_destination(path)
    try:
        if path.suffix.lower() == ".nc":
            result.to_netcdf(path, engine="h5netcdf")
        elif path.suffix.lower() == ".csv":
            path.write_text(as_csv(result), encoding="utf-8", newline="")
        else:
            from .page import as_html

            path.write_text(as_html(result), encoding="utf-8")
    except OSError as error:
        raise RunError(
            f"Cannot write {path}: {error.strerror or error}. Choose another place."
        ) from None


def as_csv(result: xr.Dataset) -> str:
    rows, text = flat_rows(result), io.StringIO()
    csv.writer(text).writerows([map(_inert, rows[0]), *(map(_inert, row.values()) for row in rows)])
    return text.getvalue()


def _inert(cell: object) -> object:
    """Keep a spreadsheet from running text as a formula."""
    return (
        f"'{cell}"
        if isinstance(cell, str)
        and (cell.lstrip()[:1] in tuple("=+-@") or cell[:1] in tuple("\t\r"))
        else cell
    )
