"""The reduction: from a sample's estimates to intervals, and the reasons to doubt them."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import partial

import numpy as np

from ..arrays import Array
from ..estimators import intervals
from ..estimators.batches import Estimates
from ..estimators.debias import Debiased
from ..estimators.doubts import Doubt, about, atom_near, constant, heavy_tail, in_order, thin_tail
from ..estimators.glr import density_at
from ..estimators.influence import influence
from ..estimators.intervals import BATCH_METHODS, Spread
from ..estimators.kernel import straddles_atom
from ..estimators.measures import Measure
from ..storage.grid import Key
from .derivatives import Derivatives
from .description import describe
from .gradients import Gradient, conditional_terms
from .nested import debiased, stacked
from .samples import Sample
from .study import Analysis, split_method

# A width that is itself this uncertain costs a 95% interval about one point of coverage.
_MOST_DENSITY_ERROR = 0.15


@dataclass
class Findings:
    """Result variables of one sweep point, each with a leading trial axis, in the output's sign.

    `reason` alone speaks of the first trial. `noisy` marks, by trial and measure, where more
    replications would help and more scenarios would not.
    """

    variables: dict[str, Array] = field(default_factory=dict)
    noisy: Array = field(default_factory=lambda: np.zeros((1, 1), dtype=bool))

    def add_intervals(
        self,
        prefix: str,
        spreads: Sequence[Spread],
        bounds: Sequence[tuple[Array, Array]],
        sign: float,
    ) -> None:
        lower, upper = (sign * np.stack(side, axis=1) for side in zip(*bounds, strict=True))
        self.variables |= {
            prefix.rstrip("_") or "estimate": sign
            * np.stack([spread.centre for spread in spreads], axis=1)
            + 0.0,
            f"{prefix}lower": (lower if sign > 0 else upper) + 0.0,
            f"{prefix}upper": (upper if sign > 0 else lower) + 0.0,
            f"{prefix}std_error": np.stack([spread.std_error for spread in spreads], axis=1),
            f"{prefix}covariance": np.stack([spread.covariance for spread in spreads], axis=1),
        }

    def add_doubts(self, doubts: Sequence[Sequence[Sequence[Doubt]]], prefix: str = "") -> None:
        """From the doubts about each method's interval for each measure."""
        trials = len(self.variables["estimate"])
        reliable = np.ones((trials, len(doubts), len(doubts[0])), dtype=bool)
        reason = np.full((1, *reliable.shape[1:]), "", dtype=object)
        for method, measure in np.ndindex(reliable.shape[1:]):
            for doubt in doubts[method][measure]:
                reliable[:, method, measure] &= ~doubt.applies
            raised = [doubt.reason for doubt in doubts[method][measure] if doubt.applies.flat[0]]
            reason[0, method, measure] = ". Also, ".join(dict.fromkeys(raised))
        self.variables |= {f"{prefix}reliable": reliable, f"{prefix}reason": reason}


def always(reason: str) -> list[Doubt]:
    return [Doubt(np.array(True), reason)] if reason else []


def assess(
    sample: Sample, analysis: Analysis, plan: Derivatives, point: Key = (), described: bool = True
) -> Findings:
    """Estimate, correct and judge every measure by every method."""
    reduction = _Reduction(sample, analysis, plan, point)
    spreads = [reduction.spread(method) for method in analysis.methods]
    bounds = [
        reduction.bounds(method, spread)
        for method, spread in zip(analysis.methods, spreads, strict=True)
    ]
    doubts = [
        reduction.doubts(method, pair)
        for method, pair in zip(analysis.methods, bounds, strict=True)
    ]
    findings, sign = Findings(noisy=reduction.noisy()), analysis.sign
    findings.add_intervals("", spreads, bounds, sign)
    findings.add_doubts(doubts)
    bias = reduction.plain.whole - reduction.estimates.whole
    findings.variables |= {
        "bias": sign * bias + 0.0,
        "batch_estimate": sign * reduction.estimates.batches + 0.0,
        "dof": np.array([[spread.dof for spread in spreads]], dtype=float),
    }
    if analysis.debias == "plugin":
        half = (findings.variables["upper"] - findings.variables["lower"]) / 2
        findings.variables["wider_half_width"] = half + np.abs(bias)[:, None]
    if reduction.error is not None:
        findings.variables["error_bound"] = reduction.error[None, : len(analysis.parsed)]
    if plan.gradient is not None:
        _add_gradients(
            findings, Gradient(sample, analysis, plan, point, reduction.trials), reduction
        )
    if described:
        findings.variables |= describe(sample)
    return findings


class _Reduction:
    def __init__(self, sample: Sample, analysis: Analysis, plan: Derivatives, point: Key) -> None:
        self.sample, self.analysis, self.plan, self.point = sample, analysis, plan, point
        self.measures, self.output = analysis.parsed, sample.layout.summed[0]
        self.unsteady: dict[str, Array] = {}
        count = len(self.measures)
        brackets = [
            intervals.bracket(measure, sample.n, analysis.confidence) for measure in self.measures
        ]
        views = sample.measure(
            self.output, [*self.measures, *(end for pair in brackets if pair for end in pair)]
        )
        self.error = sample.error
        self.exact_bounds = np.full((2, len(views[0].whole), count), np.nan)
        self.exact_bounds[..., list(map(bool, brackets))] = [
            views[0].whole[:, count + side :: 2] for side in (0, 1)
        ]
        views = [view.take(slice(count)) for view in views]
        self.plain: Estimates = views[0]
        self.trials: list[Debiased] | None = (
            debiased(sample, self.output, views, analysis) if len(views) > 1 else None
        )
        self.estimates = stacked(self.trials) if self.trials else self.plain
        self.allowance = (
            np.array([trial.allowance for trial in self.trials]) if self.trials else np.zeros(count)
        )
        self.shared = [
            self._sample_doubts(row, measure) for row, measure in enumerate(self.measures)
        ]
        # Inner noise smears an atom, and is then the debiasing's concern.
        some = sample.layout.sections_of(sample.rows[..., :4096], self.output)
        noiseless = np.array(True) if self.trials is None else ~some.noise.any(axis=-1)
        self.atoms = [
            noiseless & (m.is_quantile and atom_near(sample.ordered, m)) for m in self.measures
        ]

    def _sample_doubts(self, row: int, measure: Measure) -> list[Doubt]:
        doubts = heavy_tail(self.sample.ordered, measure, self.sample.n)
        if self.trials or not measure.is_quantile:
            doubts.append(constant(self.sample.ordered, self.sample.n))
        if self.trials:
            reasons = [trial.reasons[row] for trial in self.trials]
            doubts.insert(0, Doubt(np.array(list(map(bool, reasons))), reasons[0]))
        return doubts

    def noisy(self) -> Array:
        if not self.trials:
            return np.zeros(self.plain.whole.shape, dtype=bool)
        error = intervals.from_batches("sectioning", self.estimates).std_error
        flagged = np.array([list(map(bool, trial.reasons)) for trial in self.trials])
        return np.asarray(flagged | (self.allowance > error / 2))

    def spread(self, method: str) -> Spread:
        sample, whole = self.sample, self.estimates.whole
        if method in BATCH_METHODS:
            return intervals.from_batches(method, self.estimates).widened(self.allowance)
        if method == "asymptotic":
            if self.trials:
                values = np.stack([trial.influence() for trial in self.trials])
            else:
                values = influence(sample.column(self.output), self.measures)
            return intervals.from_influence(whole, values, sample.n).widened(self.allowance)
        if method == "order_statistic":
            return Spread.unknown(whole)
        recipe = self.plan.densities[method]
        if recipe.estimator == "cmc":
            means = sample.averaged(conditional_terms(sample, recipe, self.point), self.plain)
            density = Estimates(means.whole[0], means.batches[0])
        else:
            # A named input's weight is used as the papers use it, without centring.
            estimator = partial(density_at, measures=self.measures, centre=method == "glr")
            quantiles = [measure for measure in self.measures if measure.is_quantile]
            density = sample.grouped(recipe.columns, estimator, quantiles or self.measures)
        error = intervals.from_batches("hybrid", density).std_error
        self.unsteady[method] = error > _MOST_DENSITY_ERROR * density.whole
        return intervals.from_density(whole, density.whole, self.measures, sample.n)

    def bounds(self, method: str, spread: Spread) -> tuple[Array, Array]:
        if method == "order_statistic" and not self.trials:
            return self.exact_bounds[0], self.exact_bounds[1]
        return spread.bounds(self.analysis.confidence)

    def doubts(self, method: str, bounds: tuple[Array, Array]) -> list[list[Doubt]]:
        doubts, ordered = [], self.sample.ordered
        dependent = Doubt(
            in_order(
                self.sample.means,
                ordered[:, ordered.shape[-1] // 2, None],
                self.analysis.batches if method in BATCH_METHODS else None,
            ),
            "the values are not in random order; shuffle them if they were sorted, or use "
            "sectioning with fewer batches if they form a series",
        )
        for row, measure in enumerate(self.measures):
            if why := self.no_interval(method, measure):
                doubts.append(always(why))
                continue
            (lower, upper), (least, most) = (
                (side[:, row] for side in bounds),
                self.exact_bounds[..., row],
            )
            doubts.append(
                [
                    *always(thin_tail(method, measure, self.sample.n, self.analysis.batches)),
                    *self.shared[row],
                    dependent,
                    Doubt(
                        self.unsteady.get(method, np.zeros((1, row + 1), dtype=bool))[:, row],
                        f"the density from {method} is too noisy to set the width; use sectioning",
                    ),
                    Doubt(
                        self.atoms[row] & ((least < lower) | (upper < most)),
                        "an atom (many equal values) lies at this quantile; use the method "
                        "order_statistic, which allows for it",
                    ),
                    Doubt(
                        ~np.isfinite(upper - lower),
                        f"{method} gave no interval from so few values; raise scenarios to about "
                        f"{about(4 * self.sample.n)}",
                    ),
                ]
            )
        return doubts

    def no_interval(self, method: str, measure: Measure) -> str:
        n, batches = self.sample.n, self.analysis.batches
        if method in BATCH_METHODS and n < batches:
            return (
                f"too few scenarios for an interval: {n} cannot fill {batches} batches; raise "
                f"scenarios to about {about(5 * batches / measure.tail_share(1000))}"
            )
        if split_method(method)[0] in ("order_statistic", "cmc", "glr") and not measure.is_quantile:
            return f"{method} gives intervals for var only; use sectioning"
        if method == "order_statistic" and self.trials:
            return "order_statistic needs a single-layer study; use sectioning"
        return ""


def _add_gradients(findings: Findings, gradient: Gradient, reduction: _Reduction) -> None:
    sample, analysis, estimates = gradient.sample, gradient.analysis, gradient.estimates()
    spreads = []
    for method in analysis.methods:
        if method in BATCH_METHODS:
            spreads.append(intervals.from_batches(method, estimates))
        elif method == "asymptotic":
            spreads.append(
                intervals.from_influence(estimates.whole, gradient.influence(), sample.n)
            )
        else:
            spreads.append(Spread.unknown(estimates.whole))
    findings.add_intervals(
        "gradient_",
        spreads,
        [spread.bounds(analysis.confidence) for spread in spreads],
        analysis.sign,
    )
    by_measure = (len(analysis.parsed), len(gradient.plan.wrt))
    for name in (
        "gradient",
        "gradient_lower",
        "gradient_upper",
        "gradient_std_error",
        "gradient_covariance",
    ):
        values = findings.variables[name]
        findings.variables[name] = values.reshape(
            *values.shape[:2], *by_measure * (values.ndim - 2)
        )
    missing = np.asarray(~np.isfinite(findings.variables["gradient_lower"]).all(axis=-1))
    findings.add_doubts(
        [
            [
                [
                    Doubt(
                        missing[:, at, row],
                        f"{method} gives no interval for this gradient; use sectioning, with "
                        "enough scenarios",
                    ),
                    *always(thin_tail(method, measure, sample.n, analysis.batches)),
                    *reduction.shared[row],
                    Doubt(
                        straddles_atom(sample.ordered, measure, sample.n)
                        & (reduction.trials is None),
                        "this quantile is at the edge of an atom, where its gradient jumps; use "
                        "another level, or cvar",
                    ),
                ]
                for row, measure in enumerate(analysis.parsed)
            ]
            for at, method in enumerate(analysis.methods)
        ],
        "gradient_",
    )
