"""Which options meet the constraints, and which of those is the best in each set of conditions."""

import math
from typing import NamedTuple

import numpy as np

from ...arrays import Array
from ..derived.quantities import Quantities
from ..study.analysis import Analysis
from ..study.baseline import choices_of
from .comparisons import differences
from .findings import Findings

# With twice the replications at which a margin of error would equal the gap, a gap of the estimated
# size is shown four times in five.
_FOR_POWER = 2.0


def limit_confidence(quantities: Quantities, analysis: Analysis) -> float:
    """The confidence of the intervals that are held against the constraints' limits.

    An option can be misjudged on one side of a limit only. So Bonferroni's inequality divides the
    error rate among one-sided tests: one for each option, limit and step.
    """
    tests = 0
    for constraint in analysis.constraints:
        dimension = quantities.analysed[str(constraint.output)].dimension
        tests += len(constraint.given_limits) * len(quantities.steps.get(dimension, [None]))
    return 1 - (1 - analysis.confidence) * min(2 / (tests * math.prod(quantities.shape)), 1)


class _Rows(NamedTuple):
    """The findings by (point, step, output), where the steps are those of all the dimensions."""

    findings: Findings
    quantities: Quantities
    analysis: Analysis

    def rows_of(self, output: str) -> Array:
        outputs, points = list(self.quantities.analysed), math.prod(self.quantities.shape)
        rows = np.arange(len(self.findings.variables["estimate"]))
        return rows.reshape(points, -1, len(outputs))[..., outputs.index(output)]

    def of(self, name: str, output: str, label: str) -> Array:
        """A variable by the first method, as (point, step)."""
        column = self.analysis.measure_labels.index(label)
        return np.asarray(self.findings.variables[name][self.rows_of(output), 0, column])


def decide(findings: Findings, quantities: Quantities, analysis: Analysis, size: int) -> None:
    """Add the decision's variables. Each option has had `size` replications."""
    rows, choices = _Rows(findings, quantities, analysis), choices_of(analysis, quantities.sweep)
    output = analysis.ranking.output or next(iter(quantities.analysed))
    is_aimed = analysis.objective is not None
    has_choice = bool(choices) and (is_aimed or not quantities.analysed[output].dimension)
    if not (has_choice or analysis.constraints):
        return
    feasible, factors = _feasibility(rows)
    decision = {"feasible": feasible} if analysis.constraints else {}
    if has_choice:
        decision["chosen"] = np.zeros(len(feasible), dtype=bool)
        axes = [at for at, key in enumerate(quantities.sweep) if key in choices]
        points = np.arange(len(feasible)).reshape(quantities.shape)
        sets = np.moveaxis(points, axes, range(-len(axes), 0))
        aims = _aims(rows)
        values = analysis.ranking.sign * rows.of("estimate", output, analysis.ranking.label).mean(
            axis=1
        )
        for options in sets.reshape(-1, math.prod(sets.shape[-len(axes) :])):
            if not (allowed := options[feasible[options] == "yes"]).size:
                continue
            best = allowed[np.lexsort([values[allowed], aims[allowed]])[0]]
            decision["chosen"][best] = True
            rivals = options[(feasible[options] != "no") & (aims[options] == aims[best])]
            if len(rivals) > 1 and not quantities.analysed[output].dimension:
                to_tell = _to_tell_apart(rows, output, rivals, best)
                is_settled = feasible[rivals] == "yes"
                factors[rivals[is_settled]] = to_tell[is_settled]
    findings.variables |= decision | {"replications_needed": np.ceil(_FOR_POWER * factors * size)}


def _aims(rows: _Rows) -> Array:
    """At each point, the key that is the objective, with large values bad; or else 0."""
    objective, sweep = rows.analysis.objective, rows.quantities.sweep
    if objective is None or objective.key is None:
        return np.zeros(math.prod(rows.quantities.shape))
    shape = [-1 if key == objective.key else 1 for key in sweep]
    values = np.array(sweep[objective.key], float).reshape(shape)
    return np.ravel(objective.sign * np.broadcast_to(values, rows.quantities.shape))


def _feasibility(rows: _Rows) -> tuple[Array, Array]:
    """Each point's verdict and, if undecided, the factor in replications that might decide it.

    One limit that is surely broken decides against an option, and all must surely hold to decide
    for it. There is no factor where an interval is unreliable, as its reason says what to change.
    """
    count = math.prod(rows.quantities.shape)
    is_met, is_broken, to_meet, to_break = [np.ones((count, 1), bool)], [], [], []
    for constraint in rows.analysis.constraints:
        at = str(constraint.output), rows.analysis.oriented(constraint.parsed).label
        estimate, lower, upper = (
            rows.of(x, *at) for x in ("estimate", "limit_lower", "limit_upper")
        )
        reliable = rows.of("reliable", *at) & rows.of("limit_reliable", *at)
        for sign, limit in ((1, constraint.at_most), (-1, constraint.at_least)):
            if limit is None:
                continue
            gap, (good, bad) = sign * (limit - estimate), (lower, upper)[::sign]
            is_met.append(reliable & (sign * (limit - bad) >= 0))
            is_broken.append(reliable & (sign * (limit - good) < 0))
            factor = np.where(
                reliable, _factor(np.where(gap < 0, good, bad) - estimate, gap), np.nan
            )
            to_meet.append(factor)
            to_break.append(np.where(reliable & (gap < 0), factor, np.nan))
    feasible, factors = np.full(count, "undecided", object), np.full(count, np.nan)
    feasible[np.hstack(is_met).all(axis=1)] = "yes"
    if is_broken:
        feasible[np.hstack(is_broken).any(axis=1)] = "no"
        factors = np.fmin.reduce(np.hstack(to_break), axis=1)
        factors = np.where(np.isnan(factors), np.hstack(to_meet).max(axis=1), factors)
    return feasible, np.where(feasible == "undecided", factors, np.nan)


def _factor(margin: Array, gap: Array) -> Array:
    """By how much the replications must grow for a margin of error to fall to a gap."""
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        return np.where(gap == 0, np.inf, np.square(margin / gap))


def _to_tell_apart(rows: _Rows, output: str, options: Array, best: int) -> Array:
    """The factor for each option that is not shown to be worse than the best, and else NaN."""
    ranking, analysis = rows.analysis.ranking, rows.analysis.of_output(output)
    some = rows.findings.take(rows.rows_of(output)[options, 0])
    leaders = np.full(some.variables["estimate"].shape[1:], list(options).index(best))
    # The best was picked from them all, so its lead over each must pass Bonferroni's stricter test.
    confidence = 1 - (1 - analysis.confidence) / (len(options) - 1)
    column = analysis.measure_labels.index(ranking.label)
    gap, lower, upper = (
        ranking.sign * differences(some, leaders, analysis, confidence)[:, :, 0, column]
    )
    least = np.minimum(lower, upper)
    return np.where((least <= 0) & (options != best), _factor(gap - least, gap), np.nan)
