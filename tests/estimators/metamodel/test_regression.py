"""Both metamodels against plain least squares, refits and repeated samples."""

import numpy as np
import pytest
from scipy import stats

from nestrisk.estimators.metamodel.flexible import fit_flexible
from nestrisk.estimators.metamodel.polynomial import fit_polynomial
from nestrisk.estimators.metamodel.pool import Pool, normal_scores
from nestrisk.estimators.metamodel.regression import DRAWS
from nestrisk.pipeline.cluster.native_threads import single_threaded

POOL = Pool(np.random.default_rng(0).normal(size=(2, 4096)))


def response(x):
    return 3 + x[0] * x[1] + x[0] ** 2


def polynomial(scores, values):
    return fit_polynomial(scores, values)


def flexible(scores, values):
    return fit_flexible(scores.astype(np.float32), values, POOL.scores)


def test_a_polynomial_is_least_squares_and_its_held_out_values_are_refits(rng):
    scores = rng.normal(size=(2, 150))
    values = response(scores) + rng.normal(size=150) / 10
    fit = fit_polynomial(scores, values)
    terms = fit.basis(scores).T[:, fit.used > 0]
    np.testing.assert_allclose(fit.fitted, terms @ np.linalg.lstsq(terms, values)[0], atol=1e-6)
    for at in (0, 70):
        rest = np.arange(150) != at
        refit = np.linalg.lstsq(terms[rest], values[rest])[0]
        assert fit.held_out[at] == pytest.approx(terms[at] @ refit, abs=1e-6)


def test_a_flexible_fit_is_ridge_regression_and_its_held_out_values_are_refits(rng):
    scores = rng.normal(size=(2, 300)).astype(np.float32)
    values = response(scores) + rng.normal(size=300)
    fit = flexible(scores, values)
    terms, standard = fit.basis(scores).T.astype(float), (values - fit.centre) / fit.scale

    def ridge(rows):
        weighted = terms[rows].T / fit.noise[rows]
        precision = weighted @ terms[rows] + np.diag(fit.prior_precision)
        return fit.centre + fit.scale * terms @ np.linalg.solve(
            precision, weighted @ standard[rows]
        )

    np.testing.assert_allclose(fit.fitted, ridge(slice(None)), atol=1e-3)
    assert fit.held_out[0] == pytest.approx(ridge(slice(1, None))[0], abs=1e-3)


def test_each_row_chooses_its_own_degree_as_it_would_alone(rng):
    scores = rng.normal(size=(2, 500))
    values = np.array([scores[0], response(scores), scores[1] ** 5]) + rng.normal(size=(3, 500))
    together = fit_polynomial(scores, values)
    assert len(set(together.used.sum(axis=-1))) > 1
    apart = fit_polynomial(np.stack([scores] * 3, axis=1), values)
    for name in ("fitted", "held_out", "leverage"):
        np.testing.assert_array_equal(getattr(together, name), getattr(apart, name))
    np.testing.assert_allclose(together.draws(POOL.inputs), apart.draws(POOL.inputs), atol=1e-9)


@pytest.fixture(autouse=True)
def one_thread():
    """As in the pipeline. Small matrices take many times as long on threads that share a core."""
    with single_threaded():
        yield


@pytest.mark.parametrize("fitter", [polynomial, flexible])
def test_draws_and_contributions_give_the_error_over_repeated_samples(fitter, rng):
    scores, at, trials = rng.normal(size=(2, 400)), POOL.scores[:, :500], 40
    fit = fitter(scores, response(scores) + rng.normal(size=(trials, 400)))
    errors = fit.predict(at).mean(axis=-1) - response(at).mean()
    by_draws = fit.draws(at).mean(axis=-1).var()
    by_parts = np.square(fit.contributions(at, np.full((trials, 500), 1 / 500))).sum(-1).mean()
    low, high = stats.chi2.ppf([1e-4, 1 - 1e-4], trials) / trials
    assert low < np.square(errors).mean() / by_draws < high
    assert by_parts == pytest.approx(by_draws, rel=4 * np.sqrt(2 / DRAWS))


@pytest.mark.parametrize("fitter", [polynomial, flexible])
def test_the_variance_is_that_of_the_predictions_less_that_of_their_error(fitter, rng):
    scores = rng.normal(size=(2, 400))
    fit, at = fitter(scores, response(scores) + rng.normal(size=400)), POOL.scores
    predicted, draws = fit.predict(at), fit.draws(at)
    variance, *errors = fit.variance(at)
    assert variance == pytest.approx(predicted.var() - draws.var(axis=-1).mean(), rel=1e-3)
    covariances = [np.cov(predicted, draw, ddof=0)[0, 1] for draw in draws]
    np.testing.assert_allclose(errors, 2 * np.array(covariances), atol=1e-3)


def test_normal_scores_undo_a_monotone_transformation():
    z = stats.norm.ppf((np.arange(10_000) + 0.5) / 10_000)[None]
    np.testing.assert_allclose(normal_scores(np.exp(z), np.exp(z)), z, atol=0.01)
