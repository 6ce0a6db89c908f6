"""Zarr, netCDF and Parquet, against what xarray and pyarrow make of the same path."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
import zarr

import nestrisk

RNG = np.random.default_rng(0)
VALUES = (10 + RNG.normal(size=400)).round(2)


def mean(source, **options):
    return nestrisk.analyze(source, "mean", **options).estimate.item()


@pytest.mark.parametrize("version", [2, 3])
@pytest.mark.parametrize("dtype", ["int16", "float32"])
def test_packed_values_on_an_arrays_own_path(version, dtype):
    packing = {"dtype": dtype, "scale_factor": 0.01, "add_offset": 40.0, "_FillValue": -9999}
    array = xr.DataArray(np.r_[VALUES, np.nan], dims="i", name="x")
    array.to_zarr("g.zarr", encoding={"x": packing}, zarr_format=version, consolidated=False)
    for path in ("g.zarr", "g.zarr/x", "alone"):
        if path == "alone":
            Path("g.zarr/x").rename(path)
        with pytest.raises(nestrisk.NestriskError, match="NaN at index 400"):
            mean(path)
        with pytest.warns(nestrisk.NestriskWarning, match="left out"):
            assert mean(path, skip_invalid=True) == pytest.approx(VALUES.mean())


@pytest.mark.parametrize("shards", [None, (200,), (800,)])
def test_chunks_that_were_never_written(shards):
    array = zarr.create_array("a.zarr", shape=(500,), dtype="f8", chunks=(50,), shards=shards)
    array[:100], array[200:] = VALUES[:100], VALUES[100:]
    with pytest.raises(nestrisk.NestriskError, match="no data for 2 of its 10 chunks"):
        mean("a.zarr")
    with pytest.warns(nestrisk.NestriskWarning, match="left out"):
        assert mean("a.zarr", missing=[0]) == pytest.approx(VALUES.mean())
    array[:] = rare = np.arange(500) % 200 == 0
    with pytest.warns(nestrisk.NestriskWarning, match="no data for 7 of its 10 chunks"):
        assert mean("a.zarr") == pytest.approx(rare.mean())


@pytest.mark.parametrize("large", [False, True])
def test_parquet_folders(large, monkeypatch):
    if large:
        monkeypatch.setattr("nestrisk.pipeline.sources.tables._LARGE_PARQUET", 0)
    frame = pd.DataFrame({"loss": VALUES, "k": np.arange(400) // 100})
    frame.to_parquet("parts", partition_cols=["k"])
    assert mean("parts") == pytest.approx(VALUES.mean())
    assert mean("parts", where={"k": [0, 1]}) == pytest.approx(VALUES[:200].mean())
    Path("two/deep").mkdir(parents=True)
    frame[:50].to_parquet("two/a.parquet")
    frame[50:].to_parquet("two/deep/b.parquet")
    Path("two/_SUCCESS").touch()
    assert mean("two", column="loss") == pytest.approx(pd.read_parquet("two").loss.mean())


def test_netcdf_groups_and_chains():
    chains = xr.Dataset({"tau": (("chain", "draw"), VALUES.reshape(4, 100))})
    xr.DataTree.from_dict({"prior": 2 * chains, "posterior": chains}).to_netcdf(
        "t.nc", engine="h5netcdf"
    )
    expected = nestrisk.analyze(VALUES, "cvar(0.9)")
    for source, column in [("t.nc", None), ("t.nc", "tau"), (chains, None), (chains.tau.T, None)]:
        assert nestrisk.analyze(source, "cvar(0.9)", column=column).upper.equals(expected.upper)
    assert mean("t.nc", column="prior/tau") == pytest.approx(2 * VALUES.mean())
    with pytest.raises(nestrisk.NestriskError, match="posterior/tau"):
        mean("t.nc", column="posterior_tau")


def test_netcdfs_own_fill_is_no_data():
    array = xr.DataArray([1.0, 9.969209968386869e36], dims="i", name="x")
    array.to_netcdf("t.nc", engine="scipy", encoding={"x": {"_FillValue": None}})
    with pytest.raises(nestrisk.NestriskError, match="NaN at index 1"):
        mean("t.nc")
