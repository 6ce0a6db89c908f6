import math
from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import nestrisk
from nestrisk.estimators.measures.base import evaluate
from nestrisk.estimators.measures.labels import parse_measures

ALL = [
    "mean",
    "var(0.9)",
    "cvar(0.9)",
    "rvar(0.6, 0.9)",
    "wang(0.5)",
    "ph(0.7)",
    "dual(2)",
    "beta(0.5, 2)",
]
TIES = [0, 1, 1, 1, 2, 3, 4, 8, 12, 25]
CLAIMS = [22, 28, 36, 40, 40, 40, 40, 55, 65, 100]
samples = st.lists(st.floats(-1e3, 1e3) | st.integers(-3, 3), min_size=1, max_size=120).map(
    lambda x: np.array(x, float)
)


def value(sample, *labels):
    return evaluate(np.sort(np.asarray(sample, float)), parse_measures(labels))


@pytest.mark.parametrize(
    ("sample", "label", "expected"),
    [
        (range(100), "var(0.07)", 6),
        (range(100), "var(0.55)", 54),
        (range(5), "cvar(0.75)", 3.8),
        (range(1, 51), "cvar(0.99)", 50),
        (TIES, "var(0.4)", 1),
        (TIES, "var(0.41)", 2),
        (TIES, "cvar(0.8)", 18.5),
        (TIES, "rvar(0.65, 0.85)", (4 / 2 + 8 + 12 / 2) / 2),
    ],
)
def test_known_values(sample, label, expected):
    assert nestrisk.analyze(list(sample), label).estimate.item() == pytest.approx(
        expected, abs=1e-12
    )


def test_four_distortions_calibrated_to_one_price():
    assert value(
        CLAIMS, "ph(0.7205)", "wang(0.3427)", "dual(1.5951)", "cvar(0.2713)"
    ) == pytest.approx([53.565] * 4, abs=1e-3)


def test_equal_values_give_that_value_with_zero_width():
    result = nestrisk.analyze(
        [0.1] * 35, ALL, methods=["sectioning", "batching", "hybrid", "asymptotic"]
    )
    for name in ("estimate", "lower", "upper"):
        assert (result[name] == 0.1).all()


@given(samples)
def test_against_the_integral_of_the_distorted_survival_function(sample):
    distortions = {
        "cvar(0.9)": lambda s: np.minimum(s / 0.1, 1),
        "wang(0.5)": lambda s: stats.norm.cdf(stats.norm.ppf(s) + 0.5),
        "beta(0.5, 2)": stats.beta(0.5, 2).cdf,
    }
    steps = np.unique(sample)
    survival = (sample > steps[:-1, None]).mean(axis=1)
    expected = [steps[0] + g(survival) @ np.diff(steps) for g in distortions.values()]
    assert value(sample, *distortions) == pytest.approx(expected, abs=1e-8)


@given(samples, st.integers(1, 99))
def test_the_rank_is_exact_and_the_measures_are_ordered(sample, percent):
    var, cvar, higher_var, higher_cvar = value(
        sample, *(f"{name}({percent + more}%)" for more in (0, 0.5) for name in ("var", "cvar"))
    )
    assert var == np.sort(sample)[math.ceil(Fraction(percent, 100) * len(sample)) - 1]
    assert var <= min(higher_var, cvar + 1e-9)
    assert cvar <= higher_cvar + 1e-9


@given(samples, st.floats(-1e3, 1e3), st.floats(0.01, 100))
def test_order_shift_and_scale(sample, shift, scale):
    moved = nestrisk.analyze(shift + scale * sample[::-1], ALL).estimate.values[0]
    assert moved == pytest.approx(shift + scale * value(sample, *ALL), abs=1e-7)


@pytest.mark.parametrize("shape", [(40_000,), (4000, 8)])
def test_a_large_offset_costs_no_precision(shape):
    noise = (1e9 + np.random.default_rng(1).normal(size=shape)) - 1e9
    near, far = (
        nestrisk.analyze(
            noise + offset, ALL, methods=["sectioning", "asymptotic"], debias="jackknife"
        )
        for offset in (0, 1e9)
    )
    np.testing.assert_allclose(far.estimate - 1e9, near.estimate, atol=10 * np.spacing(1e9))
    np.testing.assert_allclose(far.std_error, near.std_error, rtol=1e-3)


def test_the_lower_tail_mirrors_the_upper():
    sample = np.random.default_rng(2).gamma(3, size=(3000, 4))
    lower, mirrored = nestrisk.analyze(sample, ALL, tail="lower"), nestrisk.analyze(-sample, ALL)
    for name, other in (
        ("estimate", "estimate"),
        ("lower", "upper"),
        ("bias", "bias"),
        ("batch_estimate", "batch_estimate"),
    ):
        np.testing.assert_array_equal(lower[name], -mirrored[other])


def test_spellings_have_one_label():
    given = ["VaR(95%)", "var( .950 )", "ES(0.9)", "rvar(0.9", "0.99)", "MEAN, wang(1.0)"]
    labels = [measure.label for measure in parse_measures(given)]
    assert labels == ["var(0.95)", "cvar(0.9)", "rvar(0.9, 0.99)", "mean", "wang(1)"]


@pytest.mark.parametrize(
    ("label", "message"),
    [
        ("var(95)", "strictly between 0 and 1"),
        ("cvar(1)", "strictly between 0 and 1"),
        ("cvra(0.9)", "Did you mean 'cvar'"),
        ("var(0,95)", "wrong number of arguments"),
        ("var(nan)", "not a number"),
        ("var(1e999999999)", "not a number"),
        ("rvar(0.9, 0.8)", "below the second"),
        ("ph(-1)", "above 0"),
        ([], "No measure"),
    ],
)
def test_bad_measures(label, message):
    with pytest.raises(nestrisk.NestriskError, match=message):
        nestrisk.analyze([1.0, 2.0], label)


def test_a_users_distortion_may_be_scalar_and_is_checked():
    def root(s):
        return math.sqrt(s)

    result = nestrisk.analyze(CLAIMS, [root, "ph(0.5)"]).estimate
    assert result.sel(measure="root").item() == pytest.approx(result.sel(measure="ph(0.5)").item())
    for wrong in (lambda s: s / 2, lambda s: s + np.sin(2 * np.pi * s)):
        with pytest.raises(nestrisk.NestriskError, match="not a distortion"):
            nestrisk.analyze(CLAIMS, [wrong])


def test_a_quantile_is_a_percentile_whichever_tail_is_bad():
    values, asked = np.arange(1001.0), ["quantile(0.025)", "var(0.025)", "quantile(0.025) - mean"]
    lower, upper = (nestrisk.analyze(values, asked, tail=tail) for tail in ("lower", "upper"))
    assert lower.measure.values.tolist() == asked
    np.testing.assert_allclose(lower.estimate[0], [25, 975, -475])
    assert upper.measure.values.tolist() == ["var(0.025)", "var(0.025) - mean"]
    np.testing.assert_allclose(upper.estimate[0], [25, -475])
