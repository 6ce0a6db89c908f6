"""The mean of a handful of runs, against Student's and the binomial interval."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from support import most_of

import nestrisk
from nestrisk.estimators.diagnostics import Case, diagnose
from nestrisk.estimators.flags import any_raised
from nestrisk.estimators.measures.distortion import MEAN
from nestrisk.estimators.methods import method_named
from nestrisk.estimators.nested.debias import estimate
from nestrisk.estimators.sample import Sample

TRIALS = 4000


def student(values):
    return stats.t.interval(0.95, values.shape[-1] - 1, values.mean(-1), stats.sem(values, -1))


def intervals(values):
    method, result = method_named("sectioning"), estimate(Sample.of(values), MEAN)
    lower, upper = (bound[:, 0] for bound in method.interval([result])[1:])
    return lower, upper, ~any_raised(diagnose(Case(result, method, lower, upper)), result.rows)


@pytest.mark.parametrize("values", [[3.0, 5.0], [1.0, 2.0, 9.0], [1.0, 2.0, 3.0, 40.0]])
@pytest.mark.parametrize("tail", ["upper", "lower"])
def test_under_five_values_get_students_interval_and_a_flag(values, tail):
    result = nestrisk.analyze(values, "mean", tail=tail).squeeze()
    np.testing.assert_allclose([result.lower, result.upper], student(np.array(values)))
    assert not result.reliable and "cannot show how skewed" in result.reason.item()


@pytest.mark.parametrize("n", [5, 10, 15, 20, 25, 30, 100, 200])
def test_on_normal_data_the_interval_is_little_wider_than_students(n, rng):
    lower, upper, is_reliable = intervals(values := rng.normal(size=(TRIALS, n)))
    assert np.mean(upper - lower) <= (1.3 if n < 10 else 1.15) * np.ptp(student(values), 0).mean()
    assert np.mean((lower > 0) | (upper < 0)) <= most_of(0.05, TRIALS)
    assert is_reliable.mean() >= 0.9


@pytest.mark.parametrize("n", [10, 15, 20, 30])
@pytest.mark.parametrize("law", [stats.expon, stats.weibull_min(1.2), stats.poisson(2)])
def test_on_skewed_data_it_misses_at_most_one_in_ten(law, n, rng):
    lower, upper, is_reliable = intervals(values := law.rvs(size=(TRIALS, n), random_state=rng))
    assert np.mean((lower > law.mean()) | (upper < law.mean())) <= 0.1
    assert is_reliable.mean() >= 0.8
    assert np.median((upper - lower) / np.ptp(student(values), 0)) < 2.5


@pytest.mark.parametrize(("successes", "n"), [(0, 8), (1, 6), (3, 10), (25, 25), (7, 500)])
@pytest.mark.parametrize("tail", ["upper", "lower"])
def test_booleans_and_probabilities_get_the_exact_binomial_interval(successes, n, tail, rng):
    values = rng.permutation(np.arange(n) < successes)
    result = nestrisk.analyze(values, ["mean", "above(0.5)"], tail=tail).squeeze()
    exact = stats.binomtest(successes, n).proportion_ci()
    np.testing.assert_allclose([result.lower, result.upper], np.repeat([exact], 2, 0).T, atol=1e-9)
    assert (result.reliable == (0 < successes < n)).all()


def test_a_few_paired_runs_give_a_paired_interval(rng):
    common, gains = 100 * rng.normal(size=4), np.array([1.0, 1.5, 0.7, 1.2])
    runs = pd.DataFrame({"run": [*range(4)] * 2, "option": ["a"] * 4 + ["b"] * 4})
    runs["cost"] = np.r_[common, common + gains]
    result = nestrisk.analyze(runs, "mean", column="cost", by="option", baseline={"option": "a"})
    second = result.sel(option="b").squeeze()
    np.testing.assert_allclose([second.difference_lower, second.difference_upper], student(gains))
    assert second.regret_lower < gains.mean() < second.regret_upper
    assert not second.comparison_reliable


def test_a_nested_study_of_a_few_scenarios_has_a_mean(rng):
    values = rng.normal(size=(4, 50))
    result = nestrisk.analyze(values, ["mean", "cvar(0.9)"]).squeeze()
    np.testing.assert_allclose([result.lower[0], result.upper[0]], student(values.mean(axis=1)))
    assert result.lower[1].isnull() and "too few scenarios" in result.reason[1].item()


@pytest.mark.parametrize("n", [6, 25, 400])
def test_shares_on_which_no_pair_disagrees_are_not_known_to_be_equal(n, rng):
    late = rng.permutation(np.arange(n) % 2 == 0)
    runs = pd.DataFrame({"option": np.repeat(["a", "b"], n), "late": np.r_[late, late]})
    result = nestrisk.analyze(
        runs, ["mean", "above(0.5)"], column="late", by="option", baseline={"option": "a"}
    ).sel(option="b")
    exact = stats.binomtest(0, n).proportion_ci().high
    for margin in (result.difference_upper, -result.difference_lower):
        assert ((exact <= margin) & (margin < 2.5 * exact)).all()
