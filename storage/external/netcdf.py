"""netCDF files, with their groups, as xarray reads them."""

from pathlib import Path
from typing import Any

from ...errors import NestriskError, import_extra
from .groups import pick_group

#: What the netCDF library leaves where nothing was written. xarray takes it for data.
_DEFAULT_FILLS = {"f4": 9.969209968386869e36, "f8": 9.969209968386869e36, "i4": -2147483647}
_DEFAULT_FILLS |= {"i2": -32767, "i8": -9223372036854775806}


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
            if fill and not {"_FillValue", "missing_value"} & variable.attrs.keys():
                variable.attrs["_FillValue"] = variable.dtype.type(fill)
        return xr.decode_cf(group, decode_timedelta=False), column
    except (ValueError, OSError, TypeError) as error:
        raise NestriskError(
            f"{path} is not readable as netCDF ({error}). Write it again."
        ) from None
