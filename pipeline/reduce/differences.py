"""Paired differences between the points of a sweep."""

from collections.abc import Sequence

import numpy as np

from ...arrays import Array
from ...estimators.paired import paired_reach
from ..study.analysis import Analysis
from .findings import Findings, both_reasons


def add_differences(group: Sequence[Findings], base: int, analysis: Analysis) -> None:
    """Each option less the baseline, and which options could be the best."""
    for findings in group:
        own, other = findings.variables, group[base].variables
        centre, lower, upper = _difference(findings, group[base], analysis, analysis.confidence)
        reason = both_reasons(own["reason"], other["reason"])
        reason[...] = "" if findings is group[base] else reason
        own |= {
            "difference": centre,
            "difference_lower": lower,
            "difference_upper": upper,
            "difference_reliable": reason == "",
            "difference_reason": reason,
        }
    badness = np.array([measure.badness(analysis.sign) for measure in analysis.shown])
    leaders = np.argmin([badness * findings.variables["estimate"] for findings in group], axis=0)
    # The leader was picked from them all, so its lead over each must pass a stricter test.
    confidence = 1 - (1 - analysis.confidence) / (len(group) - 1)
    for findings in group:
        beaten = np.zeros(leaders.shape, dtype=bool)
        for at in np.unique(leaders).tolist():
            _, lower, upper = _difference(findings, group[at], analysis, confidence)
            trusted = findings.variables["reliable"] & group[at].variables["reliable"]
            beaten |= (leaders == at) & trusted & np.where(badness > 0, lower > 0, upper < 0)
        findings.variables["could_be_best"] = ~beaten


def _difference(first: Findings, second: Findings, analysis: Analysis, confidence: float) -> Array:
    """The difference and its bounds, each (trial, method, measure)."""
    a, b = first.variables, second.variables
    centre = a["estimate"] - b["estimate"]
    if first is second:
        return np.zeros((3, *centre.shape))
    pairs = zip(first.errors, second.errors, strict=True)
    reach = np.stack([paired_reach(*pair, confidence) for pair in pairs], axis=1)[:, None]
    rounding = 1e-13 * sum(np.nan_to_num(np.abs(own["batch_estimate"])).max() for own in (a, b))
    down, up = reach[:: int(analysis.sign)] + rounding
    # Where pairing says nothing, each estimate may be anywhere within its own interval.
    lower = np.where(np.isnan(down + a["lower"]), a["lower"] - b["upper"], centre - down)
    upper = np.where(np.isnan(up + a["upper"]), a["upper"] - b["lower"], centre + up)
    return np.stack([centre, lower, upper])
