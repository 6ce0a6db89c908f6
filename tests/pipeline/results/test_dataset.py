import pytest
import xarray as xr
from support import logged_study, market, noisy

import nestrisk


def test_opening_replications_computes_nothing(tmp_path):
    import dask

    nestrisk.run(logged_study(tmp_path), store="store")
    with dask.config.set(scheduler=lambda *_, **__: pytest.fail("computed")):
        assert nestrisk.open_replications("store").value.chunks == ((50,) * 8, (10, 10))


@pytest.mark.filterwarnings("ignore:Consolidated metadata")
def test_results_survive_netcdf_and_zarr():
    study = market(
        scenarios=300,
        replications=8,
        sweep={"start": ["empty", "stationary"]},
        gradients={"wrt": "price"},
    )
    result = nestrisk.run({**study, "methods": ["sectioning", "order_statistic"]})
    result.to_zarr("result.zarr")
    copies = [xr.open_zarr("result.zarr").load()]
    for engine in ("h5netcdf", "scipy"):
        result.to_netcdf(f"{engine}.nc", engine=engine)
        copies.append(xr.load_dataset(f"{engine}.nc", engine=engine))
    for copy in copies:
        xr.testing.assert_equal(copy, result)
        assert (
            nestrisk.region(copy.sel(start="empty")).volume
            == nestrisk.region(result.sel(start="empty")).volume
        )


def test_method_selects_like_any_other_dimension():
    result = nestrisk.run(
        noisy(scenarios=500, methods=["sectioning", "batching"], sweep={"noise": [1.0, 2.0]})
    )
    one = result.estimate.sel(method="batching", measure="cvar(0.95)", noise=2)
    assert one.item() == result.estimate.values[1, 1, 2]
    assert result.sel({"noise": 1}, method=["batching"], drop=True).estimate.shape == (1, 3)
    assert result.sel(noise=1.8, method="nearest").noise == 2
