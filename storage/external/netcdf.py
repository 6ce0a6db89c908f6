"""netCDF files, with their groups, as xarray reads them."""

import math
import warnings
from pathlib import Path
from typing import Any

import numpy as np

from ...errors import NestriskError, import_extra
from .groups import pick_group

#: What the netCDF library leaves where nothing was written. xarray takes it for data. The
#: conventions give bytes no such value, as their range is too small to spare one.
_DEFAULT_FILLS = {"f4": 9.969209968386869e36, "f8": 9.969209968386869e36, "i4": -2147483647}
_DEFAULT_FILLS |= {"i2": -32767, "i8": -9223372036854775806}
_DEFAULT_FILLS |= {"u2": 65535, "u4": 4294967295, "u8": 18446744073709551614}
_PACKING = ("scale_factor", "add_offset", "_Unsigned")


def open_netcdf(path: Path, column: Any, classic: bool) -> tuple[Any, Any]:
    """The group that holds `column`, and that variable's name in it."""
    import xarray as xr

    if not classic:
        import_extra("h5netcdf", "files")
    try:
        place: dict[str, Any] = {"engine": "scipy"}
        if not classic:
            with xr.open_datatree(path, engine="h5netcdf", decode_times=False) as tree:
                held = {
                    node.path.strip("/"): list(map(str, node.data_vars)) for node in tree.subtree
                }
            name, column = pick_group(path, held, column)
            place = {"engine": "h5netcdf", "group": name or None}
        group = xr.open_dataset(path, cache=False, decode_cf=False, **place)
        for variable in group.data_vars.values():
            fill = _DEFAULT_FILLS.get(variable.dtype.str[1:])
            if fill:
                variable.attrs.setdefault("_FillValue", variable.dtype.type(fill))
        for name in [] if classic else [str(x) for x in group.data_vars if column in (None, x)]:
            _check_written(path, f"{place['group'] or ''}/{name}", group[name].attrs)
        with warnings.catch_warnings(action="ignore", category=xr.SerializationWarning):
            decoded = xr.decode_cf(group, decode_timedelta=False)
        return decoded.assign(
            {k: _valid(group[k], x) for k, x in decoded.data_vars.items()}
        ), column
    except NestriskError:
        raise
    except (ValueError, OSError, TypeError) as error:
        raise NestriskError(
            f"{path} is not readable as netCDF ({error}). Write it again."
        ) from None


def _valid(raw: Any, decoded: Any) -> Any:
    """With NaN outside valid_range, valid_min and valid_max, which xarray does not apply.

    The limits of packed data are packed too, unless they are floats where the data are integers.
    """
    import xarray as xr

    attrs = raw.attrs
    limits = attrs.get("valid_range", [attrs.get("valid_min"), attrs.get("valid_max")])
    for sign, limit in zip((1, -1), limits, strict=False) if decoded.dtype.kind in "iuf" else ():
        if (limit := np.ravel(limit)).dtype.kind not in "iuf":
            continue
        if raw.dtype.kind == "f" or limit.dtype.kind != "f":
            packing = {key: attrs[key] for key in _PACKING if key in attrs}
            packed = limit.astype(raw.dtype) if packing or raw.dtype.kind == "f" else limit
            limit = xr.decode_cf(xr.Dataset({"x": ("at", packed, packing)})).x.values
            sign *= int(np.sign(attrs.get("scale_factor", 1)))
        decoded = decoded if decoded.chunks else decoded.chunk("auto")
        decoded = decoded.where(decoded >= limit[0] if sign > 0 else decoded <= limit[0])
    return decoded


def _check_written(path: Path, name: str, attrs: dict[str, Any]) -> None:
    """HDF5 reads what was never written as its own fill value, which may not be netCDF's."""
    with import_extra("h5py", "files").File(path) as file:
        data = file.get(name)
        if (
            getattr(data, "dtype", np.dtype(object)).kind not in "iuf"
            or not data.size
            or data.is_virtual
        ):
            return
        if np.isnan(fill := data.fillvalue) or fill in np.ravel(attrs.get("_FillValue", [])):
            return
        sizes = zip(data.shape, data.chunks or data.shape, strict=True)
        count = math.prod(-(-size // chunk) for size, chunk in sizes)
        written = data.id.get_num_chunks() if data.chunks else bool(data.id.get_storage_size())
    if written < count:
        raise NestriskError(
            f"{path} has no data for {count - written:,} of the {count:,} chunks of {name}, which "
            f"would read as {fill}. Write them, or open it with xarray and pass the written part."
        )
