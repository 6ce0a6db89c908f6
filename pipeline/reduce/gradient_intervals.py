"""The intervals of gradients, and their flags."""

from functools import cache, partial

import numpy as np

from ...arrays import Array
from ...estimators.diagnostics import Diagnosis
from ...estimators.diagnostics.base import Case
from ...estimators.flags import Flag
from ...estimators.gradients.kernel import straddles_atom
from ...estimators.intervals import Spread
from ...estimators.measures.base import measures_of
from ...estimators.measures.distortion import NARROW, Distortion, or_mean
from ...estimators.methods import method_named
from ...estimators.methods.base import Interval
from ...estimators.nested.sections import Sections
from ...estimators.surface.estimate import Measured
from ..study.analysis import Analysis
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
    methods = [
        method if method.uses_surface else method_named(method.label, plain=True)
        for method in analysis.parsed_methods
    ]
    gradient = Gradient(sample, analysis, reduction.plan, reduction.point, reduction.trials)
    estimates, of_surface = cache(gradient.estimates), cache(partial(_of_surface, reduction))
    spreads = [
        of_surface()
        if method.uses_surface
        else method.gradient(estimates(), gradient.influence, sample.n)
        for method in methods
    ]
    intervals = [Interval.symmetric(spread, analysis.confidence) for spread in spreads]
    findings.add_intervals("gradient_", intervals, analysis.sign)
    by_measure = (len(analysis.parsed), len(reduction.plan.wrt))
    for name in _VARIABLES:
        values = variables[name]
        variables[name] = values.reshape(*values.shape[:2], *by_measure * (values.ndim - 2))
    lower, upper = variables["gradient_lower"], variables["gradient_upper"]
    flags = [
        [
            [Flag(~variables["reliable"][:, at, row], variables["reason"][0, at, row])]
            if method.uses_surface
            else _flags(
                Case(reduction, row, method, lower[:, at, row], upper[:, at, row], True), diagnose
            )
            for row in range(len(analysis.parsed))
        ]
        for at, method in enumerate(methods)
    ]
    findings.add_flags(flags, "gradient_")


def _of_surface(reduction: Reduction) -> Spread:
    """Central differences of the measures, from a surface of each scenario's own differences."""
    assert reduction.plan.gradient is not None
    columns, surface = reduction.plan.gradient.columns, reduction.surface
    pairs = list(zip(columns[::2], columns[1::2], strict=True))
    halves = []
    for pair in pairs:
        up, down = (reduction.fitted_sections(column.name) for column in pair)
        halves.append(surface.beside(Sections((up.sums - down.sums) / 2, up.replications)))
    # A quantile's difference would rest on one scenario of the pool.
    measure = measures_of(
        [m.windowed(NARROW) if isinstance(m, Distortion) else m for m in reduction.measures]
    )

    def slopes(centre: Array, *moves: Array) -> Array:
        each = [
            (measure(centre + move) - measure(centre - move)) / (2 * up.step)
            for move, (up, _) in zip(moves, pairs, strict=True)
        ]
        return np.stack(each, axis=-1).reshape(*centre.shape[:-1], -1)

    found = Measured.of(slopes, surface, *halves)
    return found.spread(0 * found.centre, reduction.confidence)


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
