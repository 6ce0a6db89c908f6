"""What a result says of the mean response as a whole: its range, its sources of spread, its fit."""

from typing import NamedTuple

import numpy as np

from ...arrays import Array
from ...estimators import more_data
from ...estimators.batches import with_batches
from ...estimators.measures.base import evaluate, measures_of
from ...estimators.measures.distortion import Distortion
from ...estimators.nested.debias import debias
from ...estimators.nested.shares import variance_shares
from ...estimators.surface.estimate import Surface
from ...estimators.surface.lack_of_fit import lack_of_fit
from ..simulate.table import Layout
from .reduction import Reduction

_BINS, _FIT_BINS = 48, 24
# These figures are read to two digits, so they rest on at most this many scenarios.
_MOST_FOR_SHARES, _MOST_FOR_A_RANGE = 1 << 15, 1 << 13
_LEAST_BEYOND_A_RANGE = 2


def describe(reduction: Reduction) -> dict[str, Array]:
    """Variables of the first trial. Where only a surface is read, they describe that."""
    sample, layout = reduction.sample, reduction.sample.layout
    if layout.replications == 1:
        return histogram(sample.ordered[0], sample.sign)
    variables = {} if reduction.pool is None else _of_fit(reduction.surface, sample.sign)
    found = _of_surface(reduction) if reduction.only_surface else _of_sample(reduction)
    variables |= histogram(found.ordered, sample.sign)
    lower, upper = np.sort(sample.sign * found.credible)[:, None]
    variables |= {"credible_lower": lower, "credible_upper": upper}
    variables["credible_reliable"] = np.array([found.is_reliable])
    if layout.features:
        ends = np.cumsum(list(map(len, layout.features.values())))
        inputs = np.split(found.inputs[:, : len(found.means)], ends[:-1])
        variables["variance_share"] = variance_shares(found.means, found.noise, inputs)[None]
    if layout.narrowing:
        by_source = np.full((3, 1, len(layout.features) + 2), np.nan)
        by_source[:, 0, [*map(list(layout.features).index, layout.narrowing)]] = found.more_data[
            1:
        ].T
        variables["sd_now"] = found.more_data[:1, 0]
        names = (f"sd_with_more_data{end}" for end in ("", "_lower", "_upper"))
        variables |= dict(zip(names, by_source, strict=True))
    return variables


class _Described(NamedTuple):
    """Some scenarios' `means`, with noise of this variance, and what was found from them."""

    ordered: Array
    inputs: Array
    means: Array
    noise: float
    credible: Array
    is_reliable: bool
    more_data: Array


def _scalings(layout: Layout) -> list[Array]:
    """Factors for the inputs' scores: as they are, then with twice the data for each in turn."""
    owners = np.array([name for name, own in layout.features.items() for _ in own])
    each = [np.where(owners == name, share**0.5, 1.0) for name, share in layout.narrowing.items()]
    return each and [np.ones(len(owners)), *each]


def _credible(confidence: float) -> list[Distortion]:
    levels = (1 - confidence) / 2, (1 + confidence) / 2
    return [Distortion.between(level, level) for level in levels]


def _of_sample(reduction: Reduction) -> _Described:
    sample, layout, confidence = reduction.sample, reduction.sample.layout, reduction.confidence
    rows = sample.rows[:, 0, :_MOST_FOR_SHARES]
    sections = layout.sections_of(rows, layout.output, sample.sign)
    inputs = rows[layout.height - len(layout.inputs) :]
    some, ends = sections[:_MOST_FOR_A_RANGE], _credible(confidence)
    views = [with_batches(measures_of(ends)(x), measures_of(ends), x, 2) for x in some.views]
    count = len(some.mean)
    credible = debias("auto", views, some, inputs[:, :count] if len(inputs) else None, ends, count)
    scalings = _scalings(layout)
    return _Described(
        sample.ordered[0],
        inputs,
        sections.mean,
        float(sections.noise.mean()),
        np.clip(credible.estimates.whole, sections.mean.min(), sections.mean.max()),
        not any(credible.reasons) and count * (1 - confidence) / 2 >= _LEAST_BEYOND_A_RANGE,
        more_data.from_sample(sections, inputs, scalings, confidence) if scalings else np.empty(0),
    )


def _of_surface(reduction: Reduction) -> _Described:
    surface, confidence = reduction.surface, reduction.confidence
    ordered, ends, count = np.sort(surface.predicted), _credible(confidence), surface.moves.shape[1]
    # One draw of the fit's error is all that is left of the inner noise.
    draws = surface.moves[np.arange(count) % len(surface.moves), np.arange(count)]
    lacks = [lack_of_fit(surface, ordered, end) for end in ends]
    missed = max(max(own.size, own.strays, own.leap) for own in lacks)
    scalings = _scalings(reduction.sample.layout)
    return _Described(
        ordered,
        surface.pool.inputs,
        surface.predicted[:count] + draws,
        surface.error**2,
        evaluate(ordered, ends),
        max(surface.error, missed) < ordered.std() / 2,
        more_data.from_surface(surface, scalings, confidence) if scalings else np.empty(0),
    )


def _of_fit(surface: Surface, sign: float) -> dict[str, Array]:
    predicted, observed = sign * surface.fit.held_out, sign * surface.sections.mean
    misses, found = observed - predicted, np.full((3, 1, _FIT_BINS), np.nan)
    for at, own in enumerate(np.array_split(np.argsort(predicted), _FIT_BINS)):
        if len(own):
            error = np.sqrt(np.square(misses[own]).sum()) / len(own)
            found[:, 0, at] = predicted[own].mean(), observed[own].mean(), error
    return {
        "held_out_error": np.sqrt(np.square(misses).mean(keepdims=True)),
        "held_out_noise": np.sqrt(surface.sections.noise.mean(keepdims=True)),
        **dict(zip(("fit_predicted", "fit_observed", "fit_observed_se"), found, strict=True)),
    }


def histogram(ordered: Array, sign: float) -> dict[str, Array]:
    """Shares of sorted values in equal bins that leave out a thousandth at each end."""
    low, high = ordered[len(ordered) // 1000], ordered[-1 - len(ordered) // 1000]
    margin = (high - low) / 1000 or 0.5
    edges = np.linspace(low - margin, high + margin, _BINS + 1)
    shares = np.diff(np.searchsorted(ordered, edges)) / len(ordered)
    step = int(sign)
    return {
        "histogram": shares[None, ::step],
        "histogram_centre": sign * ((edges[1:] + edges[:-1]) / 2)[None, ::step],
    }
