"""The thorough metamodel: a Bayesian regression on many kinds of term, fitted in two rounds.

The first round offers a quadratic and a curve in each input. It shows which inputs matter, and the
directions in which the response changes most. The second adds finer terms along those.
"""

from functools import partial

import numpy as np

from ...arrays import Array
from ..sample import random_part
from . import bases
from .bayesian import fit_bayesian, smoothed_noise
from .regression import Basis, Metamodel, Regression, RowByRow

# The terms' widths, in normal scores. Each is half of the one before, from a curve that spans the
# whole range with five terms to steps that are about as fine as a few thousand scenarios can show.
_BROAD, _MEDIUM, _FINE, _FINEST = 1.6, 0.8, 0.4, 0.2
# These limits bound a fit's time: the scenarios that scale the terms; the pairs of inputs with a
# product; the inputs, or pairs, with curves; the directions; and a radial basis's centres for each.
_TYPICAL, _PRODUCTS, _CURVES, _DIRECTIONS, _CENTRES = 1 << 12, 256, 16, 3, 48
# The draws take the terms, the priors and the scenarios as given, though the same noise chose them
# all. On the problems that the method was developed on, the true error was this much larger.
_FOR_SELECTION = 1.1
# Interactions are offered up to this degree in each input, in so many pairs.
_PAIR_DEGREE, _PAIRS = 6, 3


def fit_flexible(
    scores: Array, values: Array, pool: Array, finely: bool = True, in_pairs: bool = False
) -> Metamodel:
    """A fit to `values`, (..., n), at `scores`, (input, n). The `pool`, (input, m), has the
    scores of scenarios that stand for the inputs' distribution.

    The second round needs `finely`. With `in_pairs`, it also offers any smooth interaction of the
    likeliest pairs of inputs. Those add little to a measure of the response, and much to knowing
    which inputs cause it.
    """
    if values.ndim > 1:
        return RowByRow.of(
            partial(fit_flexible, pool=pool, finely=finely, in_pairs=in_pairs), scores, values
        )
    typical, noise, variances = pool[:, :_TYPICAL], np.full(len(values), 0.5), np.ones(2)

    def refit(groups: list[Basis], kept: int) -> Regression:
        """The first `kept` groups keep at least the prior variances that they had."""
        nonlocal noise, variances
        start = np.r_[variances, np.full(len(groups) - len(variances), 0.01)]
        least = np.where(np.arange(len(groups)) < kept, start, 1e-12)
        fit, variances = fit_bayesian(
            *bases.grouped(groups, typical), scores, values, noise, start, least
        )
        noise = smoothed_noise(fit)
        return fit

    fit = refit(
        [bases.constant, bases.linear, partial(bases.squares, np.ones(len(scores)))], kept=1
    )
    first = _first_terms(*_sensitivities(fit, typical))
    fit = refit(first, kept=1)
    if finely:
        # The finer terms are built from the first fit, and must not take over its uncertainty.
        finer = [*_finer_terms(fit, typical), *(_interactions(fit, typical) if in_pairs else ())]
        fit = refit([*first, *finer], kept=len(first))
    return fit


def fit_within_fences(scores: Array, values: Array) -> Metamodel:
    """A fit for scenarios that were drawn by importance. `scores`, (input, n), are standardised.

    Their outputs can span many orders of magnitude, and the extremes would take over the fit. So
    the values are cut at Tukey's outer fences, three interquartile ranges beyond the quartiles.
    """
    low, high = np.quantile(values, [0.25, 0.75], axis=-1, keepdims=True)
    reach, scores = np.where(high > low, 3 * (high - low), np.inf), scores.astype(np.float32)
    return fit_flexible(scores, np.clip(values, low - reach, high + reach), scores)


def inflation_of(fit: Metamodel) -> Array:
    """The factor, (...), by which a flexible fit's draws understate its error.

    The more terms are in use for each scenario, the more their choice depends on the noise.
    """
    return np.asarray(_FOR_SELECTION / np.sqrt(1 - fit.leverage.mean(axis=-1)))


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


def _pairs(relevance: Array, count: int) -> tuple[Array, Array, Array]:
    """The most relevant pairs of inputs, and their weights."""
    first, second = np.triu_indices(len(relevance), 1)
    weights = relevance[first] * relevance[second]
    best = np.argsort(-weights)[:count]
    return first[best], second[best], weights[best]


def _first_terms(relevance: Array, directions: Array) -> list[Basis]:
    """Squares and curves of single inputs, their products, and a curve along the main direction."""
    curved = np.argsort(-relevance)[:_CURVES]
    groups: list[Basis] = [
        bases.constant,
        bases.linear,
        partial(bases.squares, relevance),
        partial(bases.gaussian_curves, partial(bases.chosen, curved), _MEDIUM, relevance[curved]),
    ]
    if len(relevance) > 1:
        groups.append(partial(bases.products, *_pairs(relevance, _PRODUCTS)))
        groups.append(partial(bases.spline, partial(bases.projected, directions[:1]), _FINE))
    return groups


def _finer_terms(fit: Regression, typical: Array) -> list[Basis]:
    """Steps, ridges and radial terms, placed where `fit` changes most over the `typical` scores."""
    relevance, directions = _sensitivities(fit, typical)
    stepped = [partial(bases.chosen, x) for x in np.argsort(-relevance)[:_DIRECTIONS, None]]
    groups: list[Basis] = [partial(bases.steps, one, _FINEST) for one in stepped]
    if len(relevance) == 1:
        return [*groups, partial(bases.spline, bases.linear, _FINEST)]
    leading, several = (partial(bases.projected, x) for x in (directions[:1], directions))
    centres = several(typical).T[: _CENTRES * len(directions)]
    if len(relevance) <= _DIRECTIONS:
        # With no more inputs than directions, there is room for terms fine enough for a ridge.
        close = several(typical).T[: _CENTRES * _DIRECTIONS]
        groups.append(partial(bases.radial, several, close, _FINE))
    predicted = fit.predict(typical)
    line = np.array([fit.centre, fit.scale, predicted.mean(), predicted.std() or 1.0])
    return [
        *groups,
        partial(bases.times_each, leading, relevance),
        partial(bases.steps, leading, _FINEST),
        # These centres are spread wider than the inputs, to reach the tails.
        partial(bases.radial, several, _BROAD * centres[: len(centres) // 3], _BROAD),
        partial(bases.radial, several, _BROAD * centres, _MEDIUM),
        partial(bases.curved_products, *_pairs(relevance, _CURVES)),
        # A curve in the first fit turns its sum of effects into their product or their maximum.
        partial(bases.spline, partial(bases.predicted, fit.basis, fit.coefficients, line), _FINE),
    ]


def _interactions(fit: Regression, typical: Array) -> list[Basis]:
    """Those of the pairs whose low-degree products are most correlated with the residuals."""
    count, some = len(typical), random_part(len(fit.values), _TYPICAL)
    residuals, scores = (fit.values - fit.held_out)[some], fit.scores[:, some]
    terms = bases.legendre(scores, _PAIR_DEGREE // 2)
    terms /= np.maximum(np.sqrt(np.square(terms).mean(axis=-1, keepdims=True)), 1e-6)
    flat = terms.reshape(-1, len(some))
    strength = np.square((flat * residuals) @ flat.T).reshape(-1, count, len(terms), count)
    pairs = np.transpose(np.triu_indices(count, 1))
    best = pairs[np.argsort(-strength.sum(axis=(0, 2))[tuple(pairs.T)])[:_PAIRS]]
    singles = [
        partial(bases.legendre_curve, one, 2 * _PAIR_DEGREE) for one in np.unique(best)[:, None]
    ]
    return [*singles, *(partial(bases.legendre_products, pair, _PAIR_DEGREE) for pair in best)]
