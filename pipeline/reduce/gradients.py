"""Gradients of a sample's measures, whole and by batch, with each (measure, parameter) a column."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from ...arrays import Array
from ...estimators.batches import Estimates, combine
from ...estimators.gradients.conditional import strata
from ...estimators.gradients.glr import Glr
from ...estimators.gradients.kernel import kernel_gradient, window_for
from ...estimators.gradients.ratio import ratio_influence
from ...estimators.measures.distortion import Distortion, distortions, or_mean
from ...estimators.measures.normal import normal_density
from ...estimators.nested.debias import Debiased
from ...models.columns import Kind
from ...models.contract import Arguments
from ...storage.grid import Key
from ..simulate.derivatives import Derivatives, Recipe
from ..simulate.table import Layout
from ..study.analysis import Analysis
from .nested import debiased, stacked
from .samples import Sample, Terms


def conditional_terms(sample: Sample, recipe: Recipe, point: Key) -> Terms:
    names = (*recipe.names, *sample.layout.inputs)
    return partial(
        _conditional_terms, recipe.conditionals[point], sample.layout, names, sample.sign
    )


def _conditional_terms(
    conditional: Callable[[Array, Arguments], Array],
    layout: Layout,
    names: Sequence[str],
    sign: float,
    nodes: Array,
    rows: Array,
) -> Array:
    terms = conditional(sign * nodes, {name: layout.column(rows, name)[0] for name in names})
    terms[1:] *= sign
    return terms


@dataclass(frozen=True)
class Gradient:
    """`centre` is the debiasing of the study itself, if it is nested."""

    sample: Sample
    analysis: Analysis
    plan: Derivatives
    point: Key
    centre: Sequence[Debiased]

    @property
    def recipe(self) -> Recipe:
        assert self.plan.gradient is not None
        return self.plan.gradient

    @property
    def distortions(self) -> list[Distortion]:
        return distortions(self.analysis.parsed, f"The estimator {self.recipe.estimator}")

    def _glr(self) -> Glr:
        settings = self.plan.settings
        assert settings is not None
        return Glr(
            self.distortions,
            len(self.plan.wrt),
            self.sample.n,
            self.recipe.has(Kind.DENSITY),
            self.recipe.has(Kind.SHIFT),
            settings.form,
            settings.centre,
            settings.truncate,
        )

    @property
    def bandwidth(self) -> float | None:
        return self.plan.settings.bandwidth if self.plan.settings else None

    def estimates(self) -> Estimates:
        if self.recipe.estimator == "finite_difference":
            return self._differences()
        sample, measures = self.sample, self.distortions
        if self.recipe.estimator == "glr":
            glr = self._glr()
            read_at = [glr.smoothed(measure) for measure in measures]
            return glr.steadied(sample.grouped(self.recipe.names, glr, read_at))
        if self.recipe.estimator == "kernel":
            kernel = partial(
                kernel_gradient, measures=measures, n=sample.n, bandwidth=self.bandwidth
            )
            return sample.grouped(
                self.recipe.names, kernel, [window_for(measure, sample.n) for measure in measures]
            )
        return self._conditional()

    def _conditional(self) -> Estimates:
        cuts = [strata(measure) for measure in self.distortions]
        nodes = self.sample.measure(
            self.sample.layout.output, [part for parts, _ in cuts for part in parts]
        )[0]
        means = self.sample.averaged(conditional_terms(self.sample, self.recipe, self.point), nodes)
        weights = np.concatenate([weights for _, weights in cuts])
        starts = np.cumsum([0, *(len(parts) for parts, _ in cuts[:-1])])

        def gradient(terms: Array) -> Array:
            with np.errstate(divide="ignore", invalid="ignore"):
                sums = np.moveaxis(
                    np.add.reduceat(terms[1:] / terms[0] * weights, starts, axis=-1), 0, -1
                )
            return sums.reshape(*sums.shape[:-2], -1)

        return Estimates(*map(gradient, means))

    def _differences(self) -> Estimates:
        def moved(name: str) -> Estimates:
            views = self.sample.measure(name, self.analysis.parsed)
            return (
                stacked(debiased(self.sample, name, views, self.analysis, self.centre))
                if self.centre
                else views[0]
            )

        slopes = []
        for up, down in zip(self.recipe.columns[::2], self.recipe.columns[1::2], strict=True):
            width = 2 * up.step
            slopes.append(combine((1 / width, moved(up.name)), (-1 / width, moved(down.name))))
        joined = (np.stack(side, axis=-1) for side in zip(*slopes, strict=True))
        return Estimates(*(side.reshape(*side.shape[:-2], -1) for side in joined))

    def influence(self) -> Array:
        """(trial, measure × parameter, scenario); NaN but for quantiles estimated as a ratio."""
        values = self.sample.column(self.sample.layout.output)
        out = np.full(
            (len(values), len(self.analysis.parsed), len(self.plan.wrt), values.shape[1]), np.nan
        )
        as_ratio = self.recipe.estimator != "finite_difference"
        if self.recipe.estimator == "glr":
            as_ratio = self._glr().form != "integral" and self.recipe.has(Kind.DENSITY)
        for row, measure in enumerate(map(or_mean, self.analysis.parsed)):
            for trial in range(len(values) if measure.is_quantile and as_ratio else 0):
                with np.errstate(divide="ignore", invalid="ignore"):
                    out[trial, row] = ratio_influence(
                        values[trial], measure.levels[0], partial(self._terms, trial)
                    )
        return out.reshape(len(values), -1, values.shape[1])

    def _terms(self, trial: int, level: float) -> tuple[Array, Array]:
        """Each scenario's part in the numerators and the denominator of a quantile's gradient."""
        sample, k = self.sample, len(self.plan.wrt)
        ordered, values = sample.ordered[trial], sample.column(sample.layout.output)[trial]
        quantile = ordered[max(int(np.ceil(level * len(ordered))) - 1, 0)]
        if self.recipe.estimator == "cmc":
            terms = conditional_terms(sample, self.recipe, self.point)(
                quantile, sample.rows[:, trial]
            )
            return terms[1:], terms[0]
        columns = np.stack([sample.column(name)[trial] for name in self.recipe.names])
        if self.recipe.estimator == "kernel":
            if self.bandwidth is None:
                where, _ = window_for(Distortion.between(level, level), sample.n).support(
                    len(values)
                )
                kernel = 1.0 * (
                    (ordered[where.start] <= values) & (values <= ordered[where.stop - 1])
                )
            else:
                kernel = normal_density((values - quantile) / self.bandwidth)
            return columns * kernel, kernel
        below, squares = 1.0 * (values <= quantile), np.square(columns[: k + 1])
        share = (squares * below).sum(axis=1, keepdims=True) / np.maximum(
            squares.sum(axis=1, keepdims=True), 1e-300
        )
        terms = columns[: k + 1] * (below - share * self._glr().centre)
        return -terms[:k], terms[k]
