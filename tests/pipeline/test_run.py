import json

import numpy as np
import pytest
import xarray as xr
from support import (
    NORMAL,
    ONE_THREAD,
    RECHECKED,
    finished_blocks,
    logged_study,
    market,
    take_calls,
    write_study,
)

import nestrisk


def test_changing_the_analysis_simulates_only_the_check(tmp_path):
    first = nestrisk.run(logged_study(tmp_path), store="store")
    assert len(take_calls(tmp_path)) == 16
    assert nestrisk.open_results("store").identical(first)
    changed = logged_study(
        tmp_path, measures=["var(0.7)"], methods=["hybrid"], confidence=0.8, batches=7, tail="lower"
    )
    again = nestrisk.run(changed, store="store")
    assert len(take_calls(tmp_path)) == RECHECKED
    assert again.identical(nestrisk.run(changed))


def test_a_failure_keeps_finished_blocks_and_an_unfinished_store_says_so(tmp_path, cli):
    study = logged_study(tmp_path)
    one = write_study(tmp_path, ONE_THREAD, "cluster.yaml")
    (tmp_path / "fail").touch()
    assert (
        'raise ValueError("told to fail")'
        in cli("run", study, "--store", "store", "--cluster", one, status=1).stderr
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
    assert len(take_calls(tmp_path)) == 13 + RECHECKED
    assert resumed.identical(nestrisk.run(study))


@pytest.mark.parametrize("store", [None, "store"])
def test_large_tables_stay_lazy_and_give_the_same_bits(store, monkeypatch):
    study = market(
        scenarios=900, replications=50, block=[200, 16], sweep={"buyer_sensitivity": [0.2, 0.1]}
    )
    gathered = nestrisk.run(study)
    monkeypatch.setattr("nestrisk.pipeline.designs.simulation._GATHERED_BYTES", 0)
    assert nestrisk.run(study, store=store).identical(gathered)


def test_a_run_equals_the_analysis_of_its_store_without_the_model(tmp_path):
    result = nestrisk.run(
        logged_study(tmp_path, sweep={"shift": [0.0, 1.0]}, block=[70, 7]), store="store"
    )
    (tmp_path / "model.py").unlink()
    xr.testing.assert_equal(nestrisk.analyze("store", "cvar(0.5)"), result)
    np.testing.assert_allclose(result.estimate.diff("shift"), 1)


def test_another_output_is_reported_with_the_latest_runs_tail(cli):
    def two(rng, size):
        return {"first": rng.random(size), "second": rng.random(size)}

    study = {"model": two, "output": "first", "measures": "var(0.9)"}
    nestrisk.run(study | {"scenarios": 400}, store="store")
    nestrisk.run(study | {"scenarios": 200, "tail": "lower"}, store="store")
    cli("report", "store", "--column", "second", "--output", "second.nc")
    reported = xr.load_dataset("second.nc")
    assert reported.attrs["tail"] == "lower" and reported.lower < 0.15 and reported.upper < 0.5


@pytest.mark.filterwarnings("ignore:.*too (few|small)")
@pytest.mark.parametrize(
    ("first", "grown"),
    [
        ({"scenarios": 130, "replications": 4}, {"scenarios": 250, "replications": 6}),
        ({"scenarios": 1000}, {"scenarios": 1500}),
        ({"budget": 2000}, {"budget": 4000}),
        ({"scenarios": 4000, "replications": 4}, {"replications": 4, "precision": 0.3}),
    ],
    ids=str,
)
def test_the_recorded_study_gives_a_grown_stores_numbers_afresh(first, grown):
    def model(rng, size, x):
        return x + rng.standard_normal(size)

    study = {"model": model, "inputs": {"x": NORMAL}, "measures": ["mean", "cvar(0.8)"]}
    nestrisk.run(study | first, store="store")
    result = nestrisk.run(study | grown, store="store")
    recorded = json.loads(result.attrs["study"]) | {"model": model}
    xr.testing.assert_equal(nestrisk.run(recorded).estimate, result.estimate)
