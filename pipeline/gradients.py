"""Gradients of a sample's measures, whole and by batch, with each (measure, parameter) a column."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from ..arrays import Array
from ..estimators.batches import Estimates, combine
from ..estimators.conditional import strata
from ..estimators.debias import Debiased
from ..estimators.glr import Glr
from ..estimators.kernel import kernel_gradient, window_for
from ..estimators.measures import Measure, normal_density
from ..estimators.ratio import ratio_influence
from ..models.contract import Arguments
from ..storage.grid import Key
from .derivatives import Derivatives, Recipe
from .nested import debiased, stacked
from .samples import Sample, Terms
from .study import Analysis
from .table import Layout


def conditional_terms(sample: Sample, recipe: Recipe, point: Key) -> Terms:
    names = (*recipe.columns, *sample.layout.inputs)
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
    centre: Sequence[Debiased] | None

    @property
    def recipe(self) -> Recipe:
        assert self.plan.gradient is not None
        return self.plan.gradient

    def _glr(self) -> Glr:
        settings, kinds = (
            self.plan.settings,
            {name.partition(".")[0] for name in self.recipe.columns},
        )
        assert settings is not None
        present = ("density" in kinds, "shift" in kinds)
        return Glr(
            self.analysis.parsed,
            len(self.plan.wrt),
            self.sample.n,
            *present,
            settings.form,
            settings.centre,
            settings.truncate,
        )

    @property
    def bandwidth(self) -> float | None:
        return self.plan.settings.bandwidth if self.plan.settings else None

    def estimates(self) -> Estimates:
        sample, measures = self.sample, self.analysis.parsed
        if self.recipe.estimator == "glr":
            glr = self._glr()
            read_at = [glr.smoothed(measure) for measure in measures]
            return glr.steadied(sample.grouped(self.recipe.columns, glr, read_at))
        if self.recipe.estimator == "kernel":
            kernel = partial(
                kernel_gradient, measures=measures, n=sample.n, bandwidth=self.bandwidth
            )
            return sample.grouped(
                self.recipe.columns, kernel, [window_for(measure, sample.n) for measure in measures]
            )
        return self._conditional() if self.recipe.estimator == "cmc" else self._differences()

    def _conditional(self) -> Estimates:
        cuts = [strata(measure) for measure in self.analysis.parsed]
        nodes = self.sample.measure(
            self.sample.layout.summed[0], [part for parts, _ in cuts for part in parts]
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
            width = 2 * float(up.split(".", 3)[3])
            slopes.append(combine((1 / width, moved(up)), (-1 / width, moved(down))))
        joined = (np.stack(side, axis=-1) for side in zip(*slopes, strict=True))
        return Estimates(*(side.reshape(*side.shape[:-2], -1) for side in joined))

    def influence(self) -> Array:
        """(trial, measure × parameter, scenario); NaN but for quantiles estimated as a ratio."""
        values = self.sample.column(self.sample.layout.summed[0])
        out = np.full(
            (len(values), len(self.analysis.parsed), len(self.plan.wrt), values.shape[1]), np.nan
        )
        glr = self._glr()
        as_ratio = (
            glr.form != "integral" and glr.has_density
            if self.recipe.estimator == "glr"
            else self.recipe.estimator != "finite_difference"
        )
        for row, measure in enumerate(self.analysis.parsed):
            for trial in range(len(values) if measure.is_quantile and as_ratio else 0):
                with np.errstate(divide="ignore", invalid="ignore"):
                    out[trial, row] = ratio_influence(
                        values[trial], measure.levels[0], partial(self._terms, trial)
                    )
        return out.reshape(len(values), -1, values.shape[1])

    def _terms(self, trial: int, level: float) -> tuple[Array, Array]:
        """Each scenario's part in the numerators and the denominator of a quantile's gradient."""
        sample, k = self.sample, len(self.plan.wrt)
        ordered, values = sample.ordered[trial], sample.column(sample.layout.summed[0])[trial]
        quantile = ordered[max(int(np.ceil(level * len(ordered))) - 1, 0)]
        if self.recipe.estimator == "cmc":
            terms = conditional_terms(sample, self.recipe, self.point)(
                quantile, sample.rows[:, trial]
            )
            return terms[1:], terms[0]
        columns = np.stack([sample.column(name)[trial] for name in self.recipe.columns])
        if self.recipe.estimator == "kernel":
            if self.bandwidth is None:
                where, _ = window_for(Measure.between(level, level), sample.n).support(len(values))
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
