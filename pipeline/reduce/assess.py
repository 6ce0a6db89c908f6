"""From a sample to its findings: every measure by every method, with the diagnostics' verdicts."""

import numpy as np

from ...estimators.diagnostics import Diagnosis, suits_a_region
from ...estimators.diagnostics.base import Case
from ...estimators.flags import Flag, always
from ...estimators.methods.base import Interval, Method
from ...estimators.surface.pool import Pool
from ...storage.grid import Key
from ..simulate.derivatives import Derivatives
from ..study.analysis import Analysis
from .contrasts import as_asked
from .description import describe
from .findings import Findings
from .gradient_intervals import add_gradients
from .reduction import Reduction
from .samples import Sample


def assess(
    sample: Sample,
    analysis: Analysis,
    plan: Derivatives,
    point: Key = (),
    described: bool = True,
    pool: Pool | None = None,
) -> Findings:
    """Estimate, correct and judge every measure by every method. A surface needs the pool."""
    reduction, diagnose = Reduction(sample, analysis, plan, point, pool), Diagnosis()
    methods, sign = analysis.parsed_methods, analysis.sign
    intervals = [method.interval(reduction) for method in methods]
    findings = Findings(noisy=reduction.noisy() & (not methods[0].uses_surface))
    findings.add_intervals("", intervals, sign)
    findings.add_flags(
        [_flags(reduction, *pair, diagnose) for pair in zip(methods, intervals, strict=True)]
    )
    findings.variables["region_reliable"] = for_regions = findings.variables["reliable"].copy()
    for at, row in np.ndindex(for_regions.shape[1:]):
        if methods[at].adjusts:
            for_regions[:, at, row] &= suits_a_region(reduction, row, methods[at])
    bias = reduction.plain.whole - reduction.estimates.whole
    findings.variables |= {
        "bias": sign * bias + 0.0,
        "batch_estimate": sign * reduction.estimates.batches + 0.0,
        "dof": np.array([[interval.spread.dof for interval in intervals]], dtype=float),
    }
    if analysis.debias == "plugin":
        half = (findings.variables["upper"] - findings.variables["lower"]) / 2
        findings.variables["wider_half_width"] = half + np.abs(bias)[:, None]
    if reduction.error is not None:
        findings.variables["error_bound"] = reduction.error[None, : len(analysis.parsed)]
    if plan.gradient is not None:
        add_gradients(findings, reduction, analysis, diagnose)
    if analysis.baseline:
        pairs = zip(methods, intervals, strict=True)
        findings.errors = [method.errors(reduction, interval) for method, interval in pairs]
    if described:
        findings.variables |= describe(reduction)
    return as_asked(findings, analysis)


def _flags(
    reduction: Reduction, method: Method, interval: Interval, diagnose: Diagnosis
) -> list[list[Flag]]:
    if method.uses_surface:
        return [list(interval.flags[row]) for row in range(len(reduction.measures))]
    return [
        always(method.refusal(reduction, measure))
        or [
            *diagnose(Case(reduction, row, method, interval.lower[:, row], interval.upper[:, row])),
            *interval.flags.get(row, ()),
        ]
        for row, measure in enumerate(reduction.measures)
    ]
