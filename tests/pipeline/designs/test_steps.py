"""Finite differences: their smoothing, the step that a pilot chooses, and their flags."""

import json

import numpy as np
import pytest
from scipy import stats
from support import NORMAL, assert_figure_holds, assert_within_error

import nestrisk

N, ROOT_2 = stats.norm, 2**0.5


def linear(rng, size, theta, x=None):
    return theta * (rng.standard_normal(size) if x is None else x) + rng.standard_normal(size)


def shifted(rng, size, theta):
    return theta + rng.standard_normal(size)


def exceeds(rng, size, theta):
    return theta + rng.standard_normal(size) > 2


def study_of(model, theta, measures="mean", step=None, **settings):
    study = {"model": model, "parameters": {"theta": theta}, "measures": measures}
    return {**study, "scenarios": 2000, "gradients": {"wrt": "theta", "step": step}, **settings}


def step_of(result):
    return json.loads(result.attrs["study"])["gradients"]["step"]["theta"]


@pytest.mark.parametrize(
    ("study", "truth"),
    [
        (
            study_of(linear, 1.0, ["var(0.95)", "above(2)"]),
            [N.ppf(0.95) / ROOT_2, N.pdf(ROOT_2) / ROOT_2],
        ),
        (
            study_of(linear, 1.0, ["var(0.95)", "below(-2)"], tail="lower"),
            [N.ppf(0.05) / ROOT_2, N.pdf(ROOT_2) / ROOT_2],
        ),
        (
            study_of(linear, 1.0, ["var(0.95)", "above(1)"], inputs={"x": NORMAL}, replications=4),
            [N.ppf(0.95), N.pdf(1)],
        ),
        (study_of(shifted, 0.05, ["above(2)"], scenarios=5000), [N.pdf(1.95)]),
        (study_of(exceeds, 0.05, ["mean"], scenarios=4000), [N.pdf(1.95)]),
    ],
)
def test_intervals_for_gradients_hold(study, truth):
    known = {(label, "theta"): x for label, x in zip(study["measures"], truth, strict=True)}
    known |= dict.fromkeys(study["measures"], 0.0)
    rates = nestrisk.coverage(study, trials=200, truth=known, store="trials")
    each = nestrisk.open_replications("trials").load()
    assert_figure_holds(each, rates.gradient_truth, "gradient", reliable=0.8, widest=1.5)


def test_a_smooth_model_keeps_a_small_step_and_one_that_jumps_gets_a_larger():
    assert step_of(nestrisk.run(study_of(shifted, 0.05))) == pytest.approx(0.001)
    assert 0.02 < step_of(nestrisk.run(study_of(exceeds, 0.05))) < 0.05
    assert step_of(nestrisk.run(study_of(exceeds, 2.0, scenarios=10**6))) == pytest.approx(0.04)


def test_a_parameter_that_moves_only_the_spread_does_not_get_the_largest_step():
    def model(rng, size, theta):
        return np.round(theta * rng.standard_normal(size))

    assert step_of(nestrisk.run(study_of(model, 5.0, "sd"))) < 0.2 * 5


@pytest.mark.parametrize("chance", [0.003, 0.5, 0.995])
def test_a_probability_is_never_moved_out_of_its_range(chance):
    def model(rng, size, theta):
        seen.append(theta)
        return rng.random(size) < theta

    seen = []
    result = nestrisk.run(study_of(model, chance, scenarios=10_000))
    assert min(seen) > 0 and max(seen) < 1
    assert_within_error(result, 1.0, "gradient", "gradient_std_error")
    assert result.gradient_std_error < 0.25


@pytest.mark.parametrize("limit", [2.02, 2.1])
@pytest.mark.parametrize("skip_failed", [False, True])
@pytest.mark.filterwarnings("ignore:The model raised")
def test_a_step_at_which_the_model_fails_is_not_taken(limit, skip_failed):
    def model(rng, size, theta):
        if theta > limit:
            raise ValueError("the queue is unstable")
        return theta + rng.standard_normal(size) > 3.5

    result = nestrisk.run(study_of(model, 2.0, skip_failed=skip_failed))
    assert 2 + step_of(result) <= limit


def test_the_step_is_chosen_once_and_stored():
    small = nestrisk.run(study_of(exceeds, 1.0, scenarios=1000, block=[1000, 1]), store="store")
    larger = study_of(exceeds, 1.0, scenarios=20_000)
    grown = nestrisk.run(larger, store="store")
    assert step_of(grown) == step_of(small) > step_of(nestrisk.run(larger))
    again = nestrisk.run(json.loads(grown.attrs["study"]) | {"model": exceeds})
    assert again.gradient == grown.gradient
    explicit = nestrisk.run(study_of(exceeds, 1.0, step=0.3, scenarios=20_000), store="store")
    assert step_of(explicit) == 0.3
    assert step_of(nestrisk.run(larger, store="store")) == step_of(small)


def test_a_step_that_was_added_to_a_store_is_kept():
    nestrisk.run(
        {**study_of(exceeds, 1.0, scenarios=1000, block=[1000, 1]), "gradients": None},
        store="store",
    )
    first = nestrisk.run(study_of(exceeds, 1.0, scenarios=1000, block=[1000, 1]), store="store")
    grown = nestrisk.run(study_of(exceeds, 1.0, scenarios=20_000), store="store")
    assert step_of(grown) == step_of(first)


def test_a_stored_step_is_chosen_again_if_a_new_value_leaves_it_no_room():
    study = {**study_of(exceeds, 1.0), "parameters": {}}
    assert step_of(nestrisk.run({**study, "sweep": {"theta": [1.0]}}, store="store")) > 0.02
    assert step_of(nestrisk.run({**study, "sweep": {"theta": [1.0, 0.02]}}, store="store")) < 0.02


def test_the_pilot_is_charged_to_a_budget():
    def model(rng, size, theta, x):
        calls.append(size[0] * size[1])
        return theta + x + rng.standard_normal(size) > 2

    calls, study = [], study_of(model, 0.5, inputs={"x": NORMAL}, scenarios=None, budget=60_000)
    assert nestrisk.run(study).attrs["replications_used"] == sum(calls) <= 60_000


def test_a_difference_that_rests_on_a_few_scenarios_is_flagged():
    result = nestrisk.run(study_of(exceeds, 0.05, step=1e-4))
    assert not result.gradient_reliable.item()
    assert "moving theta by 0.0001 changed" in result.gradient_reason.item()


def test_an_atom_beside_a_threshold_adds_nothing_to_its_density():
    def model(rng, size, theta):
        return np.minimum(rng.standard_normal(size), theta)

    result = nestrisk.run(study_of(model, 1.0, "above(0.97)", step=0.001, scenarios=20_000))
    # Only the draws between the two caps can change, and all of those stay above the threshold.
    assert result.gradient == 0


@pytest.mark.parametrize(
    ("function", "slope"), [(np.exp, np.exp(2)), (np.sqrt, 8**-0.5), (np.reciprocal, -0.25)]
)
def test_the_interval_allows_for_the_error_of_a_long_step(function, slope):
    def model(rng, size, theta):
        return function(theta) + rng.standard_normal(size)

    result = nestrisk.run(study_of(model, 2.0, "var(0.9)", step=0.25)).squeeze()
    assert result.gradient_lower < slope < result.gradient_upper
    assert result.gradient_upper - result.gradient < 4 * abs(result.gradient - slope)


def test_steps_can_be_given_by_name():
    def model(rng, size, theta, other):
        return theta**3 + other**3 + rng.standard_normal(size)

    study = study_of(model, 1.0) | {"parameters": {"theta": 1.0, "other": 1.0}}
    gradients = {"wrt": ["theta", "other"], "step": {"other": 0.5}}
    result = nestrisk.run(study | {"gradients": gradients})
    np.testing.assert_allclose(result.gradient.squeeze(), [3 + 0.02**2, 3 + 0.5**2])
    with pytest.raises(nestrisk.NestriskError, match=r"step names 'others'.*Did you mean 'other'"):
        nestrisk.run(study | {"gradients": gradients | {"step": {"others": 0.5}}})


@pytest.mark.parametrize("level", [100.0, 2000.0])
@pytest.mark.parametrize("is_boolean", [False, True])
def test_a_parameter_that_is_large_against_the_spread_gets_a_short_step(level, is_boolean):
    def model(rng, size, theta):
        values = theta + rng.standard_normal(size)
        return values > level if is_boolean else values

    measure = "mean" if is_boolean else f"above({level})"
    result = nestrisk.run(study_of(model, level, measure, scenarios=5000))
    assert step_of(result) < 0.3 and result.gradient_reliable.item()
    assert_within_error(result, N.pdf(0), "gradient", "gradient_std_error")


@pytest.mark.parametrize("method", ["sectioning", "surface"])
def test_a_long_step_across_a_threshold_is_allowed_for_and_then_flagged(method):
    def model(rng, size, theta, x):
        return theta + x + 0.1 * rng.standard_normal(size)

    settings = {"inputs": {"x": NORMAL}, "replications": 4, "methods": method}
    long, longer = (
        nestrisk.run(study_of(model, 9.0, ["above(9)", "var(0.9)"], step, **settings)).squeeze()
        for step in (0.8, 3.0)
    )
    assert long.gradient_lower[0] < N.pdf(0) < long.gradient_upper[0]
    assert long.gradient_reliable.all()
    assert longer.gradient_reliable.values.tolist() == [False, True]


def test_a_point_or_an_output_that_hardly_varies_does_not_lengthen_the_step():
    def model(rng, size, theta):
        return {"late": theta + rng.standard_normal(size) > 0, "fixed": np.ones(size)}

    study = study_of(model, 0, output=["late", "fixed"], parameters={})
    result = nestrisk.run({**study, "sweep": {"theta": [-8.0, 0.5]}}).sel(output="late", theta=0.5)
    assert step_of(result) < 0.7
    assert_within_error(result, N.pdf(0.5), "gradient", "gradient_std_error")


def test_a_failure_at_a_moved_parameter_says_so():
    study = study_of(lambda rng, size, theta: rng.binomial(10, theta, size), 1.0)
    with pytest.raises(nestrisk.NestriskError, match=r"theta moved by \+0.02") as caught:
        nestrisk.run(study)
    assert "replay" not in str(caught.value)


@pytest.mark.parametrize("step", [0, -0.1, "auto", [0.1], {"theta": 0}])
def test_a_bad_step_is_refused(step):
    with pytest.raises(nestrisk.NestriskError, match="give a number above 0"):
        nestrisk.run(study_of(shifted, 1.0, step=step))
