"""A polynomial response surface: scenario means as a function of the inputs."""

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import special

from ...arrays import Array
from ..order_statistics import quantile_grid

_KNOTS = 64
_MOST_TERMS = 220
_MOST_DEGREE = 7
_ROWS_PER_TERM = 8
_ROWS_AT_ONCE = 1 << 13

Powers = tuple[tuple[int, ...], ...]


def normal_scores(inputs: Array, among: Array | None = None, knots: int = _KNOTS) -> Array:
    """Each row of (input, scenario) on a standard normal scale, by mid-ranks at some knots.

    The ranks are those `among` other scenarios, if such are given.
    """
    scores = np.empty(inputs.shape)
    for row, ordered in enumerate(np.sort(inputs if among is None else among)):
        at = quantile_grid(ordered, knots)
        # Knots may lie so close, as near 0 in a very skewed input, that a slope would overflow.
        at = at[np.diff(at, prepend=-np.inf) > 1e-290]
        ranks = np.searchsorted(ordered, at, "left") + np.searchsorted(ordered, at, "right")
        scores[row] = np.interp(inputs[row], at, special.ndtri(ranks / (2 * len(ordered))))
    return scores


def basis(scores: Array, powers: Powers) -> Array:
    """Products of normalised Hermite polynomials, (term, scenario)."""
    hermite = [np.ones_like(scores), scores]
    for k in range(1, max(map(max, powers))):
        hermite.append((scores * hermite[k] - math.sqrt(k) * hermite[k - 1]) / math.sqrt(k + 1))
    terms = np.ones((len(powers), scores.shape[1]))
    for term, exponents in zip(terms, powers, strict=True):
        for row, exponent in enumerate(exponents):
            if exponent:
                term *= hermite[exponent][row]
    return terms


def _term_sets(inputs: int, rows: int) -> list[Powers]:
    """Ever larger sets of terms, each beginning with the one before, while the rows allow."""
    limit = min(_MOST_TERMS, rows // _ROWS_PER_TERM)
    terms: list[tuple[int, ...]] = [(0,) * inputs]
    sets = [tuple(terms)]
    for degree in range(1, _MOST_DEGREE + 1):
        if len(terms) + inputs > limit:
            break
        if len(terms) + math.comb(inputs + degree - 1, degree) <= limit:
            chosen = list(itertools.combinations_with_replacement(range(inputs), degree))
        else:
            chosen = [(row,) * degree for row in range(inputs)]
        terms += [tuple(factors.count(row) for row in range(inputs)) for factors in chosen]
        sets.append(tuple(terms))
    return sets


def _pieces(scores: Array, powers: Powers) -> Iterator[tuple[slice, Array]]:
    for start in range(0, scores.shape[1], _ROWS_AT_ONCE):
        rows = slice(start, start + _ROWS_AT_ONCE)
        yield rows, basis(scores[:, rows], powers)


def _evaluated(scores: Array, powers: Powers, coefficients: Array) -> Array:
    return np.concatenate([coefficients @ x for _, x in _pieces(scores, powers)], axis=-1)


@dataclass(frozen=True)
class FittedPolynomial:
    """A fitted polynomial. `held_out` predicts each fitted scenario from all the others.

    It is `unconverged` if its highest degrees add clearly more than noise would.
    """

    powers: Powers
    coefficients: Array
    held_out: Array
    inverse_gram: Array
    unconverged: bool

    def __call__(self, scores: Array) -> Array:
        return _evaluated(scores, self.powers, self.coefficients)


def fit_polynomial(scores: Array, means: Array) -> FittedPolynomial:
    """Least squares, at the lowest degree whose held-out error is about the best.

    One Cholesky factor serves every degree, as the sets of terms are nested.
    """
    n = len(means)
    offset = float(means.mean())
    centred = means - offset
    sets = _term_sets(len(scores), n)
    sizes = np.array([len(powers) for powers in sets])
    gram, moment = 1e-9 * n * np.eye(sizes[-1]), np.zeros(sizes[-1])
    for rows, x in _pieces(scores, sets[-1]):
        gram += x @ x.T
        moment += x @ centred[rows]
    whiten = np.linalg.inv(np.linalg.cholesky(gram))
    projected = whiten @ moment
    within = (np.arange(sizes[-1]) < sizes[:, None]).astype(float)
    misses, chance = np.empty((len(sets), n)), np.zeros(sizes[-1])
    for rows, x in _pieces(scores, sets[-1]):
        orthogonal = whiten @ x
        leverage = within @ np.square(orthogonal)
        fitted = (within * projected) @ orthogonal
        misses[:, rows] = (centred[rows] - fitted) / np.maximum(1 - leverage, 1e-6)
        chance += np.square(orthogonal) @ np.square(misses[-1, rows])
    errors = np.square(misses).mean(axis=1)
    # Charging two more parameters keeps chance from buying a degree, which swings the tails.
    best = int(np.argmin(errors * (1 + (sizes + 2 * np.arange(len(sets))) / n)))
    root = whiten[: sizes[best], : sizes[best]]
    coefficients = root.T @ projected[: sizes[best]]
    coefficients[0] += offset
    top = slice(sizes[max(len(sets) - 3, 0)], None)
    excess = np.square(projected[top]).sum() - chance[top].sum()
    unconverged = len(sets) > 5 and bool(excess > 5 * np.sqrt(2 * np.square(chance[top]).sum()))
    held_out = means - misses[best]
    return FittedPolynomial(sets[best], coefficients, held_out, root.T @ root, unconverged)
