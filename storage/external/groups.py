"""Finding a variable among the groups of a netCDF file, a Zarr store or a tree."""

from collections.abc import Mapping, Sequence
from typing import Any

from ...errors import NestriskError, suggest

#: The dimensions of a sampler's draws, which together are one sample.
OF_MCMC = ("chain", "draw")


def posterior_of(given: Any) -> Any:
    """The posterior of an ArviZ object or a tree, as a Dataset. Anything else is left alone."""
    import pandas as pd
    import xarray as xr

    is_a_tree = hasattr(given, "posterior") and not isinstance(given, xr.Dataset | pd.DataFrame)
    return xr.Dataset(given.posterior.data_vars) if is_a_tree else given


def pick_group(path: object, held: Mapping[str, Sequence[str]], column: Any) -> tuple[str, Any]:
    """The group, and the name within it. The root comes first, and then ArviZ's posterior."""
    if column is None:
        candidates = [group for group, names in held.items() if names] or [""]
    else:
        group, _, column = str(column).strip("/").rpartition("/")
        candidates = [
            place for place, names in held.items() if column in names and group in ("", place)
        ]
    candidates = sorted({"", "posterior"}.intersection(candidates))[:1] or candidates
    if len(candidates) != 1:
        paths = [f"{group}/{name}".lstrip("/") for group, names in held.items() for name in names]
        raise NestriskError(
            f"Set column to one of the arrays in {path}. {suggest(column, sorted(paths))}"
        )
    return candidates[0], column
