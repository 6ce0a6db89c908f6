"""The thorough metamodel: a Bayesian regression on many kinds of term, fitted in two rounds.

The first round offers a quadratic and a curve in each input. It shows which inputs matter, and the
directions in which the response changes most. The second adds finer terms along those.
"""

from functools import partial

import numpy as np

from ...arrays import Array
from . import bases
from .bayesian import fit_bayesian, smoothed_noise
from .pool import Pool
from .regression import Basis, Metamodel, Regression, RowByRow

# The terms' widths, in normal scores. Each is half of the one before, from a curve that spans the
# whole range with five terms to steps that are about as fine as a few thousand scenarios can show.
_BROAD, _MEDIUM, _FINE, _FINEST = 1.6, 0.8, 0.4, 0.2
# These limits bound a fit's time: the scenarios that scale the terms; the pairs of inputs with a
# product; the inputs, or pairs, with curves; the directions; and a radial basis's centres for each.
_TYPICAL, _PRODUCTS, _CURVES, _DIRECTIONS, _CENTRES = 1 << 12, 256, 16, 3, 48


def fit_flexible(scores: Array, values: Array, pool: Pool, finely: bool = True) -> Metamodel:
    """A fit to `values`, (..., n), at `scores`, (input, n). The second round needs `finely`."""
    if values.ndim > 1:
        return RowByRow.of(partial(fit_flexible, pool=pool, finely=finely), scores, values)
    typical, noise, variances = pool.scores[:, :_TYPICAL], np.full(len(values), 0.5), np.ones(2)

    def refit(groups: list[Basis], kept: int) -> Regression:
        """The first `kept` groups keep at least the prior variances that they had."""
        nonlocal noise, variances
        start = np.r_[variances, np.full(len(groups) - len(variances), 0.01)]
        least = np.where(np.arange(len(groups)) < kept, start, 1e-12)
        basis = bases.Grouped.of(groups, typical)
        fit, variances = fit_bayesian(basis, scores, values, noise, start, least)
        noise = smoothed_noise(fit)
        return fit

    fit = refit([bases.constant, bases.linear, bases.squares(np.ones(len(scores)))], kept=1)
    first = _first_terms(*_sensitivities(fit, typical))
    fit = refit(first, kept=1)
    if finely:
        # The finer terms are built from the first fit, and must not take over its uncertainty.
        fit = refit([*first, *_finer_terms(fit, typical)], kept=len(first))
    return fit


def _sensitivities(fit: Regression, typical: Array) -> tuple[Array, Array]:
    """Each input's relevance, and the directions of greatest change, (direction, input).

    Both come from the mean outer product of the gradient, as in Constantine, Dow and Wang, "Active
    Subspace Methods in Theory and Practice".
    """
    count, step = len(typical), np.float32(_FINE)
    points = typical[:, None, :64] + step * np.eye(count, count + 1, dtype=np.float32)[..., None]
    values = fit.predict(points.reshape(count, -1)).reshape(count + 1, -1)
    gradients = (values[:-1] - values[-1]) / (fit.scale or 1.0)
    outer = gradients @ gradients.T
    relevance = np.sqrt(np.diag(outer)) + 1e-30
    directions = np.linalg.eigh(outer)[1].T[::-1][:_DIRECTIONS]
    directions = directions / np.maximum((directions @ typical).std(axis=1, keepdims=True), 1e-3)
    return relevance / relevance.mean(), directions.astype(np.float32)


def _inputs(chosen: Array) -> Basis:
    return lambda scores: scores[chosen]


def _pairs(relevance: Array, count: int) -> tuple[Array, Array, Array]:
    """The most relevant pairs of inputs, and their weights."""
    first, second = np.triu_indices(len(relevance), 1)
    weights = relevance[first] * relevance[second]
    best = np.argsort(-weights)[:count]
    return first[best], second[best], weights[best]


def _first_terms(relevance: Array, directions: Array) -> list[Basis]:
    """Squares and curves of single inputs, their products, and a curve along the main direction."""
    groups = [bases.constant, bases.linear, bases.squares(relevance)]
    curved = np.argsort(-relevance)[:_CURVES]
    groups.append(bases.gaussian_curves(_inputs(curved), _MEDIUM, relevance[curved]))
    if len(relevance) > 1:
        leading = partial(np.matmul, directions[:1])
        groups += [bases.products(*_pairs(relevance, _PRODUCTS)), bases.spline(leading, _FINE)]
    return groups


def _finer_terms(fit: Regression, typical: Array) -> list[Basis]:
    """Steps, ridges and radial terms, placed where `fit` changes most over the `typical` scores."""
    relevance, directions = _sensitivities(fit, typical)
    stepped, finest = np.argsort(-relevance)[:_DIRECTIONS, None], _FINEST
    groups = [bases.steps(_inputs(one), finest) for one in stepped]
    if len(relevance) == 1:
        return [*groups, bases.spline(bases.linear, finest)]
    leading, several = partial(np.matmul, directions[:1]), partial(np.matmul, directions)
    centres = several(typical).T[: _CENTRES * len(directions)]
    if len(relevance) <= _DIRECTIONS:
        # With no more inputs than directions, there is room for terms fine enough for a ridge.
        groups.append(bases.radial(several, several(typical).T[: _CENTRES * _DIRECTIONS], _FINE))
    predicted = fit.predict(typical)
    middle, spread = predicted.mean(), predicted.std() or 1.0

    def first_fit(scores: Array) -> Array:
        return np.asarray((fit.predict(scores)[None] - middle) / spread, np.float32)

    return [
        *groups,
        bases.times_each(leading, relevance),
        bases.steps(leading, finest),
        # These centres are spread wider than the inputs, to reach the tails.
        bases.radial(several, _BROAD * centres[: len(centres) // 3], _BROAD),
        bases.radial(several, _BROAD * centres, _MEDIUM),
        bases.curved_products(*_pairs(relevance, _CURVES)),
        # A curve in the first fit turns its sum of effects into their product or their maximum.
        bases.spline(first_fit, _FINE),
    ]
