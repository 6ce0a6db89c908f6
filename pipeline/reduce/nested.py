"""Debiasing each trial of a sample."""

from collections.abc import Sequence

import numpy as np

from ...estimators.batches import Estimates
from ...estimators.nested.debias import Debiased, debias
from ..study.analysis import Analysis
from .samples import Sample


def debiased(
    sample: Sample,
    name: str,
    views: Sequence[Estimates],
    analysis: Analysis,
    like: Sequence[Debiased] | None = None,
) -> list[Debiased]:
    """One correction for each trial, choosing the same estimators as `like` if that is given."""
    sections, inputs = sample.sections(name), None
    if sample.layout.inputs and sample.is_whole:
        inputs = np.stack([sample.column(feature) for feature in sample.layout.inputs], axis=1)
    return [
        debias(
            analysis.debias,
            [Estimates(view.whole[trial], view.batches[trial]) for view in views],
            sections[trial],
            None if inputs is None else inputs[trial],
            analysis.parsed,
            sample.n,
            like[trial].ranked if like else None,
        )
        for trial in range(sample.rows.shape[1])
    ]


def stacked(trials: Sequence[Debiased]) -> Estimates:
    return Estimates(*map(np.stack, zip(*(trial.estimates for trial in trials), strict=True)))
