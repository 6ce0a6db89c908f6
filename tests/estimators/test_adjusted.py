"""The default interval, on a slice of the problems that `make validate` runs in full."""

import re

import advice
import developed
import numpy as np
import problems
import pytest
from cells import single_layer
from scipy import stats
from support import assert_intervals_hold, market, most_of, rate_margin

import nestrisk
from nestrisk.estimators.margins import gamma_margin

RNG = np.random.default_rng(0)


def holds(study, truth, trials, reliable=0.9, widest=2.0):
    return assert_intervals_hold(study, trials, truth, reliable=reliable, widest=widest)


def independent(quantiles, n, measures):
    truth = developed.of_law(quantiles, measures)
    return single_layer(lambda rng, n: quantiles(rng.random(n)), n, truth)


@pytest.mark.parametrize("count", [3, 10, 100])
def test_for_a_count_the_upper_bound_is_the_exact_poisson_one(count):
    margin = gamma_margin(
        np.ones((1, count)), np.array([count]), np.zeros(1), stats.norm.ppf(0.975)
    )
    assert count + margin.item() == pytest.approx(stats.gamma.ppf(0.975, count + 1), rel=2e-3)


@pytest.mark.parametrize("sample", [RNG.lognormal(size=500), RNG.poisson(1, 500)])
def test_a_quantile_has_the_exact_bounds(sample):
    result = nestrisk.analyze(sample, "var(0.9)")
    exact = stats.quantile_test(sample, p=0.9).confidence_interval()
    assert (result.lower.item(), result.upper.item()) == pytest.approx(exact) and result.reliable


def test_the_lower_tail_mirrors_the_upper_and_a_region_heeds_skew():
    sample, measures = np.random.default_rng(1).lognormal(size=400), developed.USUAL
    upper, lower = (
        nestrisk.analyze(sample, measures),
        nestrisk.analyze(-sample, measures, tail="lower"),
    )
    np.testing.assert_allclose(upper.upper, -lower.lower)
    np.testing.assert_allclose(np.diag(upper.covariance[0]), upper.std_error[0] ** 2)
    assert upper.reliable.all() and not nestrisk.region(upper).reliable


@pytest.mark.parametrize(
    ("law", "n", "measure"),
    [
        (stats.expon, 30, "mean"),
        (stats.lognorm(1), 400, "cvar(0.95)"),
        (stats.pareto(4), 400, "cvar(0.95)"),
        (stats.lognorm(1), 2000, "cvar(0.95)"),
    ],
)
def test_skewed_samples_get_intervals_and_not_flags(law, n, measure):
    rates = holds(*independent(law.ppf, n, [measure]), 1000)
    np.testing.assert_allclose(
        rates.reliable_coverage, 1 - rates.missed_unflagged / (1 - rates.flagged)
    )


@pytest.mark.parametrize(
    "quantiles",
    [lambda u: 1.0 * (u > 0.955), lambda u: (u > 0.8) + 1.0 * (u > 0.997)],
    ids=["nearly all at a cap", "a value that is seldom seen"],
)
def test_tails_that_a_sample_can_hide(quantiles):
    # A quarter to a third of these samples have from one to four values that differ from the rest
    # of the tail, and are flagged for that.
    holds(*independent(quantiles, 400, ["cvar(0.95)"]), 1000, reliable=0.25)


def test_infinite_variance_is_mostly_flagged_and_seldom_missed():
    study, truth = independent(stats.pareto(1.5).ppf, 400, ["cvar(0.95)"])
    rates = nestrisk.coverage(study, truth=truth, trials=1000)
    assert rates.flagged > 0.5 and rates.missed_unflagged <= most_of(0.05, 1000)


def test_advice_does_not_ask_for_what_cannot_help():
    reason = nestrisk.analyze(RNG.lognormal(size=5000), "ph(0.5)").reason.item()
    assert "more scenarios cannot help" in reason and not re.search(r"\d,\d{3}", reason)


@pytest.mark.parametrize(("n", "reliable"), [(16_000, 0.5), (40_000, 0.9)])
def test_one_long_run_of_a_queue(n, reliable):
    truth = {"mean": 4.0, "cvar(0.95)": (np.log(16) + 1) / 0.2}
    holds(*single_layer(lambda rng, n: problems.queue_series(rng, n, 0.8), n, truth), 300, reliable)


def test_dependence_is_judged_for_each_measure():
    returns = problems.clustered_returns(np.random.default_rng(0), 20_000, 0.98)
    in_order, shuffled = (
        nestrisk.analyze(x, ["mean", "var(0.95)"], methods=["sectioning", "order_statistic"])
        for x in (returns, RNG.permutation(returns))
    )
    wider = (in_order.std_error / shuffled.std_error)[0]
    assert wider[0] < 2 < wider[1] and in_order.reliable[0].all()
    assert "random order" in in_order.reason[1, 1].item() and shuffled.reliable[1, 1]


def test_a_series_gets_fewer_batches_unless_they_were_given():
    series = problems.autoregression(np.random.default_rng(0), 3000, 0.9)
    chosen, given = nestrisk.analyze(series, "mean"), nestrisk.analyze(series, "mean", batches=50)
    assert chosen.reliable and chosen.dof < 19
    advised = re.search(r"lower batches to (\d+)", given.reason.item())[1]
    assert given.dof == 49 and nestrisk.analyze(series, "mean", batches=advised).reliable


@pytest.mark.parametrize("replications", [2, 8, 20])
@pytest.mark.parametrize("tail", ["upper", "lower"])
def test_a_put_whose_replications_are_mostly_at_the_cap(replications, tail):
    model = problems.put if tail == "upper" else problems.put_profit
    study, truth = problems.study_of(
        model, ["var(0.95)"], scenarios=2000, replications=replications, tail=tail
    )
    assert abs(truth["var(0.95)"]) == pytest.approx(1.005, abs=1e-3)
    holds(study, truth, 128)


@pytest.mark.parametrize("replications", [2, 4, 8, 12, 20])
def test_without_its_input_the_put_is_flagged(replications):
    values = problems.put(RNG, (2000, replications), RNG.standard_normal((2000, 1)))
    assert not nestrisk.analyze(values, ["var(0.95)", "var(0.99)", "cvar(0.95)"]).reliable.any()


def test_precision_does_not_stop_at_the_cap_of_the_put():
    study, truth = problems.study_of(
        problems.put, ["var(0.95)"], scenarios=2000, replications=8, precision="5%"
    )
    holds(study, truth, 50)


def test_a_short_chain(tmp_path):
    holds(*problems.short_chain(tmp_path, 3, ["var(0.95)"], scenarios=4000, replications=200), 128)


def test_a_nested_queue():
    holds(
        *problems.study_of(problems.queue, developed.USUAL, scenarios=2000, replications=500),
        50,
    )


def test_noise_many_times_the_signal():
    study = market(5, 10_000, scenarios=10_000, replications=100, measures="cvar(0.95)")
    holds(study, {"cvar(0.95)": 0.100813}, 100)


@pytest.mark.parametrize("name", ["thin tail", "few events", "queue series", "put, no inputs"])
def test_following_advice_clears_the_flag(name):
    count, _, cleared, _ = advice.follow(advice.studies()[name], 15)
    assert count == 15 and cleared >= 0.8 - rate_margin(0.8, count) / 2
