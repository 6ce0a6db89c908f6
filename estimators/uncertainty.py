"""Where the spread of the mean response comes from, and what more data would leave of it."""

from collections.abc import Sequence

import numpy as np

from ..arrays import Array, inner, ratio
from .criteria import DOMINANT, FEW, SIGNIFICANT
from .flags import Code, Flag
from .intervals import student
from .margins import gamma_margin
from .metamodel.lack_of_fit import missed_variance
from .metamodel.polynomial import fit_polynomial
from .response import MeanResponse


def variance_shares(response: MeanResponse, sources: Sequence[slice]) -> Array:
    """Shares of the variance, (..., source + 2): of each source alone, of interactions, of noise.

    A source is some of the inputs. Its share is its first-order Sobol' index, Var(E[Z | source]) /
    Var(Z), taken as the leave-one-out R² of a polynomial in that source alone.
    """
    scores, values, noise = response.population
    total = values.var(axis=-1)
    misses = [values - fit_polynomial(scores[source], values).held_out for source in sources]
    alone = np.clip([1 - ratio(np.square(miss).mean(axis=-1), total, 1.0) for miss in misses], 0, 1)
    signal = np.maximum(1 - ratio(noise, total), 0)
    alone *= np.minimum(ratio(signal, alone.sum(axis=0)), 1)
    shares = np.array([*alone, np.maximum(signal - alone.sum(axis=0), 0), 1 - signal])
    return np.asarray(np.moveaxis(shares * (total > 0), 0, -1))


def _missed_variance(response: MeanResponse) -> tuple[Array, Array, Array]:
    """The variance that the metamodel misses, its standard error, and it again if significant."""
    sections = response.fitted_sample.sections
    missed, error = missed_variance(response.metamodel, sections)
    # Correlated replications leave noise in those products.
    return missed, error, missed * ((missed > SIGNIFICANT * error) & ~sections.is_correlated)


def fit_flags(response: MeanResponse) -> list[Flag]:
    """Why the figures that are read from the metamodel may be wrong.

    The variance that it explains must dominate that of its own error, and any that it misses.
    """
    fit, sample = response.metamodel, response.fitted_sample
    explained, missed = fit.fitted.var(axis=-1), _missed_variance(response)[2]
    error = np.mean((fit.fitted - fit.held_out) * (sample.sections.mean - fit.fitted), axis=-1)
    is_poor = DOMINANT * missed > explained
    is_hidden = (explained <= DOMINANT * error) | (sample.n < FEW * FEW)
    return [
        Flag(Code.HIDDEN_BY_NOISE, is_hidden & ~is_poor),
        Flag(Code.POOR_FIT, is_poor, {"share": ratio(missed, missed + explained)}),
    ]


def sd_with_more_data(
    response: MeanResponse, scalings: Sequence[Array], confidence: float
) -> Array:
    """(3, ..., scaling): the mean response's deviation and its bounds, with the scores scaled.

    More data narrow a posterior about its centre. So each of the `scalings`, (input,), multiplies
    the inputs' normal scores, and the metamodel is read again; the first must be all ones. The
    variance that the metamodel misses is taken to shrink as the rest does. It may vanish or stay,
    and the bounds allow for both.
    """
    fit, scores = response.metamodel, response.population.scores
    z, (missed, error, counted) = float(student(np.inf, confidence)), _missed_variance(response)
    figures, now = [], None
    for factors in scalings:
        scaled = (scores.T * factors.astype(scores.dtype)).T
        explained, predicted = fit.variance(scaled), fit.predict(scaled)
        variance, draws = np.maximum(explained[..., 0], 0), explained[..., 1:]
        now = variance if now is None else now
        squares = np.square(predicted - predicted.mean(axis=-1, keepdims=True))
        parts = (squares - squares.mean(axis=-1, keepdims=True)) / squares.shape[-1]
        of_errors = inner(parts, parts) + np.square(draws).mean(axis=-1)
        down, up = (gamma_margin(side * parts, of_errors, 0.0, z) for side in (-1, 1))
        centre = variance + counted * np.minimum(ratio(variance, now, 1.0), 1.0)
        upper = variance + np.maximum(up, missed + np.hypot(up, z * error))
        figures.append([centre, variance - down, np.maximum(upper, centre)])
    return np.asarray(np.sqrt(np.maximum(np.stack(figures, axis=-1), 0.0)))
