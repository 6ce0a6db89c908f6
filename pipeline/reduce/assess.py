"""From scenarios to findings: every measure by every method, with the diagnostics' verdicts."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...estimators.diagnostics import Case, diagnose, suits_a_region, thin_tail
from ...estimators.estimate import Estimate
from ...estimators.flags import Code, Flag
from ...estimators.margins import binomial_margins
from ...estimators.metamodel.pool import Pool
from ...estimators.methods import default_like
from ...estimators.methods.base import Interval, Method, each
from ...storage.grid import Key
from ..simulate.derivatives import Derivatives
from ..study.analysis import Analysis
from .contrasts import as_asked
from .description import describe, describe_fit
from .findings import NEEDS_REPLICATIONS, Findings
from .gradients import Gradients
from .scenarios import Scenarios


class Extras(NamedTuple):
    """What later stages need: further intervals, at the confidence that `levels` gives each prefix,
    and the parts of the errors. An output `is_known` if it rests on parameters alone. `shares` are
    the constraints' measures that are known to be the share of some event.
    """

    levels: Mapping[str, float] = {}
    needs_errors: bool = False
    is_known: bool = False
    shares: Collection[str] = ()


def assess(
    scenarios: Scenarios,
    analysis: Analysis,
    plan: Derivatives,
    point: Key = (),
    described: bool = True,
    pool: Pool | None = None,
    extras: Extras | None = None,
) -> Findings:
    """Estimate, correct and judge. Unless `described`, reasons and descriptions are left out."""
    methods, measures, sign = analysis.parsed_methods, analysis.parsed, analysis.sign
    sample, gradients = scenarios.measured(measures), Gradients(scenarios, analysis, plan, point)
    # The variables that belong to no method come from the simulated means, if any method reads
    # them.
    leading = min(methods, key=lambda method: method.uses_pool)
    kinds = dict.fromkeys(method.response for method in methods)
    responses = {kind: kind.of(sample, analysis.debias, pool) for kind in kinds}
    estimates = {
        kind: gradients.with_densities([response.estimate(measure) for measure in measures])
        for kind, response in responses.items()
    }
    pairs = [(method, estimates[method.response]) for method in methods]
    intervals, findings = [method.interval(of_method) for method, of_method in pairs], Findings()
    findings.add_intervals("", intervals, sign)
    findings.add_flags(
        "", [flags_of(*pair, x) for pair, x in zip(pairs, intervals, strict=True)], described
    )
    variables, main = findings.variables, estimates[leading.response]
    variables["region_reliable"] = variables["reliable"].copy()
    for at, (method, of_method) in enumerate(pairs):
        for column, estimate in enumerate(of_method if method.adjusts else ()):
            variables["region_reliable"][:, at, column] &= suits_a_region(estimate, method)
    bias = each(main, "plain") - each(main, "value")
    variables |= {
        "bias": sign * bias + 0.0,
        "batch_estimate": sign * np.stack([x.batch_values for x in main], axis=-1) + 0.0,
        "dof": np.stack([np.full(len(bias), x.spread.dof, float) for x in intervals], axis=1),
        NEEDS_REPLICATIONS: each(pairs[0][1], "needs_replications"),
    }
    if analysis.debias == "plugin":
        half = (variables["upper"] - variables["lower"]) / 2
        variables["wider_half_width"] = half + np.abs(bias)[:, None]
    if scenarios.size > sample.n or scenarios.error_bounds:
        variables["error_bound"] = np.array(
            [[scenarios.error_bounds.get(m.label, 0.0) for m in measures]]
        )
    if plan.gradient is not None:
        symmetric = [(method.symmetric, of_method) for method, of_method in pairs]
        intervals = [gradients.interval(m, responses[m.response]) for m, _ in symmetric]
        findings.add_intervals("gradient_", intervals, sign)
        for name in ("", "_lower", "_upper", "_std_error", "_covariance"):
            values, by_measure = variables[f"gradient{name}"], (len(measures), len(plan.wrt))
            variables[f"gradient{name}"] = values.reshape(
                *values.shape[:2], *by_measure * (values.ndim - 2)
            )
        flags = [
            [
                [*of_measure, *gradients.flags(pair[0], at)]
                for at, of_measure in enumerate(flags_of(*pair, interval, len(plan.wrt)))
            ]
            for pair, interval in zip(symmetric, intervals, strict=True)
        ]
        findings.add_flags("gradient_", flags, described)
    extras = extras or Extras()
    if analysis.baseline or extras.needs_errors:
        findings.errors = [method.errors(of_method) for method, of_method in pairs]
    if described:
        variables |= describe(
            responses[leading.response], sample, default_like(leading), scenarios.layout, analysis
        )
        for method in (method for method in methods if method.uses_pool):
            variables |= describe_fit(responses[method.response], sign)
    findings = as_asked(findings, analysis)
    for prefix, confidence in extras.levels.items():
        stricter = _stricter(pairs, confidence, analysis).variables
        findings.variables |= {
            prefix + x: stricter[x] for x in ("lower", "upper", "reliable", "reason")
        }
    if extras.shares and described and sample.weights is None and not analysis.uses_pool:
        # A long-run mean may lie beyond a threshold although no replication has shown it.
        shares = [x for x in extras.shares if x == "mean" or not sample.is_nested]
        _without_events(findings, analysis, extras._replace(shares=shares), scenarios.size)
    if extras.is_known:
        _without_error(findings, ["", *extras.levels])
    return findings


def _stricter(
    pairs: Sequence[tuple[Method, list[Estimate]]], confidence: float, analysis: Analysis
) -> Findings:
    """The intervals at a higher confidence, with the one flag that depends on the confidence."""
    methods = [replace(method, confidence=confidence) for method, _ in pairs]
    intervals = [method.interval(pair[1]) for method, pair in zip(methods, pairs, strict=True)]
    flags = [
        [thin_tail(Case(x, method, lower[:, at], upper[:, at])) for at, x in enumerate(pair[1])]
        for method, pair, (_, lower, upper) in zip(methods, pairs, intervals, strict=True)
    ]
    findings = Findings()
    findings.add_intervals("", intervals, analysis.sign)
    findings.add_flags("", flags, True)
    return as_asked(findings, analysis)


def _without_events(findings: Findings, analysis: Analysis, extras: Extras, size: int) -> None:
    """A share that is the same in every scenario has Clopper and Pearson's bounds, and no flag.

    If no scenario has an event, then the bound on the chance that one has is a bound on the share.
    """
    variables = findings.variables
    is_alone = np.frompyfunc(lambda x: {y.code for y in x} == {Code.CONSTANT.name}, 1, 1)
    is_share = np.isin(analysis.measure_labels, list(extras.shares))
    rows = (
        is_share
        & is_alone(variables["reason"]).astype(bool)
        & np.isin(variables["estimate"], (0, 1))
    )
    for prefix, confidence in {"": analysis.confidence, **extras.levels}.items():
        down, up = binomial_margins(value := variables["estimate"][rows], size, confidence)
        variables[f"{prefix}lower"][rows], variables[f"{prefix}upper"][rows] = (
            value - down,
            value + up,
        )
    variables["reliable"] |= rows
    for row in map(tuple, np.argwhere(rows)):
        variables["reason"][row] = ()


def _without_error(findings: Findings, prefixes: Sequence[str]) -> None:
    variables = findings.variables
    for prefix in prefixes:
        variables |= {prefix + name: variables["estimate"].copy() for name in ("lower", "upper")}
    for name, values in variables.items():
        if name.endswith(("reliable", "reason")):
            values.fill(True if name.endswith("reliable") else ())


def flags_of(
    method: Method, estimates: Sequence[Estimate], interval: Interval, parameters: int = 0
) -> list[list[Flag]]:
    """For each measure. An interval of gradients has this many `parameters` for each."""
    lower, upper = interval.lower, interval.upper
    if parameters:
        lower, upper = (bound.reshape(len(bound), -1, parameters) for bound in (lower, upper))
    return [
        diagnose(Case(estimate, method, lower[:, at], upper[:, at], of_gradient=parameters > 0))
        for at, estimate in enumerate(estimates)
    ]
