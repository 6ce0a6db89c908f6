"""Removing the bias that inner noise causes, and judging what is left."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from ...arrays import Array
from ..batches import Estimates, combine
from ..evidence import about
from ..intervals import about_mean, about_whole
from ..measures.base import Measure, influence
from ..measures.distortion import Distortion, distortions, or_mean
from .jackknife import RemainingBias, jackknife_factors
from .plugin import Projection
from .ranked import Ranking
from .sections import Sections

# Biases as multiples of the standard error. Below the first, a 95% interval still covers 93%.
# Up to the second, the estimate of the bias is good enough to widen the interval by.
_HARMLESS = 0.4
_MENDABLE = 1.0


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
    asked: Sequence[Measure],
    ranked: Array | None = None,
) -> Debiased:
    """Correct one nested sample, given its estimates on `sections.views`.

    `auto` takes the jackknife where that leaves a harmless bias, and otherwise tries ranking by
    a surface in `inputs`, (input, scenario). `ranked` imposes that choice for each measure.
    """
    measures = list(map(or_mean, asked))
    factors, plain = jackknife_factors(sections.replications), views[0]
    # As steps from the plain estimate, so that equal views leave it exactly as it is.
    steps = [combine((1, view), (-1, plain)) for view in views[1:]]
    estimates = jackknifed = combine((1, plain), *zip(factors[1:], steps, strict=True))
    error, remaining = _error(jackknifed), RemainingBias(sections)
    left = np.array([remaining(measure) for measure in measures])
    ranking = Ranking(sections, inputs) if inputs is not None and (left > 0).any() else None
    hidden = np.array([ranking.hidden_steps(m) if ranking else 0.0 for m in measures])
    # Only a distortion has a theory of what is left. For the rest, the whole correction counts.
    other_kind = np.array([not isinstance(measure, Distortion) for measure in asked])
    left += hidden + other_kind * np.abs(jackknifed.whole - plain.whole)
    allowance, chosen = np.zeros(len(measures)), np.zeros(len(measures), dtype=bool)
    flagged = left > _HARMLESS * error

    if how == "auto":
        wanted = flagged if ranked is None else ranked
        allowance, flagged = left, left > _MENDABLE * error
        if ranking is not None and wanted.any():
            other = ranking.estimates(measures, len(plain.batches))
            saturated = np.array(list(map(remaining.is_saturated, measures)))
            possible, proven = ranking.lack_of_fit(measures) + hidden
            sound = ranking.can_rank & ~saturated & (proven <= _HARMLESS * _error(other))
            narrower = np.hypot(_error(other), possible) < np.hypot(error, left)
            better = (wanted & narrower & (sound | flagged)) | (sound & flagged)
            chosen = better & ~other_kind if ranked is None else ranked
            estimates = Estimates(*map(np.where, (chosen, chosen), other, jackknifed))
            allowance, flagged = (
                np.where(chosen, possible, left),
                np.where(chosen, ~sound, flagged),
            )
    elif how != "jackknife":
        terms = allowance
        if how == "plugin":
            terms = Projection.fit(sections).bias_terms(distortions(asked, "debias: plugin"))
        estimates = Estimates(*(values - terms / sections.replications for values in plain))
        error, gap = _error(estimates), combine((1, estimates), (-1, jackknifed))
        shown = np.abs(gap.whole) - about_mean(gap).std_error
        flagged = np.maximum(shown, 0) + left > _HARMLESS * error

    def reason(row: int) -> str:
        if how in ("none", "plugin") and left[row] <= _HARMLESS * error[row]:
            size = estimates.whole[row] - jackknifed.whole[row]
            return f"inner noise biases this estimate by about {size:.2g}; use debias: auto"
        factor = max(
            remaining.factor_for(measures[row], _HARMLESS * error[row]), 30 * (hidden[row] > 0)
        )
        return (
            f"inner noise may leave a bias of about {allowance[row] or left[row]:.2g}; "
            f"raise replications to about {about(factor * sections.replications)}"
        )

    def influences() -> Array:
        if how in ("none", "plugin"):
            return influence(sections.mean, asked)
        parts = np.tensordot(factors, influence(np.stack(sections.views), asked), axes=1)
        if ranking is None or not chosen.any():
            return parts
        return np.where(chosen[:, None], ranking.influence(measures), parts)

    reasons = [reason(row) if flagged[row] else "" for row in range(len(measures))]
    return Debiased(estimates, allowance, reasons, chosen, influences)


def _error(estimates: Estimates) -> Array:
    return about_whole(estimates).std_error
