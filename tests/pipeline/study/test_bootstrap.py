"""Fitted families, against SciPy's fits at unit scale and against sampling theory."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import nestrisk
from nestrisk.pipeline.study.inputs import load_input

pytestmark = pytest.mark.filterwarnings("error::nestrisk.NestriskWarning")


def bootstrap(family, data, **entry):
    entry = {"posterior": "bootstrap", "family": family, "data": data, **entry}
    return load_input("x", entry, Path()).source


def refits(source, count):
    return np.transpose(source.draw(np.random.default_rng(1), count))


# The families that the manual names, and whether the location is held, as it is by default.
@pytest.mark.parametrize(
    ("name", "shapes", "is_held"),
    [
        ("norm", (), False),
        ("logistic", (), False),
        ("t", (4,), False),
        ("gumbel_r", (), False),
        ("genextreme", (-0.2,), False),
        ("genextreme", (0.2,), False),
        ("genpareto", (0.3,), True),
        ("genpareto", (-0.3,), True),
        ("genpareto", (0.3,), False),
        ("expon", (), True),
        ("gamma", (2,), True),
        ("lognorm", (0.8,), True),
        ("weibull_min", (1.5,), True),
        ("invgauss", (0.5,), True),
        ("fisk", (3,), True),
        ("lomax", (3,), True),
        ("pareto", (2,), True),
    ],
)
def test_a_fit_and_its_refits_do_not_depend_on_the_units(name, shapes, is_held, rng):
    family = getattr(stats, name)
    data, held = family.rvs(*shapes, size=100, random_state=rng), {"floc": 0} if is_held else {}
    levels = np.array([[0.1], [0.5], [0.99]])
    results = []
    for scale, offset in [(1e-6, 0), (1e-6, 1), (1e3, -1e9), (1e9, 1e12)]:
        source = bootstrap(name, offset + scale * data, fixed={"loc": offset} if is_held else {})
        assert not source.contradiction
        drawn = refits(source, 2)
        fits = np.vstack([source.estimate, np.insert(drawn, -1, offset, 1) if is_held else drawn])
        results.append((family.ppf(levels, *fits.T) - offset) / scale)
    # SciPy's search is sound at unit scale, from the true values. It gets the same samples.
    first = family.fit(data, *shapes, **(held or {"loc": 0}))
    samples = family.rvs(*first, size=(2, 100), random_state=np.random.default_rng(1))
    fits = np.array([first, *(family.fit(x, *shapes, **(held or {"loc": 0})) for x in samples)])
    # A quantile of 100 values has a standard error of over 5% of the spread; this is a fifth of it.
    for quantiles in results:
        expected = family.ppf(levels, *fits.T)
        np.testing.assert_allclose(quantiles, expected, rtol=0.01, atol=0.01 * stats.iqr(data))


def test_generalised_pareto_refits_have_the_asymptotic_covariance(rng):
    size, count = 2000, 400
    source = bootstrap("genpareto", stats.genpareto.rvs(0.25, 0, 1e7, size, random_state=rng))
    shape, _, scale = source.estimate
    # Hosking and Wallis's covariance of the estimates of the shape and of the relative scale.
    covariance = (1 + shape) / size * np.array([[1 + shape, -1], [-1, 2]])
    errors = refits(source, count) / [1, scale] - [shape, 1]
    distances = np.einsum("ij,jk,ik->i", errors, np.linalg.inv(covariance), errors)
    assert stats.kstest(distances, stats.chi2(2).cdf).pvalue > 1e-4


def test_the_return_level_of_peaks_near_a_thousand(rng):
    def level(rng, size, x_c, x_loc, x_scale):
        return stats.genextreme.ppf(0.99, x_c, x_loc, x_scale) + np.zeros(size)

    peaks = stats.genextreme.rvs(0.05, 1000, 300, 60, random_state=rng).round()
    entry = {"posterior": "bootstrap", "family": "genextreme", "data": peaks}
    study = {"model": level, "inputs": {"x": entry}, "scenarios": 40, "measures": ["mean"]}
    result = nestrisk.run(study)
    fitted = 1000 * stats.genextreme.ppf(0.99, *stats.genextreme.fit(peaks / 1000, 0))
    # The level's own standard error is about a tenth of it, so a mean of 40 has under 3%.
    assert result.std_error.item() < 0.03 * fitted
    assert abs(result.estimate.item() - fitted) < 4.5 * result.std_error.item()


def test_spacings_are_used_where_the_likelihood_has_no_maximum(rng):
    data = stats.gamma.rvs(0.5, size=100, random_state=rng)
    source = bootstrap("gamma", 5e6 + 1e4 * data, fixed={})
    assert "product of spacings" in source.fitted
    estimate = (source.estimate - [0, 5e6, 0]) / [1, 1e4, 1e4]

    def spacings(parameters):
        return np.log(np.diff([0, *stats.gamma.cdf(np.sort(data), *parameters), 1])).sum()

    steps = np.diag([0.02, (data.min() - estimate[1]) / 2, 0.05])
    assert all(spacings(estimate) > spacings(estimate + step) for step in (*steps, *-steps))
    # With the location known, the shape's variance is a / (n (a ψ'(a) - 1)), and ψ'(½) = π² / 2.
    assert abs(estimate[0] - 0.5) < 4.5 * np.sqrt(0.5 / (100 * (np.pi**2 / 4 - 1)))


@pytest.mark.parametrize("scale", [1e-6, 1e9])
def test_censored_times_at_any_scale(scale, rng):
    lives, limits = rng.weibull(1.5, 80), rng.uniform(0, 2, 80)
    times = np.minimum(lives, limits)
    units = pd.DataFrame({"hours": scale * times, "failed": 1 * (lives < limits)})
    expected = stats.weibull_min.fit(
        stats.CensoredData.right_censored(times, lives >= limits), floc=0
    )
    source = bootstrap("weibull_min", units, observed="failed")
    np.testing.assert_allclose(source.estimate / [1, 1, scale], expected, rtol=1e-3)


def test_a_shape_at_its_limit_is_still_refitted():
    # These values have lighter tails than any t, so the nearest is the normal.
    data = 1e4 * stats.norm.ppf(np.linspace(0.05, 0.95, 40))
    source = bootstrap("t", data)
    np.testing.assert_allclose(source.estimate[1:], [0, data.std()], atol=0.01 * stats.sem(data))
    samples = stats.t.rvs(*source.estimate, size=(4, 40), random_state=np.random.default_rng(1))
    for parameters, sample in zip(refits(source, 4), samples, strict=True):
        assert (
            stats.t.nnlf(parameters, sample)
            < stats.norm.nnlf(stats.norm.fit(sample), sample) + 0.005
        )


def test_failed_refits_are_counted():
    # A resample with none of the two failures among the 20 units has no estimate.
    units = pd.DataFrame({"hours": np.arange(1.0, 21), "failed": [1, 1] + [0] * 18})
    rng, kept, failures = np.random.default_rng(1), [], 0
    while len(kept) < 50:
        rows = units.iloc[rng.integers(20, size=20)]
        failures += not rows.failed.any()
        kept += [rows.hours.sum() / rows.failed.sum()] if rows.failed.any() else []
    source = bootstrap("expon", units, observed="failed")
    with pytest.warns(
        nestrisk.NestriskWarning, match=f"x, {failures} of the first {50 + failures} "
    ):
        np.testing.assert_allclose(refits(source, 50)[:, 0], kept, rtol=5e-3)


def test_a_run_of_many_blocks_warns_of_failed_refits_a_few_times():
    units = pd.DataFrame({"hours": np.arange(1.0, 21), "failed": [1, 1] + [0] * 18})
    entry = {"posterior": "bootstrap", "family": "expon", "data": units, "observed": "failed"}
    study = {"inputs": {"x": entry}, "scenarios": 100, "block": [2, 1], "measures": "mean"}
    with pytest.warns(nestrisk.NestriskWarning, match="refits of expon failed") as caught:
        nestrisk.run({**study, "model": lambda rng, size, x_scale: x_scale + np.zeros(size)})
    assert sum("refits" in str(warning.message) for warning in caught) <= 2


def test_failed_refits_on_worker_processes_are_warned_of_here():
    units = pd.DataFrame({"hours": np.arange(1.0, 21), "failed": [1, 1, 1] + [0] * 17})
    entry = {"posterior": "bootstrap", "family": "expon", "data": units, "observed": "failed"}
    study = {"inputs": {"x": entry}, "measures": "mean"}
    study |= {"model": lambda rng, size, x_scale: x_scale + rng.random(size), "scenarios": 400}
    with pytest.warns(nestrisk.NestriskWarning, match="refits of expon failed"):
        nestrisk.run(study, cluster={"kind": "local", "workers": 1})


def test_refits_that_mostly_fail_are_refused():
    # Three parameters need all three failures, which about a quarter of the resamples have.
    units = pd.DataFrame({"hours": [3.0, 5, 8, *range(4, 21)], "failed": [1] * 3 + [0] * 17})
    source = bootstrap("lognorm", units, observed="failed", fixed={})
    with pytest.raises(nestrisk.NestriskError, match=r"20 of the first \d+ .* lognorm failed"):
        refits(source, 50)


@pytest.mark.parametrize(
    ("family", "fixed", "data", "message"),
    [
        ("genpareto", {"loc": 10}, [2, 9, 12, 30], "starts at 10, but 2 of the 4 values are below"),
        ("expon", {"loc": 3}, [2, 9, 12], "starts at 3, but 1 of the 3 .* as far as 2"),
        ("weibull_min", {"loc": 0}, [0, 1, 2], "1 of the 3 values are at or below"),
        ("weibull_max", {"loc": 5}, [1, 2, 7], "ends at 5"),
        ("beta", {"loc": 0, "scale": 1}, [0.2, 0.5, 1.5], "ends at 1, .* as far as 1.5"),
        ("pareto", {"loc": 0, "scale": 5}, [4, 6, 9], "starts at 5"),
        ("genpareto", {"c": -0.5, "loc": 0, "scale": 1}, [1, 2], "none to fit"),
        ("gamma", {"a": -1}, [1, 2, 3], "cannot be fitted with fixed"),
        ("norm", {"scale": 0}, [1, 2, 3], "cannot be fitted with fixed"),
        ("norm", None, [4, 4, 4], "different values observed is 1"),
        ("uniform", {"scale": 1}, [0, 1, 3], "did not converge"),
        ("gamma", None, 1e9 + np.arange(200) / 200, "too far from loc = 0"),
    ],
)
def test_data_that_the_family_cannot_have_given(family, fixed, data, message):
    with pytest.raises(nestrisk.NestriskError, match=message):
        bootstrap(family, data, fixed=fixed)


def test_a_value_at_the_threshold_is_allowed(rng):
    excesses = np.r_[0, stats.genpareto.rvs(0.2, size=60, random_state=rng)]
    shape, _, scale = stats.genpareto.fit(excesses, floc=0)
    source = bootstrap("genpareto", 10 + excesses, fixed={"loc": 10})
    np.testing.assert_allclose(source.estimate, [shape, 10, scale], atol=1e-3)
