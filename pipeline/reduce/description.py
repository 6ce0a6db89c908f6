"""What a result says of the mean response as a whole: its range, its sources of spread, its fit."""

from itertools import pairwise

import numpy as np

from ...arrays import Array
from ...estimators.empirical import Empirical, search
from ...estimators.flags import any_raised
from ...estimators.response import MeanResponse
from ...estimators.uncertainty import sd_with_more_data, variance_shares
from ..simulate.table import Layout
from ..study.analysis import Analysis

_BINS, _FIT_BINS = 48, 24
# With fewer scenarios beyond an end, it is the sample's extreme and has no spacing to judge it by.
_LEAST_BEYOND = 2
# Each end may be off by this share of the width, so that the two cannot take up more than half.
_MOST_MARGIN = 0.25


def describe(response: MeanResponse, layout: Layout, analysis: Analysis) -> dict[str, Array]:
    variables = histogram(response.distribution, analysis.sign)
    if layout.replications == 1:
        return variables
    variables |= _credible_interval(response, analysis)
    ends = np.cumsum([0, *map(len, layout.features.values())]).tolist()
    if layout.features:
        variables["variance_share"] = variance_shares(response, [slice(*x) for x in pairwise(ends)])
    if layout.narrowing:
        owners = np.repeat(list(layout.features), np.diff(ends))
        scalings = [np.where(owners == name, x**0.5, 1.0) for name, x in layout.narrowing.items()]
        figures = sd_with_more_data(
            response, [np.ones(len(owners)), *scalings], analysis.confidence
        )
        by_source = np.full((*figures.shape[:-1], len(layout.features) + 2), np.nan)
        by_source[..., [*map(list(layout.features).index, layout.narrowing)]] = figures[..., 1:]
        names = [f"sd_with_more_data{end}" for end in ("", "_lower", "_upper")]
        variables |= {"sd_now": figures[0, :, 0], **dict(zip(names, by_source, strict=True))}
    return variables


def _credible_interval(response: MeanResponse, analysis: Analysis) -> dict[str, Array]:
    """Two quantiles of the mean response.

    They are reliable if neither is flagged, two scenarios lie beyond each, and each end's margin
    of error, of two standard errors, is within a quarter of the interval's width.
    """
    beyond, ordered = (1 - analysis.confidence) / 2, response.distribution.ordered
    ends = [response.quantile(level) for level in (beyond, 1 - beyond)]
    values = np.clip([end.value for end in ends], ordered[:, 0], ordered[:, -1])
    lower, upper = np.sort(analysis.sign * values, axis=0)
    is_reliable = np.full(len(lower), beyond * ends[0].size >= _LEAST_BEYOND)
    for end in ends:
        is_reliable &= ~any_raised(end.flags, end.rows)
        is_reliable &= 2 * np.hypot(end.std_error, end.bias_bound) <= _MOST_MARGIN * (upper - lower)
    return {"credible_lower": lower, "credible_upper": upper, "credible_reliable": is_reliable}


def describe_fit(response: MeanResponse, sign: float) -> dict[str, Array]:
    """The held-out predictions against the simulated means, in bins of like prediction."""
    sections = response.fitted_sample.sections
    predicted, observed = sign * response.metamodel.held_out, sign * sections.mean
    squares, bins = np.square(observed - predicted), np.full((3, len(predicted), _FIT_BINS), np.nan)
    for at, members in enumerate(np.array_split(np.argsort(predicted), _FIT_BINS, axis=-1)):
        if count := members.shape[-1]:
            sums = [
                np.take_along_axis(x, members, -1).sum(-1) for x in (predicted, observed, squares)
            ]
            bins[..., at] = np.array([sums[0], sums[1], np.sqrt(sums[2])]) / count
    return {
        "held_out_error": np.sqrt(squares.mean(axis=-1)),
        "held_out_noise": np.sqrt(sections.noise.mean(axis=-1)),
        **dict(zip(("fit_predicted", "fit_observed", "fit_observed_se"), bins, strict=True)),
    }


def histogram(distribution: Empirical, sign: float) -> dict[str, Array]:
    """Shares of the values in equal bins that leave out a thousandth at each end."""
    left_out = (distribution.n // 1000 + 0.5) / distribution.n
    low, high = distribution.quantile(left_out), distribution.quantile(1 - left_out)
    margin = np.where(high > low, (high - low) / 1000, 0.5)
    edges = (low - margin)[:, None] + np.outer(
        high - low + 2 * margin, np.arange(_BINS + 1) / _BINS
    )
    below = np.take_along_axis(distribution.edges, search(distribution.ordered, edges), axis=-1)
    return {
        "histogram": np.diff(below)[:, :: int(sign)],
        "histogram_centre": sign * ((edges[:, 1:] + edges[:, :-1]) / 2)[:, :: int(sign)],
    }
