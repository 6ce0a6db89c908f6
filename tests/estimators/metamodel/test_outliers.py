"""A rare regime that no surface in the inputs can fit."""

import numpy as np
import pytest
from scipy import stats
from support import NORMAL, assert_intervals_hold, most_of

import nestrisk
from nestrisk.estimators.empirical import Empirical
from nestrisk.estimators.measures.labels import parse_measures
from nestrisk.estimators.metamodel.outliers import outlier_bias, outlier_distance
from nestrisk.estimators.sections import Sections

SHARE, JUMP = 0.01, 10


def study(noise, sign=1, **settings):
    def model(rng, size, x, on=1):
        regime = rng.random((size[0], 1)) < SHARE
        return sign * (x + on * JUMP * regime + noise * rng.standard_normal(size))

    sizes = {"scenarios": 2000, "replications": 8, "tail": "upper" if sign > 0 else "lower"}
    return {"model": model, "inputs": {"x": NORMAL}, **sizes, **settings}


@pytest.mark.parametrize(("noise", "sign"), [(2, 1), (4, -1)])
def test_a_tail_that_the_regime_fills_is_not_missed_in_silence(noise, sign):
    rest = stats.norm.pdf(stats.norm.isf((0.05 - SHARE) / (1 - SHARE))) * (1 - SHARE)
    truth = {"cvar(0.99)": sign * JUMP, "cvar(0.95)": sign * (SHARE * JUMP + rest) / 0.05}
    rates = nestrisk.coverage(study(noise, sign, measures=list(truth)), trials=128, truth=truth)
    assert (rates.missed_unflagged <= most_of(0.05, 128)).all()
    # Flagging is the right answer there, and the wrong one where the regime is switched off.
    assert_intervals_hold(
        study(noise, sign, measures="cvar(0.95)", parameters={"on": 0}),
        128,
        {"cvar(0.95)": sign * stats.norm.pdf(stats.norm.isf(0.05)) / 0.05},
    )


def test_a_surface_says_that_it_misses_the_regime_and_only_where_there_is_one():
    settings = {"measures": ["cvar(0.95)", "above(6)"], "methods": "surface"}
    result = nestrisk.run(study(2, sweep={"on": [0, 1]}, baseline={"on": 0}, **settings))
    assert result.reliable[0].all() and result.credible_reliable[0]
    assert result.reason[1].str.contains("rare regime").all()
    assert not result.comparison_reliable.any()


def bias(means, noise, predicted):
    (measure,) = parse_measures("cvar(0.95)")
    return outlier_bias(Sections(means + noise, 4), predicted, Empirical(predicted), measure)


def test_the_proven_bias_is_the_regimes_own(rng):
    x = stats.norm.ppf((np.arange(6400) + 0.5) / 6400)
    means = np.where((np.arange(6400) % 50 == 0) & (x < 0), JUMP, x)
    exact = np.sort(means)[-320:].mean() - x[-320:].mean()
    # The 64 outliers' mean has a standard error of 1/16, and they are a fifth of the tail.
    assert bias(means, rng.normal(size=(4, 6400)), x) == pytest.approx(exact, abs=4 / 16 / 5 + 0.02)


@pytest.mark.parametrize(
    "noise",
    [
        lambda rng, size: 5 * rng.standard_normal(size),
        lambda rng, size: rng.lognormal(-2, 2, size) - 1,
        lambda rng, size: 5 * rng.standard_normal(size).cumsum(axis=0),
    ],
    ids=["normal", "skewed", "correlated"],
)
def test_noise_alone_proves_nothing(noise, rng):
    x = rng.normal(size=1000)
    alarms = sum(bias(x, noise(rng, (4, 1000)), x) > 0 for _ in range(200))
    # Five sizes of group are tried, each at three standard errors.
    assert alarms <= stats.binom.isf(1e-4, 200, 5 * stats.norm.sf(3))


@pytest.mark.parametrize("side", [1, -1])
def test_two_scenarios_are_shown_to_be_outliers_even_where_the_fit_has_them_in_the_tail(side, rng):
    (measure,) = parse_measures("var(0.95)" if side > 0 else "var(0.05)")
    x = side * stats.norm.ppf((np.arange(2000) + 0.5) / 2000)
    means = x.copy()
    means[[1899, 1901]] = side * 20
    distance = outlier_distance(
        Sections(means + rng.normal(size=(4, 2000)), 4), x, Empirical(x), measure
    )
    # They lie at the tail's edge, and are measured by eight values in all.
    assert distance == pytest.approx(20 - stats.norm.ppf(0.95), abs=4 / np.sqrt(8))


def test_the_adaptive_strategy_flags_a_regime_that_it_seldom_meets():
    def model(rng, size, x, y):
        return x + 12 * (np.abs(y - 0.5) < 0.01) + 2 * rng.standard_normal(size)

    settings = {"budget": 6000, "strategy": "adaptive", "measures": ["var(0.95)", "cvar(0.95)"]}
    result = nestrisk.run({"model": model, "inputs": {"x": NORMAL, "y": NORMAL}, **settings})
    assert result.reason.str.contains("rare regime").all()
