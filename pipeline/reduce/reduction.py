"""A sample's estimates, debiased, with all else that methods and diagnostics ask of it."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from ...arrays import Array
from ...caching import cached_property
from ...estimators.batches import Estimates
from ...estimators.extremes import Tail, tails
from ...estimators.flags import Flag
from ...estimators.gradients.glr import density_at
from ...estimators.intervals import about_whole, atom_near, bracket
from ...estimators.measures.base import Measure, influence, measures_of
from ...estimators.measures.distortion import MEAN, Distortion, or_mean
from ...estimators.measures.thresholds import as_distortion
from ...estimators.nested.corrected import Ranks
from ...estimators.nested.debias import Debiased
from ...estimators.nested.sections import Sections
from ...estimators.segments import Segments, tail_segments, volatility_effect, wider_share
from ...estimators.surface.estimate import MOST_FITTED, Measured, Surface
from ...estimators.surface.pool import Pool
from ...storage.grid import Key
from ..simulate.derivatives import Derivatives
from ..study.analysis import Analysis
from .gradients import conditional_terms
from .nested import debiased, stacked
from .samples import Sample

# This many scenarios are enough to show whether there is any inner noise.
_GLANCE = 4096


class Reduction:
    """The `Evidence` of a sample. `trials` holds each trial's debiasing, if it is nested."""

    def __init__(
        self, sample: Sample, analysis: Analysis, plan: Derivatives, point: Key, pool: Pool | None
    ) -> None:
        self.sample, self.plan, self.point, self.pool = sample, plan, point, pool
        self.only_surface = all(method.uses_surface for method in analysis.parsed_methods)
        self.measures: Sequence[Measure] = analysis.parsed
        self.n, self.batches, self.confidence = sample.n, analysis.batches, analysis.confidence
        self.batches_given = "batches" in analysis.model_fields_set
        self._segments: dict[int, Segments] = {}
        self._wider: dict[float, tuple[Segments, Segments]] = {}
        self._tails: dict[int, tuple[Tail, Tail]] = {}
        self._atoms: dict[int, Array] = {}
        count = len(self.measures)
        self.is_nested = sample.layout.replications > 1
        self.trials: list[Debiased] = []
        self.allowance, self.noiseless = np.zeros(count), np.array(True)
        self.noise_flags: Sequence[Sequence[Flag]] = [[]] * count
        self.error: Array | None = None
        if self.only_surface:
            if not sample.is_whole:
                # A streamed sample gathers its rows in its first pass.
                sample.measure(sample.layout.output, [MEAN])
            self.plain = self.estimates = self.of_surface.as_batches(self.batches)
        else:
            views = self._measure()
            self.plain = self.estimates = views[0]
            if self.is_nested:
                self._debias(views, analysis)
        self.means, self.ordered = sample.means, sample.ordered

    def _measure(self) -> list[Estimates]:
        """The measures of each view. The same pass finds the bounds of quantiles."""
        sample, count = self.sample, len(self.measures)
        brackets = [bracket(measure, sample.n, self.confidence) for measure in self.measures]
        ends = [end for pair in brackets if pair for end in pair]
        views = sample.measure(sample.layout.output, [*self.measures, *ends])
        self.error = sample.error
        self.exact_bounds = np.full((2, len(views[0].whole), count), np.nan)
        self.exact_bounds[..., list(map(bool, brackets))] = [
            views[0].whole[:, count + side :: 2] for side in (0, 1)
        ]
        return [view.take(slice(count)) for view in views]

    def _debias(self, views: Sequence[Estimates], analysis: Analysis) -> None:
        sample, output = self.sample, self.sample.layout.output
        self.trials = debiased(sample, output, views, analysis)
        self.estimates = stacked(self.trials)
        self.allowance = np.array([trial.allowance for trial in self.trials])
        some = sample.layout.sections_of(sample.rows[..., :_GLANCE], output)
        self.noiseless = np.asarray(~some.noise.any(axis=-1))
        self.noise_flags = [
            [Flag(np.array(list(map(bool, reasons))), reasons[0])]
            for reasons in zip(*(trial.reasons for trial in self.trials), strict=True)
        ]

    def fitted_sections(self, name: str) -> Sections:
        layout, rows = self.sample.layout, self.sample.rows[:, 0, :MOST_FITTED]
        return layout.sections_of(rows, name, self.sample.sign)

    @cached_property
    def surface(self) -> Surface:
        assert self.pool is not None
        layout = self.sample.layout
        inputs = self.sample.rows[-len(layout.inputs) :, 0, :MOST_FITTED]
        # Each point of a sweep has two streams of its own, for a surface and those beside it.
        stream = 1 + 2 * sum(at << 16 * axis for axis, at in enumerate(self.point))
        return Surface(self.fitted_sections(layout.output), inputs, self.pool, stream)

    @cached_property
    def of_surface(self) -> Measured:
        return Measured.of(measures_of(self.measures), self.surface)

    def influence(self) -> Array:
        if self.is_nested:
            return np.array([[own.influence for own in trial.measures] for trial in self.trials])
        return influence(self.means, self.measures)

    def segments(self, row: int) -> Segments:
        if row not in self._segments:
            own = self._segment(row)
            if any(abs(level - 0.5) > 0.25 for level in self._distortion(row).levels):
                own = replace(
                    own, least_effect=np.maximum(self.wider_tail(row).effect, self._volatility)
                )
            self._segments[row] = own
        return self._segments[row]

    def _distortion(self, row: int) -> Distortion:
        return as_distortion(self.measures[row], self.ordered[0])

    @cached_property
    def _volatility(self) -> Array:
        return volatility_effect(self.means, self.ordered, self.batches)

    def wider_tail(self, row: int) -> Segments:
        measure = self._distortion(row)
        if (share := wider_share(measure)) not in self._wider:
            self._wider[share] = tail_segments(self.means, self.ordered, share, self.batches)
        return self._wider[share][measure.of_normal >= 0]

    def _segment(self, row: int) -> Segments:
        measure = self.measures[row]
        if self.is_nested:
            return Segments.of(
                np.array([t.measures[row].influence for t in self.trials]), self.batches
            )
        if measure.is_mean:
            return Segments.of(self.means, self.batches)
        if not measure.is_quantile:
            return Segments.of(measure.influence(self.means, self.ordered), self.batches)
        quantile = measure.of_sorted(self.ordered)[:, None]
        # If the quantile is an atom at the very top, nothing lies above it, so the atom counts.
        under = np.nextafter(quantile, -np.inf)
        above = self.means > np.where(quantile < self.ordered[:, -1:], quantile, under)
        return Segments.of_indicator(above, self.batches)

    def tails(self, row: int) -> tuple[Tail, Tail]:
        if row not in self._tails:
            self._tails[row] = tails(self.measures[row], self.ordered)
        return self._tails[row]

    def has_atom(self, row: int) -> Array:
        if row not in self._atoms:
            self._atoms[row] = atom_near(self.ordered, or_mean(self.measures[row]).levels[0])
        return self._atoms[row]

    def ranks(self, row: int) -> Ranks:
        if not self.is_nested:
            return Ranks(self.ordered, np.ones(len(self.ordered)), None)
        each = [trial.measures[row].ranks for trial in self.trials]
        residuals = [0 * own.ordered if own.residual is None else own.residual for own in each]
        return Ranks(
            np.array([own.ordered for own in each]),
            np.array([own.inflation for own in each]),
            np.array(residuals),
        )

    def is_ranked(self, row: int) -> bool:
        return bool(self.trials) and self.trials[0].ranked[row]

    def density(self, method: str) -> Estimates:
        sample, recipe = self.sample, self.plan.densities[method]
        if recipe.estimator == "cmc":
            means = sample.averaged(conditional_terms(sample, recipe, self.point), self.plain)
            return Estimates(means.whole[0], means.batches[0])
        measures = list(map(or_mean, self.measures))
        # A named input's weight is used as the papers use it, without centring.
        estimator = partial(density_at, measures=measures, centre=method == "glr")
        quantiles = [measure for measure in measures if measure.is_quantile]
        return sample.grouped(recipe.names, estimator, quantiles or measures)

    def noisy(self) -> Array:
        """By trial and measure, where more replications would help and more scenarios would not."""
        if not self.trials:
            return np.zeros(self.plain.whole.shape, dtype=bool)
        flagged = np.array([list(map(bool, trial.reasons)) for trial in self.trials])
        return np.asarray(flagged | (self.allowance > about_whole(self.estimates).std_error / 2))
