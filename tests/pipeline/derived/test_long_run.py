"""Long-run figures of each scenario, against closed forms."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import stats
from support import NORMAL, SURELY, assert_intervals_hold, assert_within_error

import nestrisk
from nestrisk.estimators.nested.tail_figures import TailFigure
from nestrisk.estimators.sections import section_edges

pytestmark = pytest.mark.filterwarnings("ignore::nestrisk.NestriskWarning")


@pytest.mark.parametrize(
    "law", [stats.norm(), stats.lognorm(1), stats.uniform()], ids=["normal", "lognormal", "uniform"]
)
@pytest.mark.parametrize(("size", "level"), [(200, 0.95), (250, 0.95), (21, 0.5)])
@pytest.mark.parametrize("is_mean", [False, True], ids=["quantile", "cvar"])
def test_a_tail_figure_is_unbiased_and_shows_its_noise(law, size, level, is_mean, rng):
    values, edges = law.rvs((6000, size), random_state=rng), section_edges(size)
    value, errors, _ = TailFigure(level, is_mean).estimate(
        np.split(values, edges[1:-1], axis=1), size
    )
    truth = law.expect(lb=law.ppf(level), conditional=True) if is_mean else law.ppf(level)
    assert abs(value.mean() - truth) < 4 * value.std() / len(value) ** 0.5
    # The scatter is a linear approximation, which is good to about a tenth.
    noise = np.diff(edges) / size @ errors**2 / 3
    assert noise.mean() / value.var() == pytest.approx(
        1, abs=0.1 + 4 * stats.sem(noise) / value.var()
    )


def losses(rng, size, x, spread=0.05):
    """Given x, a loss is exponential. The scenarios differ little, so any inner bias shows."""
    calls = 1 + rng.poisson(3, size)
    late = rng.binomial(calls, 0.1 + 0.05 * calls.clip(None, 12))
    return {
        "loss": rng.exponential(np.exp(spread * x), size),
        "calls": calls,
        "late": late,
        "gain": -rng.exponential(1, size),
    }


COUNTS = 1 + np.arange(60)
LATE = stats.poisson.pmf(COUNTS - 1, 3) @ (COUNTS * (0.1 + 0.05 * COUNTS.clip(None, 12))) / 4
SCALE = np.exp(0.05**2 / 2)


@pytest.mark.parametrize(
    ("formula", "replications", "truth"),
    [
        ("quantile(loss, 0.99)", 1000, SCALE * np.log(100)),
        # Half of the replications beyond this level are 12.5.
        ("quantile(loss, 0.975)", 1000, SCALE * np.log(40)),
        ("quantile(loss, 0.05)", 250, -SCALE * np.log(0.95)),
        ("cvar(loss, 0.95) - mean(loss)", 250, SCALE * np.log(20)),
        ("cvar(gain, 0.9)", 110, -1 - np.log(10)),
        ("sd(loss)", 24, SCALE),
        ("mean(late) / mean(calls)", 8, LATE),
    ],
)
def test_the_mean_of_a_figure(formula, replications, truth):
    study = {
        "model": losses,
        "inputs": {"x": NORMAL},
        "scenarios": 2000 if replications > 10 else 30_000,
    }
    study |= {"replications": replications, "derived": {"y": formula}, "tail": {"gain": "lower"}}
    result = nestrisk.run(study | {"measures": "mean"})
    assert result.reliable.all()
    assert_within_error(result, truth)


def test_the_outer_measures_of_an_inner_quantile_hold():
    study = {
        "model": lambda rng, size, x: rng.exponential(np.exp(0.3 * x), size),
        "inputs": {"x": NORMAL},
    }
    study |= {"scenarios": 400, "replications": 250, "derived": {"q": "quantile(value, 0.9)"}}
    law = stats.lognorm(0.3, scale=np.log(10))
    truth = {
        "mean": law.mean(),
        "var(0.9)": law.ppf(0.9),
        "cvar(0.8)": law.expect(lb=law.ppf(0.8), conditional=True),
    }
    assert_intervals_hold(study | {"measures": list(truth)}, 120, truth)


def test_too_few_replications_beyond_the_level_are_flagged_and_avoided():
    study = {
        "model": losses,
        "inputs": {"x": NORMAL},
        "derived": {"y": "quantile(loss, 0.98)"},
        "measures": "mean",
    }
    result = nestrisk.run(study | {"scenarios": 200, "replications": 300})
    assert (
        "raise replications to about 500" in result.reason.item() and not result.credible_reliable
    )
    for design in ({"budget": 100_000}, {"budget": 30_000, "strategy": "adaptive"}):
        result = nestrisk.run(study | design)
        assert result.replications >= 500 and result.replications_used <= design["budget"]


@pytest.mark.parametrize("formula", ["cvar(loss, 0.8) / sd(loss) + x", "quantile(loss, 0.3)"])
def test_blocks_that_cut_a_scenario_change_nothing(formula):
    study = {
        "model": losses,
        "inputs": {"x": NORMAL},
        "scenarios": 90,
        "replications": 61,
        "block": [40, 7],
    }
    keys = {"derived": {"y": formula}, "debias": "jackknife", "measures": ["mean", "var(0.8)"]}
    result = nestrisk.run(study | keys, store="store")
    whole = nestrisk.open_replications("store").load()
    if "x" in formula:
        keys["derived"] = {"y": formula.replace("x", "mean(x)")}
    frame = whole.to_dataframe().reset_index()
    for other in (
        nestrisk.analyze(whole, **keys),
        nestrisk.analyze(frame, scenario="scenario", **keys),
    ):
        xr.testing.assert_allclose(other[["estimate", "upper"]], result[["estimate", "upper"]])


def test_scenarios_of_unequal_size(rng):
    ids = np.repeat(np.arange(3000), rng.integers(8, 24, 3000))
    calls = rng.exponential(1, len(ids)) + 1
    frame = pd.DataFrame(
        {"id": ids, "calls": calls, "late": np.square(calls - 1) + rng.normal(size=3000)[ids]}
    )
    derived = {"share": "mean(late) / mean(calls)"}
    assert_within_error(
        nestrisk.analyze(frame, ["mean", "sd"], scenario="id", derived=derived), [1, 0.5]
    )


def test_failures_are_left_out_of_a_mean_and_refused_in_a_tail(rng):
    values = 5 + rng.normal(size=(400, 10))
    values[rng.random(values.shape) < 0.05] = np.nan
    values[3] = np.nan
    result = nestrisk.analyze(values, "mean", derived={"y": "2 * mean(value)"}, skip_invalid=True)
    expected = 2 * np.nanmean(np.delete(values, 3, axis=0), axis=1).mean()
    assert abs(result.estimate - expected) < result.std_error / SURELY
    assert result.failed_replications == np.isnan(values).sum()
    with pytest.raises(nestrisk.NestriskError, match="failures left out"):
        nestrisk.analyze(values, derived={"y": "cvar(value, 0.5)"}, skip_invalid=True)


@pytest.mark.parametrize(
    ("formula", "measure", "truth"),
    [
        ("mean(sum(value, week)) > 0", "sd", 0.5),
        ("max(mean(value), week)", "mean", 0.0),
        ("sd(exp(max(value, week) / 2))", "mean", None),
    ],
    ids=["a jump", "the largest of equal means", "a skewed deviation"],
)
def test_a_bias_that_the_jackknife_leaves_is_flagged_or_covered(formula, measure, truth, rng):
    values = rng.normal(size=(3000, 1, 1)) * (truth is not None) + 3 * rng.normal(
        size=(3000, 20, 8)
    )
    if truth is None:
        levels = np.exp(1.5 * stats.norm.ppf(((np.arange(10**6) + 0.5) / 10**6) ** (1 / 8)))
        truth = levels.std()
    result = nestrisk.analyze(values, measure, derived={"y": formula}, dims={"value": "week"})
    assert not result.reliable or result.lower < truth < result.upper
