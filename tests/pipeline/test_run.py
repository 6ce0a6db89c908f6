import numpy as np
import pytest
import xarray as xr
from support import RECHECKED, finished_blocks, logged_study, market, take_calls

import nestrisk
from nestrisk.models.builtin import builtin
from nestrisk.pipeline.simulate.shapes import default_block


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
    assert len(take_calls(tmp_path)) == 13 + RECHECKED
    assert resumed.identical(nestrisk.run(study))


def _threads(folder):
    (folder / "threads.yaml").write_text("kind: threads\nworkers: 1\n")
    return folder / "threads.yaml"


@pytest.mark.parametrize("store", [None, "store"])
def test_large_tables_stay_lazy_and_give_the_same_bits(store, monkeypatch):
    study = market(
        scenarios=900, replications=50, block=[200, 16], sweep={"buyer_sensitivity": [0.2, 0.1]}
    )
    gathered = nestrisk.run(study)
    monkeypatch.setattr("nestrisk.pipeline.designs.session._GATHERED_BYTES", 0)
    assert nestrisk.run(study, store=store).identical(gathered)


def test_a_run_equals_the_analysis_of_its_store_without_the_model(tmp_path):
    result = nestrisk.run(
        logged_study(tmp_path, sweep={"shift": [0.0, 1.0]}, block=[70, 7]), store="store"
    )
    (tmp_path / "model.py").unlink()
    xr.testing.assert_equal(nestrisk.analyze("store", "cvar(0.5)"), result)
    np.testing.assert_allclose(result.estimate.diff("shift"), 1)


def test_a_column_of_exposures_needs_a_file():
    rate = {"posterior": "poisson_rate", "data": [3, 4, 5], "exposure": "days"}
    with pytest.raises(nestrisk.NestriskError, match="exposure names the column 'days'"):
        nestrisk.run({"model": "noisy_mean", "inputs": {"location": rate}, "scenarios": 100})


def test_an_unused_column_of_exposures_leaves_the_input_its_name():
    rate = {"posterior": "poisson_rate", "data": {"n": [3, 4, 5], "days": [1, 2, 2]}, "column": "n"}
    study = {"model": "noisy_mean", "inputs": {"location": rate}, "scenarios": 4000}
    with pytest.warns(nestrisk.NestriskWarning, match="set exposure: days"):
        found = nestrisk.run({**study, "measures": "mean"})
    assert abs(found.estimate - 12.5 / 3) < 4 * found.std_error


@pytest.mark.parametrize("sizes", [(1000, 1), (200, 20), (1000, 100)], ids=str)
def test_a_long_sweep_has_a_block_for_each_point_and_little_padding(sizes):
    rows, width = default_block(builtin("noisy_mean"), *sizes, points=10_000)
    assert sizes[0] <= rows <= 2.1 * sizes[0] and width == sizes[1]
