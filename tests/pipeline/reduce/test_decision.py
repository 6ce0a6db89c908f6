"""Objectives and constraints, on models whose answer is known."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from support import NORMAL, most_of

import nestrisk

pytestmark = pytest.mark.filterwarnings("ignore::nestrisk.NestriskWarning")


def ward(rng, size, x, nurses=4, load=0.0):
    """The long-run share that is late is normal, with a deviation of 0.02."""
    late = 0.2 - 0.02 * nurses + load + 0.02 * x + 0.02 * rng.standard_normal(size)
    return {"late": late, "cost": nurses + rng.standard_normal(size)}


# The chance that the share is below 0.1 is Φ(nurses − 5 − 50 load), which passes 0.9 at 1.28.
STUDY = {"model": ward, "inputs": {"x": NORMAL}, "scenarios": 1000, "replications": 16}
STUDY |= {
    "sweep": {"nurses": [5, 6, 7, 8], "load": [0.0, 0.02, 0.1]},
    "objective": {"minimize": "nurses"},
}
STUDY |= {"constraints": [{"measure": "below(0.1)", "output": "late", "at_least": 0.9}]}


def test_the_fewest_nurses_in_each_set_of_conditions(cli):
    result = nestrisk.run(STUDY, store="store")
    assert (
        result.feasible.dims == result.chosen.dims == ("nurses", "load")
        and result.chosen.dtype == bool
    )
    assert result.feasible.sel(load=0.0).values.tolist() == ["no", "no", "yes", "yes"]
    assert result.chosen.T.values.tolist() == [[0, 0, 1, 0], [0, 0, 0, 1], [0, 0, 0, 0]]
    assert result.output == "late" and "below(0.1)" in result.measure
    options = ["--objective", "minimize=nurses", "--constraint", "measure=below(0.1),at_least=90%"]
    rows = cli("analyze", "store", *options, "--json")
    assert {(row["nurses"], row["load"]) for row in rows if row["chosen"]} == {(7, 0.0), (8, 0.02)}
    said = " ".join(cli("analyze", "store", *options).stdout.split())
    assert "At load 0.02: The best option that is shown to meet the target is nurses 8." in said
    assert "The nearest option is nurses 8" in said.partition("At load 0.1: No option")[2]


def test_all_the_constraints_count_and_a_measure_may_be_the_objective():
    limits = [*STUDY["constraints"], {"measure": "mean", "output": "cost", "at_most": 7.5}]
    study = STUDY | {"constraints": limits, "objective": {"minimize": "mean", "output": "late"}}
    result = nestrisk.run(study | {"choices": ["nurses"]}).sel(load=0.0)
    assert result.feasible.values.tolist() == ["no", "no", "yes", "no"]
    assert result.nurses[result.chosen] == 7 and result.output.values.tolist() == ["late", "cost"]


def test_the_error_rate_holds_across_the_options(rng):
    """Every option lies just beyond the limit, where a wrong verdict is likeliest."""
    wrong, trials = 0, 100
    for _ in range(trials):
        values = xr.DataArray(
            rng.normal(1e-9, 1, (25, 200)), {"option": np.arange(25) * 2, "scenario": range(200)}
        )
        verdicts = nestrisk.analyze(
            values, "mean", constraints=[{"measure": "mean", "at_most": 0}]
        ).feasible
        wrong += (verdicts == "yes").any()
    assert wrong / trials <= most_of(0.05, trials)


def test_an_undecided_option_is_decided_by_the_replications_that_are_named():
    study = {"model": "noisy_mean", "sweep": {"location": [-1, -0.03, 1]}, "measures": "mean"}
    study |= {
        "objective": {"maximize": "location"},
        "constraints": [{"measure": "mean", "at_most": 0}],
    }
    result = nestrisk.run(study | {"scenarios": 400})
    assert result.feasible.values.tolist() == ["yes", "undecided", "no"] and result.chosen[0]
    near = result.sel(location=-0.03).squeeze()
    # The limit is held against a margin of t(19; 1 − 0.05 / 3) standard errors.
    assert near.replications_needed.item() == pytest.approx(
        2 * 400 * (2.3 * near.std_error / near.estimate).item() ** 2, rel=0.3
    )
    assert nestrisk.run(study | {"scenarios": 100_000}).chosen[1]


def test_an_unreliable_interval_decides_nothing():
    study = {
        "model": "noisy_mean",
        "scenarios": 100,
        "constraints": [{"measure": "cvar(0.99)", "at_most": 50}],
    }
    assert nestrisk.run(study).feasible == "undecided"


def test_options_that_cannot_be_told_apart(rng):
    noise = rng.normal(size=(3, 500))
    noise -= noise.mean(axis=1, keepdims=True)
    frame = pd.DataFrame(
        {"plan": np.repeat(list("abc"), 500), "gain": (noise + np.c_[[0.05, 0, -1]]).ravel()}
    )
    result = nestrisk.analyze(frame, by="plan", choices="plan", objective={"maximize": "mean"})
    assert result.chosen.values.tolist() == [True, False, False]
    assert np.isnan(result.replications_needed[[0, 2]]).all()
    # The difference has a variance of 2, and its margin is t(19; 1 − 0.05 / 4) standard errors.
    assert result.replications_needed[1].item() == pytest.approx(
        2 * 2 * (2.43 / 0.05) ** 2, rel=1.0
    )


def test_the_objective_says_which_option_is_best_and_leaves_the_tail():
    study = {
        "model": "noisy_mean",
        "scenarios": 500,
        "sweep": {"location": [0, 1]},
        "baseline": {"location": 0},
    }
    plain, result = nestrisk.run(study), nestrisk.run(study | {"objective": {"maximize": "mean"}})
    assert plain.chosen[0] and plain.chance_best[0] == 1
    assert result.chosen[1] and result.chance_best[1] == 1 and not result.could_be_best[0, 0, 0]
    xr.testing.assert_equal(result.estimate, plain.estimate)


@pytest.mark.parametrize(
    ("measures", "best"), [(None, 3), (["mean", "cvar(0.95)"], 1), (["mean", "sd"], 3)]
)
def test_options_are_ranked_by_the_mean_unless_measures_are_listed(measures, best):
    study = {
        "model": lambda rng, size, k: k * rng.standard_normal(size) - k / 2,
        "sweep": {"k": [1, 3]},
    }
    study |= {"choices": "k", "scenarios": 4000} | ({"measures": measures} if measures else {})
    result = nestrisk.run(study)
    assert result.k[result.chosen] == best


def test_a_constraint_on_an_array_holds_at_every_step():
    def beds(rng, size, extra):
        return np.arange(5) - extra + rng.standard_normal((*size, 5))

    study = {
        "model": beds,
        "scenarios": 500,
        "sweep": {"extra": [2, 3, 4, 5]},
        "objective": {"minimize": "extra"},
    }
    result = nestrisk.run(study | {"constraints": [{"measure": "mean", "at_most": 0.5}]})
    assert result.feasible.values.tolist() == ["no", "no", "yes", "yes"] and result.chosen[2]


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        (
            {"objective": {"minimize": "nurse"}},
            "neither a key of the sweep nor a measure.* 'nurses'",
        ),
        ({"objective": {"minimize": "mean"}}, r"no choice to make.*choices: \[nurses\]"),
        ({"objective": {"minimize": "nurses", "maximize": "load"}}, "either minimize or maximize"),
        ({"objective": {"minimize": "credible(0.9)"}}, "several measures"),
        ({"choices": ["beds"]}, "'beds' is not swept"),
        ({"constraints": [{"measure": "mean"}]}, "give the measure a limit"),
        ({"constraints": [{"measure": "below(1)", "at_least": 90}]}, "is a probability"),
        (
            {"constraints": [{"measure": "mean", "output": "lat", "at_most": 1}]},
            "constraints: There is no output 'lat'",
        ),
    ],
)
def test_refusals(changes, message):
    with pytest.raises(nestrisk.NestriskError, match=message):
        nestrisk.run(STUDY | changes)


def test_a_sweep_may_keep_a_name_that_results_have_since_taken():
    study = {"model": lambda rng, size, **keys: rng.random(size) + keys["chosen"], "scenarios": 200}
    study |= {
        "sweep": {"chosen": [0, 1], "return_period": [5], "step": [1]},
        "baseline": {"chosen": 0},
    }
    with pytest.warns(nestrisk.NestriskWarning, match="leaves out"):
        result = nestrisk.run(study)
    assert result.chosen.values.tolist() == [0, 1] and "return_level" not in result
    with pytest.raises(nestrisk.NestriskError, match="results use this name"):
        nestrisk.run(study | {"objective": {"minimize": "mean"}})


def test_a_probability_with_no_event_keeps_its_interval():
    def model(rng, size, x, margin):
        return 0.2 * x - margin + rng.standard_normal(size)

    study = {
        "model": model,
        "inputs": {"x": NORMAL},
        "sweep": {"margin": np.linspace(0.8, 1.6, 17)},
    }
    result = nestrisk.run(study | {"scenarios": 300, "replications": 8, "measures": "below(0)"})
    assert (result.lower < 1).all() and not any("one side" in x for x in result.reason.values.flat)


@pytest.mark.parametrize("tail", ["upper", "lower"])
def test_a_chance_of_one_has_the_binomial_bound_under_either_tail(tail):
    study = {"model": "noisy_mean", "scenarios": 500, "sweep": {"location": [0, 1]}, "tail": tail}
    result = nestrisk.run(study | {"baseline": {"location": 0}})
    assert result.chance_best_lower.max().item() == pytest.approx(0.025 ** (1 / 500))


def test_a_share_that_never_varies_is_decided():
    study = {
        "model": lambda rng, size, k: rng.random(size) < k,
        "sweep": {"k": [0.0, 1.0]},
        "scenarios": 400,
    }
    result = nestrisk.run(study | {"constraints": [{"measure": "mean", "at_most": 0.05}]})
    assert result.feasible.values.tolist() == ["yes", "no"]
    assert result.upper[0, 0, 0].item() == pytest.approx(1 - 0.025 ** (1 / 400))
