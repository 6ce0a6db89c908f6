"""The findings from samples with importance weights."""

import re
from collections.abc import Sequence

import numpy as np

from ...arrays import Array
from ...errors import NestriskError
from ...estimators.measures.base import Measure
from ...estimators.measures.distortion import or_mean
from ...estimators.weighted import Weighted
from ..simulate.derivatives import Derivatives
from ..simulate.table import Layout, Table
from ..study.analysis import Analysis
from .assess import assess
from .contrasts import as_asked
from .description import histogram
from .findings import Findings, both_reasons
from .samples import Sample

# Fewer rows than this, in effect, say too little of a tail or of the weights' own spread.
_LEAST_BEARING = 10
# The usual advice for a heavy tail is for values, and here it is the weights that are heavy.
_OF_HEAVY_VALUES = re.compile(r"values not yet seen may dominate; .*?(?=\. Also|$)")
_OF_HEAVY_WEIGHTS = "weights not yet seen may dominate; sample from a law with wider tails"
_QUANTILES = (np.arange(1 << 14) + 0.5) / (1 << 14)


def assess_weighted(
    tables: Sequence[Table], weights: Sequence[Array], analysis: Analysis
) -> list[Findings]:
    """In the order of the points, then of the outputs."""
    if analysis.baseline:
        raise NestriskError("baseline cannot be used with weight. Leave out one of them.")
    for method in analysis.parsed_methods:
        if method.quantiles_only:
            raise NestriskError(f"{method.label} cannot be used with weight. Leave out methods.")
    return [
        _findings(Weighted(analysis.sign * values, own), analysis)
        for table, own in zip(tables, weights, strict=True)
        for values in table.data
    ]


def _findings(sample: Weighted, analysis: Analysis) -> Findings:
    sign, of_mean = analysis.sign, Analysis.load(analysis, measures="mean", tail="upper")
    each, errors = zip(*(_one(sample, own, of_mean) for own in analysis.parsed), strict=True)
    found = {name: np.concatenate([own[name] for own in each], -1) for name in each[0]}
    spread = np.array([(own - own.mean()) / (own.std() or 1) for own in errors])
    scale = found["std_error"]
    found["covariance"] = (
        spread @ spread.T / spread.shape[1] * scale[..., None] * scale[..., None, :]
    )
    found["dof"] = np.min([own["dof"] for own in each], axis=0)
    found["lower"], found["upper"] = (found["lower"], found["upper"])[:: int(sign)]
    for name in ("estimate", "lower", "upper", "batch_estimate"):
        found[name] = sign * found[name] + 0.0
    return as_asked(
        Findings(
            found | histogram(sample.quantiles(_QUANTILES), sign), np.zeros((1, len(each)), bool)
        ),
        analysis,
    )


def _one(sample: Weighted, measure: Measure, of_mean: Analysis) -> tuple[dict[str, Array], Array]:
    """One measure's variables, from those of the mean of its rows' errors; and those errors."""
    estimate, errors = sample.linearised(measure)
    plain = Sample(Layout("value", 1), errors[None, None], of_mean)
    found = assess(plain, of_mean, Derivatives(), described=False).variables
    width = found["upper"] - found["lower"]
    for name in ("lower", "upper", "batch_estimate"):
        if measure.is_quantile:
            level = or_mean(measure).levels[0] + found[name]
            found[name] = np.where(np.isnan(level), np.nan, sample.quantiles(level))
        else:
            found[name] = estimate + found[name]
    found["estimate"] = np.full(width.shape, estimate)
    found["std_error"] = (
        found["std_error"] * (found["upper"] - found["lower"]) / np.where(width, width, 1)
    )
    reasons = [_OF_HEAVY_VALUES.sub(_OF_HEAVY_WEIGHTS, own) for own in found["reason"].flat]
    found["reason"] = np.array(reasons, object).reshape(width.shape)
    if (count := sample.bearing(measure)) < _LEAST_BEARING:
        reason = (
            f"the weights that bear on this measure are worth about {count:.2g} rows; sample more, "
            "or aim the sampling at it"
        )
        found["reason"] = both_reasons(np.array(reason, object), found["reason"])
        found["reliable"] = found["region_reliable"] = np.zeros(width.shape, bool)
    return found, errors
