import numpy as np
import pytest
from scipy import stats
from support import (
    NORMAL,
    SURELY,
    assert_intervals_hold,
    assert_within_error,
    market,
    most_of,
    noisy,
    rate_margin,
)

import nestrisk
from nestrisk.estimators.measures.labels import parse_measures
from nestrisk.estimators.nested.plugin import Projection

TAILS = [f"{name}({level})" for name in ("var", "cvar") for level in (0.9, 0.95, 0.99)]


def test_the_jackknife_against_numpy():
    rng = np.random.default_rng(0)
    sample = rng.normal(size=(2000, 1)) + rng.normal(size=(2000, 30))

    def jackknife(rows):
        whole, first, second = (
            np.sort(x.mean(axis=1))[-len(x) // 10 :].mean()
            for x in (rows, rows[:, :15], rows[:, 15:])
        )
        return 2 * whole - (first + second) / 2, whole

    result = nestrisk.analyze(sample, "cvar(0.9)", debias="jackknife")
    assert (result.estimate.item(), (result.estimate + result.bias).item()) == pytest.approx(
        jackknife(sample)
    )
    assert result.batch_estimate.values.ravel() == pytest.approx(
        [jackknife(rows)[0] for rows in np.split(sample, 20)]
    )


def test_the_plugin_terms_of_a_normal_mean_under_normal_noise():
    exact, measures = (
        Projection(1.0, np.polynomial.Polynomial([1.0])),
        parse_measures(["var(0.95)", "cvar(0.95)"]),
    )
    assert exact.deviation_terms(measures) == pytest.approx([2.113188, 2.465573], abs=1e-3)
    assert exact.bias_terms(measures) == pytest.approx([0.822427, 1.031356], abs=1e-5)


def test_the_plugin_interval_covers_and_has_a_wider_half():
    study = noisy(
        scenarios=4015,
        replications=25,
        measures=["var(0.95)", "cvar(0.95)"],
        debias="plugin",
        methods="asymptotic",
    )
    rates = assert_intervals_hold(study, 400, reliable=0.5, widest=1.25)
    assert (abs(rates.coverage - 0.95) < rate_margin(0.95, 400)).all()
    result = nestrisk.run(study)
    np.testing.assert_allclose(
        result.wider_half_width, result.upper - result.estimate + result.bias
    )


@pytest.mark.parametrize(
    ("price", "observations", "truth"),
    [
        (4, 100, [0.221793, 0.355832, 0.388216, 0.444761, 0.396746, 0.422754, 0.470485]),
        (5, 10, [0.169464, 0.483906, 0.564160, 0.684862, 0.579563, 0.637576, 0.730391]),
        (4, 10_000, [0.227486, 0.241437, 0.245325, 0.252564, 0.246487, 0.249761, 0.256130]),
    ],
)
def test_the_sharing_economy_against_its_closed_form(price, observations, truth):
    study = market(
        price, observations, scenarios=10_000, replications=2000, measures=["mean", *TAILS]
    )
    assert_within_error(nestrisk.run({**study, "methods": ["sectioning", "asymptotic"]}), truth)
    rates = assert_intervals_hold({**study, "scenarios": 4000}, trials=64)
    np.testing.assert_allclose(rates.truth, truth, atol=1e-6)


@pytest.mark.parametrize("debias", ["jackknife", "plugin", "none"])
def test_noise_that_cannot_be_removed_is_flagged_with_a_remedy(debias):
    result = nestrisk.run(
        market(5, 10_000, scenarios=10_000, replications=100, measures=TAILS, debias=debias)
    )
    assert not result.reliable.any()
    assert result.reason.str.contains("raise replications to about [1-9]").all()


def test_an_uncorrected_bias_is_flagged():
    result = nestrisk.run(
        noisy(scenarios=50_000, replications=30, measures="cvar(0.9)", debias="none")
    )
    assert "use debias: auto" in result.reason.item()


def test_spread_that_the_inputs_do_not_explain_is_not_ranked_away():
    def hidden(rng, size, x):
        return 0.3 * x + rng.standard_normal((size[0], 1)) + 5 * rng.standard_normal(size)

    study = {
        "model": hidden,
        "inputs": {"x": NORMAL},
        "scenarios": 4000,
        "replications": 16,
        "measures": "var(0.9)",
    }
    truth = stats.norm.ppf(0.9) * np.hypot(0.3, 1)
    # The noise is then too large for any estimate, and its advice is for one that holds.
    rates = nestrisk.coverage(study, trials=128, truth={"var(0.9)": truth})
    assert rates.missed_unflagged <= most_of(0.05, 128)
    assert_intervals_hold({**study, "replications": 256}, 128, {"var(0.9)": truth})


@pytest.mark.parametrize(
    ("response", "noise", "measure", "truth"),
    [
        (lambda x: np.minimum(x, 1.5), 0.3, "var(0.95)", 1.5),
        (lambda x: x + 2 * (x > 1.5), 4, "var(0.9)", stats.norm.ppf(0.9)),
        (np.round, 2, "var(0.95)", 2),
    ],
    ids=["atom", "jump", "steps"],
)
def test_a_mean_response_that_is_not_smooth(response, noise, measure, truth):
    def model(rng, size, x):
        return response(x) + noise * rng.standard_normal(size)

    study = {
        "model": model,
        "inputs": {"x": NORMAL},
        "scenarios": 10_000,
        "replications": 20,
        "measures": measure,
    }
    # The estimate is nearly exact at an atom, but the noise hides whether there is one.
    assert_intervals_hold(study, 128, {measure: truth}, widest=4)


@pytest.mark.parametrize(("tail", "replications"), [("upper", 100), ("upper", 400), ("lower", 40)])
def test_a_probability_that_saturates(tail, replications):
    def served(rng, size, p):
        return (rng.random(size) < p) == (tail == "upper")

    truth = np.array([0.95**0.05, 20 / 21 * (1 - 0.95**1.05) / 0.05])
    study = {
        "model": served,
        "inputs": {"p": {"distribution": "beta", "a": 20, "b": 1}},
        "measures": TAILS[1::3],
        "tail": tail,
    }
    known = dict(zip(study["measures"], truth if tail == "upper" else 1 - truth, strict=True))
    sizes = {"scenarios": 2000, "replications": replications}
    assert_intervals_hold(study | sizes, 128, known)


def test_variance_shares_of_a_model_whose_shares_are_known():
    def model(rng, size, a, b):
        return 2 * a + b**2 / 2**0.5 + a * b + 4 * rng.standard_normal(size)

    study = {
        "model": model,
        "inputs": {"a": NORMAL, "b": NORMAL},
        "scenarios": 20_000,
        "replications": 8,
    }
    shares = np.array([nestrisk.run({**study, "seed": seed}).variance_share for seed in range(20)])
    error = shares.std(axis=0, ddof=1) / np.sqrt(20)
    assert (abs(shares.mean(axis=0) - np.array([4, 1, 1, 2]) / 8) < SURELY * error).all()
