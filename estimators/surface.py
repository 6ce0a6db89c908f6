"""Estimates from a response surface: a metamodel that is measured over a pool of scenarios."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import ClassVar, NamedTuple, Self

import numpy as np

from ..arrays import Array, inner
from ..caching import cached_property
from .batches import Batched
from .criteria import DOMINANT, FEW
from .empirical import Empirical, count_events
from .estimate import Estimate
from .flags import Code, Flag
from .gradients.differences import smoothed, truncation_bound
from .leads import lead_over_rivals
from .measures.base import Measure
from .measures.distortion import Distortion
from .measures.thresholds import Excess
from .metamodel.flexible import fit_flexible, inflation_of
from .metamodel.lack_of_fit import Predictions, lack_of_fit, shift_from
from .metamodel.outliers import outlier_bias, outlier_distance
from .metamodel.pool import PARTS, Pool
from .metamodel.regression import DRAWS, MOST_FITTED, Metamodel
from .nested.inner_bias import allowing_for_inner_bias
from .response import Joint, Population
from .sample import Plain, Sample
from .segments import Segments

# A level, a slope and the noise each need a few scenarios.
_LEAST_SCENARIOS = 3 * FEW


@dataclass(frozen=True, eq=False)
class SurfaceEstimate(Estimate):
    """`draws`, (..., draw), are of the error, and their squares add up to its variance.

    The influence values are the simulated scenarios' parts in the fit's error.
    """

    draws: Array | None = None
    thin_tail_code: ClassVar[Code] = Code.BEYOND_THE_POOL

    @property
    def distribution(self) -> Empirical:
        return self.measured

    @cached_property
    def influence(self) -> Array:
        assert self.correction is not None
        return self.correction

    @cached_property
    def error_parts(self) -> Segments:
        assert self.draws is not None
        return Segments(self.draws, inner(self.draws, self.draws), is_series=False)

    @property
    def std_error(self) -> Array:
        return np.sqrt(self.error_parts.independent)

    @cached_property
    def segments(self) -> Segments:
        return self.error_parts

    @property
    def tail_visits(self) -> Segments:
        return self.error_parts

    @property
    def events(self) -> Array:
        return count_events(self.sample.means.values)

    @property
    def needs_replications(self) -> Array:
        return np.zeros(self.rows, dtype=bool)


class Values(NamedTuple):
    """A surface over the pool, (..., m); over its first quarter, (..., m / 4); and there with each
    draw of its error added and then subtracted, (..., 2 × draw, m / 4). Or a statistic of each.

    The draws need only a quarter, because just their differences from the fit are used.
    """

    pool: Array
    quarter: Array
    perturbed: Array
    parts: Array

    @classmethod
    def of(cls, pool: Array, perturbed: Array) -> "Values":
        """`parts` is the pool again, cut into its independent parts."""
        parts = pool.reshape(*pool.shape[:-1], PARTS, -1)
        return cls(pool, pool[..., : perturbed.shape[-1]], perturbed, parts)


@dataclass(frozen=True, eq=False)
class FittedSurface:
    """`inflation`, (...), is the factor by which the draws understate the fit's error.

    An option's lead is a combination of several fits, and has no `regression` of its own.
    """

    predictions: Predictions
    pool: Pool
    values: Values
    inflation: Array
    regression: Metamodel | None = None

    @classmethod
    def fit(cls, sample: Sample, pool: Pool) -> Self:
        """Regress the sample's means on its inputs, and predict over the pool."""
        sample = sample.subsample(MOST_FITTED)
        assert sample.inputs is not None
        fit = fit_flexible(pool.scores_of(sample.inputs), sample.sections.mean, pool.scores)
        predicted, quarter = fit.predict(pool.scores), pool.scores.shape[1] // 4
        draws = fit.draws(pool.scores[:, :quarter])
        perturbed = predicted[..., None, :quarter] + np.concatenate([draws, -draws], axis=-2)
        predictions = Predictions(sample, fit.scores, fit.fitted, fit.held_out)
        return cls(predictions, pool, Values.of(predicted, perturbed), inflation_of(fit), fit)

    @classmethod
    def of(cls, sample: Sample, debias: str, pool: Pool | None) -> Self:
        assert pool is not None
        return cls.fit(sample, pool)

    @classmethod
    def of_leads(
        cls, options: Sample, base: int, computed: dict[str, Plain], debias: str, pool: Pool | None
    ) -> Iterator[Self]:
        """From a surface of each option's difference from `base`, which lacks a lead's kinks."""
        sums = options.sections.sums
        differences = cls.of(options.with_sums(sums - sums[:, base : base + 1]), debias, pool)
        sample, scores, fitted, held_out = differences.predictions
        over_pool, _, perturbed, _ = differences.values
        predictions = Predictions(
            sample.with_sums(lead_over_rivals(sample.sections.sums, held_out)),
            scores,
            *(lead_over_rivals(values, held_out) for values in (fitted, held_out)),
        )
        values = Values.of(*(lead_over_rivals(x, x) for x in (over_pool, perturbed)))
        inflation = np.full(len(over_pool), differences.inflation.max())
        yield cls(predictions, differences.pool, values, inflation)

    @property
    def fitted_sample(self) -> Sample:
        return self.predictions.sample

    @property
    def metamodel(self) -> Metamodel:
        assert self.regression is not None
        return self.regression

    @cached_property
    def _distributions(self) -> list[Empirical]:
        return list(map(Empirical, self.values))

    @property
    def distribution(self) -> Empirical:
        return self._distributions[0]

    @cached_property
    def population(self) -> Population:
        """One draw of the fit's error is all that is left of the inner noise."""
        _, quarter, perturbed, _ = self.values
        noise = np.square(perturbed - quarter[..., None, :]).mean(axis=(-2, -1))
        index = np.arange(quarter.shape[-1])
        return Population(self.pool.scores[:, index], perturbed[..., index % DRAWS, index], noise)

    def _errors(self, statistic: Values, inflation: Array) -> tuple[Array, Array]:
        """Draws of a statistic's error, from the fit and from the pool; and its smoothing bias.

        A fit is smoother than the truth, so its tails lie too far in. The mean over the surfaces
        that the data allow shows by how much. Each kind of draw is scaled by √(ν / (ν − 2)),
        the deviation of Student's t, so that normal critical values serve although its variance is
        estimated.
        """
        moves = statistic.perturbed - statistic.quarter[..., None]
        smoothing = moves.mean(axis=-1)
        of_fit = inflation[..., None] * (moves - smoothing[..., None]) / math.sqrt(2 * DRAWS)
        of_pool = statistic.parts - statistic.parts.mean(axis=-1, keepdims=True)
        of_pool /= math.sqrt(PARTS * (PARTS - 1))
        draws = [
            x * math.sqrt(dof / (dof - 2)) for x, dof in ((of_fit, DRAWS), (of_pool, PARTS - 1))
        ]
        return np.concatenate(draws, axis=-1), np.abs(smoothing)

    def estimate(self, measure: Measure) -> Estimate:
        """The measure of the predictions over the pool.

        Its bias bound joins the smoothing bias, the lack of fit near its foci and any tail
        outliers.
        """
        sample, population, quarter = self.fitted_sample, self.distribution, self._distributions[1]
        statistic = Values(*map(measure.of, self._distributions))
        draws, smoothing = self._errors(statistic, self.inflation)
        shift, missed = np.zeros((2, *population.rows))
        for focus in measure.foci(population):
            window = self._fitted.window(focus.level, population)
            variance = lack_of_fit(self.predictions, window).significant
            shift = np.maximum(
                shift,
                shift_from(variance, variance > 0, focus, population.local_scale(focus.level)),
            )
            missed = np.maximum(missed, np.sqrt(variance))
        # A probability is known no more finely than the draws count it.
        bias = measure.moved_by(population, 2 * shift) / 2 + measure.is_probability / quarter.n
        bias = np.hypot(bias, smoothing)
        searched = sample.sections, self.predictions.held_out, population, measure
        outliers, spread = outlier_bias(*searched), population.deviation
        # A bias beyond the margin of error is known only from below, and is no detail of the fit.
        is_refuted = outliers > 2 * np.sqrt(inner(draws, draws) + bias**2)
        is_noisy = self.population.noise > DOMINANT * spread**2
        flags: tuple[Flag, ...] = (
            Flag(Code.SURFACE_NOISY, is_noisy & (not measure.is_mean)),
            Flag(Code.SURFACE_MISFIT, missed > spread, {"size": missed}),
            Flag(Code.SURFACE_REGIME, is_refuted | (outlier_distance(*searched) > spread)),
            Flag(Code.SURFACE_SHORT, (statistic.pool == 0) & isinstance(measure, Excess)),
        )
        if sample.n < _LEAST_SCENARIOS:
            flags = (Flag(Code.SURFACE_TOO_FEW, True, {"least": _LEAST_SCENARIOS}),)
        parts = np.zeros(sample.sections.mean.shape)
        if self.regression is not None:
            parts = self.regression.contributions(self.population.scores, measure.slopes(quarter))
        # A result has a value for each batch. These are draws, scaled to scatter as batches would.
        picked = np.arange(sample.batches)
        scatter = draws[..., picked % (2 * DRAWS)] * math.sqrt(2 * DRAWS * sample.batches)
        scatter += draws[..., 2 * DRAWS + picked % PARTS] * math.sqrt(PARTS * sample.batches)
        estimate = SurfaceEstimate(
            measure,
            sample,
            population,
            population.n,
            value=statistic.pool,
            batch_values=statistic.pool[..., None] + scatter,
            plain=statistic.pool,
            correction=sample.n * parts,
            bias_bound=np.hypot(bias, outliers),
            # Where the truth is flat, a fit is the rougher of the two, so this adds on both sides.
            bias_range=np.array([smoothing, smoothing]),
            flags=flags,
            draws=draws,
        )
        return allowing_for_inner_bias(estimate, reads_noise=False)

    @cached_property
    def _fitted(self) -> Empirical:
        return Empirical(self.predictions.fitted)

    def quantile(self, level: float) -> Estimate:
        return self.estimate(Distortion.between(level, level))

    def central_differences(self, measures: Sequence[Measure], up: Sample, down: Sample) -> Joint:
        """From a surface of each scenario's own difference, which has far less noise."""
        step = self.fit(up.with_sums((up.sections.sums - down.sections.sums) / 2), self.pool)
        moved = [
            [Empirical(centre + side * half) for side in (1, -1)]
            for centre, half in zip(self.values, step.values, strict=True)
        ]
        sides, draws = [], []
        for measure in measures:
            smooth = [smoothed(measure, Sample.of(centre), up.n) for centre in self.values]
            pairs = zip(smooth, moved, strict=True)
            statistic = Values(*((x.of(high) - x.of(low)) / 2 for x, (high, low) in pairs))
            errors, smoothing = self._errors(statistic, np.maximum(self.inflation, step.inflation))
            sides.append([smooth[0].of(x) for x in (moved[0][0], self.distribution, moved[0][1])])
            draws.append(np.concatenate([errors, smoothing[..., None]], axis=-1))
        # The pool is so large that it leaves no scatter between batches.
        high, middle, low = (Batched(x, np.stack([x, x], -2)) for x in np.stack(sides, axis=-1))
        change = Batched((high.whole - low.whole) / 2, (high.batches - low.batches) / 2)
        bound = truncation_bound(measures, high, middle, low)
        return Joint(change, up.n, None, np.stack(draws, -2), bound)
