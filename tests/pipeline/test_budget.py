from pathlib import Path

import numpy as np
import pytest
from scipy import stats
from support import NORMAL, digests, logged_study, market, noisy, rate_margin, take_calls

import nestrisk

TERMS = {"var(0.95)": (2.113188, 0.822427), "cvar(0.95)": (2.465573, 1.031356)}
STRADDLE = {
    "model": "straddle",
    "inputs": {"spot": {"distribution": "lognorm", "s": 0.15, "scale": 100 * np.exp(0.00125)}},
}


@pytest.mark.parametrize(
    ("measure", "budget", "expected"),
    [
        ("var(0.95)", 1e4, (769, 12, 0.2181)),
        ("var(0.95)", 1e7, (84745, 117, 0.0213)),
        ("cvar(0.95)", 1e5, (3571, 27, 0.1191)),
        ("cvar(0.95)", 1e6, (17241, 57, 0.0549)),
    ],
)
def test_exact_terms_give_the_known_allocations(measure, budget, expected):
    found = nestrisk.plan(noisy(measures=measure), budget=budget, terms=TERMS)
    assert (found.scenarios, found.replications, found.width) == pytest.approx(expected, abs=5e-5)
    assert (found.curve_scenarios * (found.curve_replications + 1) <= budget).all()


def test_floors_costs_and_predictions():
    study = noisy(measures="cvar(0.95)", sweep={"noise": [1, 2]})
    found = nestrisk.plan(
        study, budget=1e6, costs=(40, 0.5), min_replications=300, min_scenarios=30, min_tail=30
    )
    assert (
        found.replications >= 300 and found.scenarios * (40 + 2 * 0.5 * found.replications) <= 1e6
    )
    nestrisk.run(
        {**study, "scenarios": found.scenarios.item(), "replications": found.replications.item()},
        store="store",
    )
    stored = sum(path.stat().st_size for path in Path("store").rglob("*"))
    assert found.disk_bytes == pytest.approx(stored, rel=0.05) and found.seconds > 0
    assert nestrisk.plan(study, budget=1e6, costs="measured").cost <= 1e6
    with pytest.raises(nestrisk.NestriskError, match="cannot pay"):
        nestrisk.plan(study, budget=100, min_scenarios=30, min_replications=30)


def test_a_pilot_comes_near_the_best_width():
    deviation, bias = TERMS["cvar(0.95)"]
    plans = [
        nestrisk.plan(noisy(measures="cvar(0.95)", seed=seed), budget=1e6) for seed in range(9)
    ]
    widths = [
        1.96 * deviation / np.sqrt(found.scenarios) + bias / found.replications for found in plans
    ]
    assert np.median(widths) < 1.1 * 0.0549


@pytest.mark.parametrize("strategy", ["uniform", "adaptive"])
def test_a_budget_counts_every_replication(strategy):
    calls = []

    def model(rng, size, x, k):
        calls.append(size[0] * size[1])
        return k * x + rng.standard_normal(size)

    study = {
        "model": model,
        "inputs": {"x": NORMAL},
        "sweep": {"k": [1, 2]},
        "budget": 200_000,
        "strategy": strategy,
        "measures": "cvar(0.9)",
    }
    result = nestrisk.run(study, store="store")
    assert 0.9 * 200_000 < sum(calls) == result.attrs["replications_used"] <= 200_000
    calls.clear()
    assert nestrisk.run(study, store="store").identical(result)
    assert (
        nestrisk.run({**study, "measures": "var(0.9)"}, store="store").attrs["scenarios"]
        == result.attrs["scenarios"]
    )
    assert not calls
    assert nestrisk.run(study).identical(result)


def test_a_debiased_estimator_gets_fewer_replications():
    sizes = [
        nestrisk.run(noisy(budget=1e6, measures="cvar(0.95)", debias=how)).attrs["replications"]
        for how in ("auto", "none")
    ]
    assert 1.5 * sizes[0] < sizes[1]


def test_a_mean_does_not_starve_the_tail_of_replications():
    alone, both = (
        nestrisk.plan(noisy(measures=m), budget=1e6) for m in ("cvar(0.95)", "mean, cvar(0.95)")
    )
    assert both.replications == alone.replications


def test_a_raised_budget_grows_the_store():
    small, large = (
        nestrisk.run(noisy(budget=budget), store="store").attrs for budget in (1e5, 1e6)
    )
    assert (
        large["scenarios"] > small["scenarios"] and large["replications"] >= small["replications"]
    )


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
    found = nestrisk.coverage(
        noisy(measures="cvar(0.8)", precision=0.05, replications=16), trials=150
    )
    assert found.coverage > 0.925 - rate_margin(0.925, 150)


def test_adaptive_on_the_straddle():
    found = nestrisk.coverage(
        {**STRADDLE, "measures": "var(0.99)", "budget": 9534, "strategy": "adaptive"}, trials=100
    )
    assert found.truth.item() == pytest.approx(48.9136, abs=2e-3)
    assert found.rmse**2 < 0.517 * (1 + 4 * np.sqrt(2 / 100))
    assert found.missed_unflagged < 0.075 + rate_margin(0.075, 100)


def test_adaptive_flags_a_poor_fit():
    def rough(rng, size, x):
        return np.sin(9 * x) + rng.standard_normal(size)

    result = nestrisk.run(
        {
            "model": rough,
            "inputs": {"x": NORMAL},
            "budget": 1e5,
            "strategy": "adaptive",
            "measures": "cvar(0.9)",
        }
    )
    assert "fits poorly" in result.reason.item()


def test_an_adaptive_store_is_not_taken_for_a_sample(cli):
    study = market(budget=1e5, strategy="adaptive", measures="var(0.9)", tail="lower")
    result, before = nestrisk.run(study, store="store"), digests("store")
    exact = 1 - 0.4 * (1 + np.exp(0.8)) / (1 + np.exp(-0.4)) * stats.f.ppf(0.9, 200, 200)
    assert abs(result.estimate - exact) < 4.9 * result.std_error
    cli("verify", "store")
    with pytest.raises(nestrisk.NestriskError, match="adaptive study"):
        nestrisk.analyze("store", "mean")
    with pytest.raises(nestrisk.NestriskError, match="budget was 100000"):
        nestrisk.run({**study, "budget": 2e5}, store="store")
    assert digests("store") == before
