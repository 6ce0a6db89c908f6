import pytest
from support import assert_intervals_hold, logged_study, noisy, take_calls

import nestrisk


def test_precision_grows_both_layers_and_resumes(tmp_path):
    settings = {
        "scenarios": 200,
        "replications": 4,
        "block": [200, 4],
        "precision": {"absolute": 0.03, "budget": 1e7},
    }
    study = logged_study(tmp_path, **settings, debias="jackknife")
    (tmp_path / "fail").touch()
    with pytest.raises(nestrisk.NestriskError, match="told to fail"):
        nestrisk.run(study, store="store")
    (tmp_path / "fail").unlink()
    resumed = nestrisk.run(study, store="store")
    take_calls(tmp_path)
    assert resumed.identical(nestrisk.run(study, store="fresh"))
    assert (
        len(take_calls(tmp_path)) * 800
        == resumed.attrs["scenarios"] * resumed.attrs["replications"]
    )
    assert resumed.attrs["stopped"] == "precision reached" and resumed.attrs["replications"] > 4
    assert resumed.reliable.all() and (resumed.upper - resumed.estimate <= 0.03).all()


def test_precision_without_a_store_simulates_each_block_once(tmp_path):
    result = nestrisk.run(logged_study(tmp_path, precision=0.05))
    calls = take_calls(tmp_path)
    assert (
        len(set(calls))
        == len(calls)
        == result.attrs["scenarios"] * result.attrs["replications"] / 500
    )


def test_a_relative_target_on_zero_stops_at_the_cap():
    with pytest.warns(nestrisk.NestriskWarning, match="cap of 500,000"):
        result = nestrisk.run(
            {
                "model": "noisy_mean",
                "measures": "mean",
                "precision": {"relative": "1%", "budget": 5e5},
            }
        )
    assert (
        result.attrs["stopped"] == "cap reached"
        and 400_000 < result.attrs["replications_used"] <= 500_000
    )


def test_coverage_at_the_stop():
    assert_intervals_hold(noisy(measures="cvar(0.8)", precision=0.05, replications=16), trials=150)
