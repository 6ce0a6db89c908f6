import numpy as np
import pytest
import xarray as xr
from support import digests, finished_blocks, logged_study, market, noisy, take_calls

import nestrisk
from nestrisk.storage.files import LocalFiles


def test_changing_the_analysis_simulates_nothing(tmp_path):
    first = nestrisk.run(logged_study(tmp_path), store="store")
    assert len(take_calls(tmp_path)) == 16
    assert nestrisk.open_results("store").identical(first)
    changed = logged_study(
        tmp_path, measures=["var(0.7)"], methods=["hybrid"], confidence=0.8, batches=7, tail="lower"
    )
    again = nestrisk.run(changed, store="store")
    assert take_calls(tmp_path) == []
    assert again.identical(nestrisk.run(changed))


@pytest.mark.parametrize(
    ("growth", "blocks"),
    [
        ({"scenarios": 520}, 8),
        ({"replications": 35}, 16),
        ({"scenarios": 450, "replications": 30}, 13),
    ],
)
def test_growth_simulates_what_is_missing_and_equals_a_fresh_run(growth, blocks, tmp_path):
    nestrisk.run(logged_study(tmp_path, scenarios=380), store="grown")
    take_calls(tmp_path)
    study = logged_study(tmp_path, **{"scenarios": 380, **growth})
    grown = nestrisk.run(study, store="grown")
    assert len(take_calls(tmp_path)) == blocks
    assert grown.identical(nestrisk.run(study, store="fresh"))
    assert digests("grown/data.zarr") == digests("fresh/data.zarr")


def test_a_smaller_study_uses_the_store_and_leaves_it_whole(tmp_path):
    nestrisk.run(logged_study(tmp_path), store="store")
    take_calls(tmp_path)
    before, smaller = digests("store/data.zarr"), logged_study(tmp_path, scenarios=220)
    result = nestrisk.run(smaller, store="store")
    assert len(take_calls(tmp_path)) == 2
    assert result.identical(nestrisk.run(smaller)) and digests("store/data.zarr") == before
    with pytest.raises(nestrisk.NestriskError, match="raises one while it lowers the other"):
        nestrisk.run(logged_study(tmp_path, scenarios=220, replications=40), store="store")


@pytest.mark.parametrize(
    ("change", "named"),
    [
        ({"seed": 5}, "seed was 0 and is now 5"),
        ({"parameters": {"shift": 2}}, "parameters.shift was 0 and is now 2"),
        ({"sweep": {"shift": [0, 1]}}, "sweep.shift"),
        ({"block": [100, 10]}, "block was"),
        (
            {"inputs": {"x": {"posterior": "exponential_rate", "data": [1, 3]}}},
            "inputs.x.data has changed",
        ),
        ({"model": "other.py:model"}, "model source"),
    ],
)
def test_another_study_is_refused_and_the_store_is_untouched(change, named, tmp_path):
    base = {"inputs": {"x": {"posterior": "exponential_rate", "data": [1, 2]}}}
    nestrisk.run(logged_study(tmp_path, **base), store="store")
    (tmp_path / "other.py").write_text(
        (tmp_path / "model.py").read_text().replace("x + shift", "x - shift")
    )
    before = digests("store")
    with pytest.raises(nestrisk.NestriskError, match=named):
        nestrisk.run(logged_study(tmp_path, **{**base, **change}), store="store")
    assert digests("store") == before


def test_a_failure_keeps_finished_blocks_and_an_unfinished_store_says_so(tmp_path, cli):
    study = logged_study(tmp_path)
    (tmp_path / "fail").touch()
    assert (
        'raise ValueError("told to fail")'
        in cli("run", study, "--store", "store", "--cluster", _threads(tmp_path), status=1).stderr
    )
    assert len(finished_blocks("store")) == 3 == cli("status", "store", "--json")[0]["blocks_done"]
    assert "unfinished" in cli("verify", "store").stderr
    for read in (
        nestrisk.open_replications,
        nestrisk.open_results,
        lambda store: nestrisk.analyze(store, "mean"),
    ):
        with pytest.raises(nestrisk.NestriskError, match="unfinished: 3 of 16 blocks"):
            read("store")
    with pytest.warns(nestrisk.NestriskWarning):
        stored, partial = (
            nestrisk.open_replications("store", partial=True),
            nestrisk.analyze("store", "mean", partial=True),
        )
    assert int(stored.value.count()) == 3 * 500 and stored.attrs["partial"]
    assert partial.attrs["partial"] == "50 of 400 scenarios"
    assert partial.estimate.item() == pytest.approx(stored.value[:50].values.mean())
    (tmp_path / "fail").unlink()
    take_calls(tmp_path)
    resumed = nestrisk.run(study, store="store")
    assert len(take_calls(tmp_path)) == 13
    assert resumed.identical(nestrisk.run(study))


def _threads(folder):
    (folder / "threads.yaml").write_text("kind: threads\nworkers: 1\n")
    return folder / "threads.yaml"


@pytest.mark.parametrize("survives", range(9))
def test_creation_and_growth_replay_from_any_write(survives, tmp_path, monkeypatch):
    write = LocalFiles.write
    for scenarios in (70, 130):
        study, left = logged_study(tmp_path, scenarios=scenarios), iter(range(survives))
        with monkeypatch.context() as patch, pytest.raises(ZeroDivisionError):
            patch.setattr(
                LocalFiles,
                "write",
                lambda *a, left=left, **k: 1 / (next(left, -1) + 1) and write(*a, **k),
            )
            nestrisk.run(study, store="store", cluster={"kind": "threads", "workers": 1})
        assert nestrisk.run(study, store="store").identical(
            nestrisk.run(study, store=f"fresh{scenarios}")
        )
        assert digests("store/data.zarr") == digests(f"fresh{scenarios}/data.zarr")


def test_a_study_too_large_for_the_disk_is_refused_at_once(tmp_path):
    with pytest.raises(nestrisk.NestriskError, match=r"needs about 8,0\d\d,\d{3}\.\d\d GB"):
        nestrisk.run(noisy(scenarios=1e9, replications=1e6), store="store")
    assert not (tmp_path / "store").exists()


def test_another_environment_is_reported(tmp_path, monkeypatch):
    nestrisk.run(logged_study(tmp_path), store="store")
    monkeypatch.setattr("nestrisk.pipeline.session.environment", lambda: "numpy 99")
    with pytest.warns(nestrisk.NestriskWarning, match="this is numpy 99"):
        nestrisk.run(logged_study(tmp_path), store="store")


@pytest.mark.parametrize("store", [None, "store"])
def test_large_tables_stay_lazy_and_give_the_same_bits(store, monkeypatch):
    study = market(
        scenarios=900, replications=50, block=[200, 16], sweep={"buyer_sensitivity": [0.2, 0.1]}
    )
    gathered = nestrisk.run(study)
    monkeypatch.setattr("nestrisk.pipeline.session._GATHERED_BYTES", 0)
    assert nestrisk.run(study, store=store).identical(gathered)


def test_a_run_equals_the_analysis_of_its_store_without_the_model(tmp_path):
    result = nestrisk.run(
        logged_study(tmp_path, sweep={"shift": [0.0, 1.0]}, block=[70, 7]), store="store"
    )
    (tmp_path / "model.py").unlink()
    xr.testing.assert_equal(nestrisk.analyze("store", "cvar(0.5)"), result)
    np.testing.assert_allclose(result.estimate.diff("shift"), 1)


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
