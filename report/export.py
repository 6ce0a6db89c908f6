"""A result in a file: CSV, netCDF or an HTML page."""

import csv
import errno
import io
import json
import os
import shutil
from pathlib import Path
from typing import Any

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
    """Write the whole file, or else leave any file of that name as it was."""
    check_destination(path)
    if path.suffix.lower() == ".nc":
        content = _as_netcdf(result)
    elif path.suffix.lower() == ".csv":
        content = as_csv(result).encode()
    else:
        from .page import as_html

        content = as_html(result).encode()
    try:
        _replace(path.resolve(), content)
    except OSError as error:
        raise RunError(
            f"Cannot write {path}: {error.strerror or error}. Any earlier file of that name is "
            "unchanged. Make room, or choose another place."
        ) from None


def _replace(path: Path, content: bytes) -> None:
    """Write beside the file and rename, keeping the permissions that it has."""
    if path.exists() and not path.is_file():
        # A pipe or a device has no content to keep, and must not be renamed away.
        path.write_bytes(content)
        return
    if path.exists() and not os.access(path, os.W_OK):
        raise PermissionError(errno.EACCES, os.strerror(errno.EACCES))
    temporary = path.with_name(f".nestrisk-{os.urandom(6).hex()}.partial")
    try:
        with temporary.open("xb") as file:
            if path.exists():
                shutil.copymode(path, temporary)
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        temporary.replace(path)
    finally:
        temporary.unlink(missing_ok=True)


class _KeptOpen(io.BytesIO):
    """Some versions of xarray close the file that they are given."""

    def close(self) -> None:
        """The bytes are still wanted."""


def _as_netcdf(result: xr.Dataset) -> bytes:
    """Made in memory, as HDF5 cannot recover from a write that fails."""
    # Whole numbers beyond 64 bits are Python objects, for which netCDF has no type.
    huge = {
        name: labels.astype(float)
        for name, labels in result.coords.items()
        if labels.dtype == object and all(isinstance(x, int | float) for x in labels.values.flat)
    }
    file: Any = _KeptOpen()
    audit = {"audit": json.dumps(result.encoding["audit"])} if "audit" in result.encoding else {}
    result.assign_coords(huge).assign_attrs(audit).to_netcdf(file, engine="h5netcdf")
    return bytes(file.getvalue())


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
