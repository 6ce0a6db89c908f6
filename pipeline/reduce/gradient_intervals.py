"""The intervals of gradients, and their flags."""

import numpy as np

from ...estimators.diagnostics import Diagnosis
from ...estimators.diagnostics.base import Case
from ...estimators.evidence import Flag
from ...estimators.gradients.kernel import straddles_atom
from ...estimators.measures.distortion import or_mean
from ...estimators.methods import method_named
from ...estimators.methods.base import Interval
from ..study.study import Analysis
from .findings import Findings
from .gradients import Gradient
from .reduction import Reduction

_VARIABLES = (
    "gradient",
    "gradient_lower",
    "gradient_upper",
    "gradient_std_error",
    "gradient_covariance",
)


def add_gradients(
    findings: Findings, reduction: Reduction, analysis: Analysis, diagnose: Diagnosis
) -> None:
    sample, variables = reduction.sample, findings.variables
    # A gradient's interval is symmetric under every method, and is judged as such.
    methods = [method_named(label, plain=True) for label in analysis.methods]
    gradient = Gradient(sample, analysis, reduction.plan, reduction.point, reduction.trials)
    estimates = gradient.estimates()
    spreads = [method.gradient(estimates, gradient.influence, sample.n) for method in methods]
    intervals = [Interval.symmetric(spread, analysis.confidence) for spread in spreads]
    findings.add_intervals("gradient_", intervals, analysis.sign)
    by_measure = (len(analysis.parsed), len(reduction.plan.wrt))
    for name in _VARIABLES:
        values = variables[name]
        variables[name] = values.reshape(*values.shape[:2], *by_measure * (values.ndim - 2))
    lower, upper = variables["gradient_lower"], variables["gradient_upper"]
    flags = [
        [
            _flags(
                Case(reduction, row, method, lower[:, at, row], upper[:, at, row], True), diagnose
            )
            for row in range(len(analysis.parsed))
        ]
        for at, method in enumerate(methods)
    ]
    findings.add_flags(flags, "gradient_")


def _flags(case: Case, diagnose: Diagnosis) -> list[Flag]:
    evidence = case.evidence
    at_edge = straddles_atom(evidence.ordered, or_mean(case.measure), evidence.n)
    return [
        Flag(
            np.asarray(~np.isfinite(case.lower).all(axis=-1)),
            f"{case.method.label} gives no interval for this gradient; use sectioning, with "
            "enough scenarios",
        ),
        *diagnose(case),
        Flag(
            at_edge & (not evidence.is_nested),
            "this quantile is at the edge of an atom, where its gradient jumps; use "
            "another level, or cvar",
        ),
    ]
