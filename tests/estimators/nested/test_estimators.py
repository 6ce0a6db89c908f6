"""The corrections for inner noise, called on arrays, against closed forms and plain NumPy."""

import numpy as np
import pytest
from scipy import signal, stats
from support import SURELY, most_of

from nestrisk.estimators.flags import any_raised
from nestrisk.estimators.measures.base import Focus
from nestrisk.estimators.measures.labels import parse_measures
from nestrisk.estimators.methods import method_named
from nestrisk.estimators.nested.debias import estimate
from nestrisk.estimators.nested.jackknife import jackknife, plain, plugin
from nestrisk.estimators.nested.ranked import metamodel_of, ranked
from nestrisk.estimators.nested.remaining_bias import Noise, noise_near, smooth_shift
from nestrisk.estimators.sample import Sample

N, Z = stats.norm, stats.norm.ppf(0.9)
EXACT = {
    "var(0.9)": Z,
    "cvar(0.9)": N.pdf(Z) / 0.1,
    "wang(0.5)": 0.5,
    "above(1)": N.sf(1),
    "excess(1)": N.pdf(1) - N.sf(1),
}
(CVAR,) = parse_measures("cvar(0.9)")
TRIALS = 200


def normal(rng, noise, replications=8, n=1000, **fields):
    """Trials of a standard normal mean response, whose means have noise of this variance."""
    x = rng.normal(size=(TRIALS, n))
    values = x[..., None] + rng.normal(0, np.sqrt(noise * replications), (TRIALS, n, replications))
    return Sample.of(values, nested=True, inputs=x[None], **fields)


def assert_mean_is(values, truth):
    assert abs(values.mean() - truth) < SURELY * stats.sem(values)


def test_the_plain_plugin_and_jackknife_biases_are_those_of_theory(rng):
    sample, height = normal(rng, 0.5), EXACT["cvar(0.9)"]
    assert_mean_is(plain(sample, CVAR).value, height * 1.5**0.5)
    assert_mean_is(plugin(sample, CVAR).value, height * (1.5**0.5 - 0.5 / (2 * 1.5**0.5)))
    assert_mean_is(jackknife(sample, CVAR).value, height * (2 * 1.5**0.5 - 2**0.5))


def test_the_bound_on_the_remaining_bias_covers_the_true_one(rng):
    height = EXACT["cvar(0.9)"]
    true_bias = height * (2 * 1.5**0.5 - 2**0.5 - 1)
    bound = smooth_shift(Focus(0.9, height, False), Noise(*np.array([0.5, 0.0, 1.0])))
    assert true_bias < bound < 2 * true_bias
    noise = noise_near(normal(rng, 0.5), 0.9)
    # Scenarios that one half picks at the normal score z show (z² − 1) / 8 more than the true 0.5.
    expected = 0.5 + (stats.truncnorm(*N.ppf([0.8, 1])).moment(2) - 1) / 8
    assert_mean_is(noise.variance, expected)
    assert np.median(noise.signal) == pytest.approx(1.5 - expected, rel=0.1)


def test_the_variance_that_correlated_halves_share_is_found(rng):
    shocks = rng.normal(size=(20_000, 4)) * np.sqrt([1, *[1 - 0.3**2] * 3])
    sections = signal.lfilter([1], [1, -0.3], shocks)
    sample = Sample.of(10 * rng.normal(size=(20_000, 1)) + sections, nested=True)
    covariance = (0.3 + 2 * 0.3**2 + 0.3**3) / 4
    assert covariance / 2 < noise_near(sample, 0.9).shared < 2 * covariance


@pytest.mark.parametrize("label", ["above(1)", "below(1)", "excess(1)", "sd"])
def test_a_measure_of_the_lower_tail_mirrors_the_upper(label, rng):
    sample, (upper,) = normal(rng, 2.0), parse_measures(label)
    mirror = {"above(1)": "below(-1)", "below(1)": "above(-1)", "excess(1)": "excess(-1)"}
    lower = parse_measures(mirror.get(label, label))[0].oriented(-1.0)
    first, second = estimate(sample, upper), estimate(sample, lower)
    np.testing.assert_allclose(first.value, -second.value, atol=1e-12)
    np.testing.assert_allclose(first.std_error, second.std_error)


@pytest.mark.parametrize("label", EXACT)
def test_the_ranked_estimate_is_unbiased_under_much_noise_and_knows_its_error(label, rng):
    result = ranked(normal(rng, 2.0), *parse_measures(label))
    errors = result.value - EXACT[label]
    # The metamodel's own error leaves a bias, which must be small against the standard error.
    assert abs(errors.mean()) < 0.4 * errors.std()
    assert errors.std() / result.std_error.mean() == pytest.approx(
        1, abs=SURELY / np.sqrt(2 * TRIALS)
    )


def test_the_ranked_tail_mean_is_that_of_the_scenarios_with_the_top_predictions(rng):
    x = rng.normal(size=1000)
    values = x[:, None] + rng.normal(size=(1000, 4))
    sample = Sample.of(values, nested=True, inputs=x[None])
    top = np.argsort(metamodel_of(sample).fitted)[-100:]
    assert ranked(sample, CVAR).value == pytest.approx(values[top].mean())


def test_the_jackknifed_deviation_is_unbiased_in_its_square(rng):
    assert_mean_is(jackknife(normal(rng, 1.0), *parse_measures("sd")).value ** 2, 1.0)


def test_a_deviation_whose_events_seldom_come_twice_has_a_wide_enough_error(rng):
    chance = rng.beta(2, 200, (TRIALS, 1000, 1))
    result = estimate(
        Sample.of(rng.random((TRIALS, 1000, 4)) < chance, True), *parse_measures("sd")
    )
    margins = 2 * np.hypot(result.std_error, result.bias_bound)
    assert (np.abs(result.value - stats.beta(2, 200).std()) > margins).mean() < 0.1


def test_auto_ranks_only_where_the_noise_calls_for_it(rng):
    x, noise = rng.normal(size=4000), rng.normal(size=(4000, 8))
    values = x[:, None] + np.array([0.01, 5])[:, None, None] * noise
    assert estimate(Sample.of(values, True, inputs=x[None]), CVAR).is_ranked.tolist() == [
        False,
        True,
    ]
    (flag,) = estimate(Sample.of(values, True), CVAR).flags
    assert flag.code.name == "INNER_NOISE" and flag.raised.tolist() == [False, True]
    assert flag.figures["advised"][1] > 8


@pytest.mark.parametrize("label", ["below(0)", "above(3)", "excess(3)"])
def test_a_threshold_beyond_a_poor_metamodel_is_allowed_for_or_flagged(label, rng):
    def sawtooth(x):
        return 3 * np.abs(2 * x[0] % 2 - 1) + x[1]

    (measure,), method = parse_measures(label), method_named("sectioning")
    # The first term is uniform on (0, 3), to many digits.
    levels = (np.arange(1000) + 0.5) / 1000
    truth = measure.terms(3 * levels + N.ppf(levels)[:, None]).mean()
    x = rng.normal(size=(2, TRIALS, 1000))
    values = sawtooth(x)[..., None] + rng.normal(0, 2, (TRIALS, 1000, 4))
    result = estimate(Sample.of(values, nested=True, inputs=x), measure)
    _, lower, upper = method.interval([result])
    is_flagged = any_raised(result.flags, result.rows)
    is_missed = (truth < lower[:, 0]) | (upper[:, 0] < truth)
    assert (is_missed & ~is_flagged).mean() <= most_of(0.05, TRIALS)
    assert is_flagged.mean() <= most_of(1 / 3, TRIALS)
    assert np.median(upper - lower) / 2 < 2.5 * 1.96 * np.sqrt(np.mean((result.value - truth) ** 2))
