"""Removing the bias that inner noise causes, and judging what is left."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from ..arrays import Array
from .batches import Estimates, combine, with_batches
from .doubts import about
from .influence import influence
from .intervals import from_batches
from .jackknife import RemainingBias, jackknife_factors
from .measures import Measure
from .plugin import Projection
from .ranked import misfit_bias, misfit_products, ranked_estimate, ranked_influence
from .sections import Sections
from .surface import fit_surface, normal_scores

# Biases as multiples of the standard error. Below the first, a 95% interval still covers 93%.
# Up to the second, the estimate of the bias is good enough to widen the interval by.
_HARMLESS = 0.4
_MENDABLE = 1.0
# Scenarios beyond this many are predicted by the fit to the others.
_MOST_FITTED = 1 << 17


class Debiased(NamedTuple):
    """Estimates, the allowance for their remaining bias, and a reason where they are in doubt."""

    estimates: Estimates
    allowance: Array
    reasons: list[str]
    ranked: Array
    influence: Callable[[], Array]


def debias(
    how: str,
    views: Sequence[Estimates],
    sections: Sections,
    inputs: Array | None,
    measures: Sequence[Measure],
    ranked: Array | None = None,
) -> Debiased:
    """Correct one nested sample, given its estimates on `sections.views`.

    `auto` takes the jackknife where that leaves a harmless bias, and otherwise tries ranking by
    a surface in `inputs`, (input, scenario). `ranked` imposes that choice for each measure.
    """
    factors = jackknife_factors(sections.replications)
    plain = views[0]
    # As a step from the plain estimate, so that equal views leave it exactly as it is.
    steps = [combine((1, view), (-1, plain)) for view in views[1:]]
    jackknifed = combine((1, plain), *zip(factors[1:], steps, strict=True))
    error = from_batches("sectioning", jackknifed).std_error
    remaining = RemainingBias(sections)
    left = np.array([remaining(measure) for measure in measures])
    allowance, chosen = np.zeros(len(measures)), np.zeros(len(measures), dtype=bool)
    estimates, pairs = jackknifed, None

    if how == "auto":
        allowance, doubtful = left, left > _MENDABLE * error
        wanted = left > _HARMLESS * error if ranked is None else ranked
        if inputs is not None and wanted.any():
            pairs, other, possible, sound = _by_surface(sections, inputs, measures, plain)
            narrower = _total_error(other, possible) < _total_error(jackknifed, left)
            better = (wanted & narrower & (sound | doubtful)) | (sound & doubtful)
            chosen = better if ranked is None else ranked
            estimates = Estimates(*map(np.where, (chosen, chosen), other, jackknifed))
            allowance = np.where(chosen, possible, left)
            doubtful = np.where(chosen, ~sound, doubtful)
    elif how == "jackknife":
        doubtful = left > _HARMLESS * error
    else:
        shift = np.zeros(len(measures))
        if how == "plugin":
            shift = Projection.fit(sections).bias_terms(measures) / sections.replications
        estimates = Estimates(plain.whole - shift, plain.batches - shift)
        error = from_batches("sectioning", estimates).std_error
        gap = combine((1, estimates), (-1, jackknifed))
        shown = np.abs(gap.whole) - from_batches("hybrid", gap).std_error
        doubtful = np.maximum(shown, 0) + left > _HARMLESS * error

    def reason(row: int) -> str:
        if how in ("none", "plugin") and left[row] <= _HARMLESS * error[row]:
            size = estimates.whole[row] - jackknifed.whole[row]
            return f"inner noise biases this estimate by about {size:.2g}; use debias: auto"
        factor = remaining.factor_for(measures[row], _HARMLESS * error[row])
        return (
            f"inner noise may leave a bias of about {max(left[row], allowance[row]):.2g}; "
            f"raise replications to about {about(factor * sections.replications)}"
        )

    def influences() -> Array:
        if how in ("none", "plugin"):
            return influence(sections.mean, measures)
        parts = np.tensordot(factors, influence(np.stack(sections.views), measures), axes=1)
        if pairs is None:
            return parts
        return np.where(chosen[:, None], ranked_influence(pairs, measures), parts)

    reasons = [reason(row) if doubtful[row] else "" for row in range(len(measures))]
    return Debiased(estimates, allowance, reasons, chosen, influences)


def _total_error(estimates: Estimates, allowance: Array) -> Array:
    return np.asarray(np.hypot(from_batches("sectioning", estimates).std_error, allowance))


def _by_surface(
    sections: Sections, inputs: Array, measures: Sequence[Measure], like: Estimates
) -> tuple[Array, Estimates, Array, Array]:
    """The ranked estimates, their possible bias, and whether the surface is good enough."""
    scores, fitted = normal_scores(inputs), slice(_MOST_FITTED)
    surface = fit_surface(scores[:, fitted], sections.mean[fitted])
    predicted = surface.held_out
    if len(sections.mean) > _MOST_FITTED:
        predicted = np.concatenate([predicted, surface(scores[:, _MOST_FITTED:])])
    pairs = np.stack([predicted, sections.mean - predicted])
    estimates = with_batches(
        ranked_estimate(pairs, measures),
        lambda batch: ranked_estimate(batch, measures),
        pairs,
        len(like.batches),
    )
    order = np.argsort(predicted)
    ordered = predicted[order]
    products = misfit_products(sections, predicted)[order]
    possible, proven = np.transpose(
        [
            misfit_bias(m, ordered, products, m.windowed(1.0).weights(len(order)))
            for m in measures
        ]
    )
    error = from_batches("sectioning", estimates).std_error
    # A surface that explains less than it may miss cannot rank the scenarios.
    explained = predicted.var() > products.mean() + products.std() / np.sqrt(len(order))
    return pairs, estimates, possible, explained & (proven <= _HARMLESS * error)
