"""A sample's leading axes, weights and groups, through the estimators and the default interval."""

import numpy as np
import pytest
from scipy import stats
from support import most_of

from nestrisk.estimators.diagnostics import Case, diagnose
from nestrisk.estimators.flags import any_raised
from nestrisk.estimators.measures.labels import parse_measures
from nestrisk.estimators.methods import method_named
from nestrisk.estimators.nested.debias import estimate
from nestrisk.estimators.sample import Sample, random_part

MEASURES = parse_measures("mean, var(0.9), cvar(0.9), wang(0.5), sd, above(1), excess(1)")
Z = stats.norm.ppf(0.9)
EXACT = [
    0,
    Z,
    stats.norm.pdf(Z) / 0.1,
    0.5,
    1,
    stats.norm.sf(1),
    stats.norm.pdf(1) - stats.norm.sf(1),
]


def figures(sample, method="sectioning"):
    """(estimate, lower, upper and flagged, ..., measure)."""
    method, estimates = method_named(method), [estimate(sample, measure) for measure in MEASURES]
    spread, lower, upper = method.interval(estimates)
    flagged = [
        any_raised(diagnose(Case(x, method, lower[..., at], upper[..., at])), x.rows)
        for at, x in enumerate(estimates)
    ]
    return np.array([spread.centre, lower, upper, np.stack(flagged, axis=-1)])


def assert_holds(sample, columns=slice(None), widest=1.6):
    (centre, lower, upper, flagged), exact = figures(sample)[..., columns], np.array(EXACT)[columns]
    assert (((exact < lower) | (upper < exact)).mean(axis=0) <= most_of(0.05, len(centre))).all()
    assert (flagged.mean(axis=0) <= most_of(0.1, len(centre))).all()
    error = np.sqrt(np.square(centre - exact).mean(axis=0))
    assert (np.median(upper - lower, axis=0) / 2 < widest * 1.96 * error).all()


@pytest.mark.parametrize("method", ["sectioning", "hybrid", "asymptotic"])
@pytest.mark.parametrize("replications", [1, 8])
def test_rows_on_any_axes_get_what_each_gets_alone(method, replications, rng):
    x, scales = rng.normal(size=(1, 900)), np.array([[0.01, 0.5, 2], [8, 1, 0]])[..., None, None]
    values = x.T + scales * rng.standard_t(5, size=(2, 3, 900, replications))
    together = figures(Sample.of(values, nested=True, inputs=x), method)
    for row in np.ndindex(2, 3):
        alone = figures(Sample.of(values[row], nested=True, inputs=x), method)
        np.testing.assert_allclose(together[(slice(None), *row)], alone, rtol=1e-9, atol=1e-12)


@pytest.mark.parametrize("replications", [1, 8])
def test_weights_that_are_nearly_equal_give_nearly_the_unweighted_result(replications, rng):
    x = rng.normal(size=(1, 2001))
    values = x.T + rng.normal(size=(2001, replications))
    plain, equal, near = (
        figures(Sample.of(values, nested=True, inputs=x, **weights))
        for weights in (
            {},
            {"weights": np.full(2001, 7.0)},
            {"weights": 1 + 1e-9 * rng.random(2001)},
        )
    )
    np.testing.assert_array_equal(equal, plain)
    np.testing.assert_allclose(near[0], plain[0], atol=1e-6)
    # The tails are fitted to the weighted influence values, which changes a bound a little.
    # An unweighted share has exact bounds, and a weighted one has the error of 20 batches.
    shares = [0.25 if measure.is_probability else 0.05 for measure in MEASURES]
    assert (np.abs(near - plain) <= shares * (plain[2] - plain[1])).all()


@pytest.mark.parametrize("replications", [1, 16])
def test_intervals_hold_under_importance_weights(replications, rng):
    rows = []
    for x in rng.normal(0.5, 1.3, (128, 1, 1000)):
        noise = rng.normal(size=(1000, replications)) * (replications > 1)
        weights = stats.norm.pdf(x[0]) / stats.norm.pdf(x[0], 0.5, 1.3)
        rows.append(figures(Sample.of(x.T + noise, nested=True, inputs=x, weights=weights)))
    centre, lower, upper, flagged = np.moveaxis(rows, 0, 1)
    assert (((lower > EXACT) | (upper < EXACT)).mean(axis=0) <= most_of(0.05, 128)).all()
    assert (flagged.mean(axis=0) <= most_of(0.1, 128)).all()
    assert (np.median(upper - lower, axis=0) / 2 < 1.6 * 1.96 * centre.std(axis=0)).all()


def test_groups_of_stratified_scenarios_narrow_the_interval_and_are_no_series(rng):
    # Scenario i is stratum i // 8 of group i % 8, so the values also rise in order.
    levels = (np.arange(1024) // 8 + rng.random((300, 1024))) / 128
    stratified = Sample.of(stats.norm.ppf(levels), groups=np.arange(1024) % 8)
    assert_holds(stratified, [0, 2, 3, 6], widest=3)
    widths = [
        np.diff(figures(x)[1:3], axis=0).mean(axis=1)
        for x in (stratified, Sample.of(rng.normal(size=(300, 1024))))
    ]
    assert (widths[0] < widths[1] / 2).all()


def test_groups_that_share_an_error_widen_the_interval(rng):
    groups = np.arange(2000) % 40
    values = 0.6 * rng.normal(size=(300, 40))[:, groups] + 0.8 * rng.normal(size=(300, 2000))
    assert_holds(Sample.of(values, groups=groups), [0, 1])


def test_a_subsample_takes_from_every_stretch_and_every_place_in_a_cycle():
    chosen = random_part(1_000_000, 10_000)
    assert (chosen // 100 == np.arange(10_000)).all()
    assert stats.chisquare(np.bincount(chosen % 100)).pvalue > 1e-4
