"""The jackknife and the ranked estimate of a distortion, and the choice between them."""

import math
from collections.abc import Sequence

import numpy as np

from ...arrays import Array
from ...caching import cached_property
from ..batches import Estimates, by_batch, combine, with_batches
from ..flags import about
from ..intervals import about_mean
from ..measures.base import Measure, evaluate, measures_of
from ..measures.distortion import Distortion, distortions, or_mean
from ..segments import ratio
from .corrected import Corrected, Ranks
from .jackknife import RemainingBias, height, jackknife_factors, local_influence
from .plugin import Projection
from .ranked import Ranking
from .sections import Sections
from .strays import REASON, refutes

# Biases as multiples of the standard error. Below the first, a 95% interval still covers 93%.
# Up to the second, the estimate of the bias is good enough to widen the interval by.
HARMLESS = 0.4
MENDABLE = 1.0
# Below this, the jackknife is taken without trying a surface.
_NEGLIGIBLE = 0.2
# At an atom or an edge, bias and error shrink together, and no M brings one below the other. Once
# the worst that noise can do is this share of the means' spread, the interval allows for all of it.
_SMALL_NOISE = 0.1
# Advice aims at this share of the noise that would just do, as the next run's will differ.
_AIM = 0.6
# Fewer scenarios than this do not fill a window of ranks.
_LEAST_RANKED = 100
# Standard errors added to an estimate of roughness: for it to count against the jackknife, for a
# surface that fits everywhere, and for one that does not.
_SHOWN, _PRESUMED_SMOOTH, _SUSPECTED = -2.0, -1.0, 0.5


class Corrector:
    """One nested sample of n scenarios, of which `sections` may be an evenly spaced part."""

    def __init__(self, sections: Sections, inputs: Array | None, n: int) -> None:
        self.sections, self.inputs, self.n = sections, inputs, n
        self.remaining = RemainingBias(sections)
        self.factors = jackknife_factors(sections.replications)

    @cached_property
    def ranking(self) -> Ranking:
        assert self.inputs is not None
        return Ranking(self.sections, self.inputs)

    def error(self, influence: Array) -> float:
        return float(influence.std() / math.sqrt(self.n))

    def jackknifed(self, measure: Measure, views: Sequence[Estimates]) -> Corrected:
        # As steps from the plain estimate, so that equal views leave it exactly as it is.
        steps = [combine((1, view), (-1, views[0])) for view in views[1:]]
        estimates = combine((1, views[0]), *zip(self.factors[1:], steps, strict=True))
        pairs = list(zip(self.remaining.views, self.remaining.sorted, strict=True))
        influence = plain = local_influence(measure, *pairs[0])
        if not measure.is_mean:
            for factor, pair in zip(self.factors[1:], pairs[1:], strict=True):
                influence = influence + factor * (local_influence(measure, *pair) - plain)
        inflation = np.maximum(ratio(influence.var(), plain.var()), 1.0)
        return Corrected(
            estimates,
            influence,
            Ranks(self.remaining.ordered, inflation, None),
            self.error(influence),
        )

    def ranked(self, measure: Measure, views: Sequence[Estimates]) -> Corrected:
        ranking, batches = self.ranking, len(views[0].batches)
        total, residual = ranking.correction(or_mean(measure))
        whole, parts = with_batches(
            evaluate(ranking.ordered, [measure]),
            measures_of([measure]),
            ranking.predicted,
            batches,
        )
        shifts = by_batch(lambda part: part.mean(axis=-1, keepdims=True), residual, batches)
        estimates = Estimates(whole + total, parts + total + shifts - residual.mean())
        influence = local_influence(measure, ranking.predicted, ranking.ordered) + residual
        ranks = Ranks(ranking.ordered, np.array(1.0), residual)
        return Corrected(estimates, influence, ranks, self.error(influence), is_ranked=True)

    def _can_rank(self, measure: Measure, error: float) -> bool:
        """Whether there is a surface to try, and enough noise for it to be worth fitting."""
        own = or_mean(measure)
        worst = height(own) * self.remaining.deviation(own)
        return self.inputs is not None and self.n >= _LEAST_RANKED and worst > HARMLESS * error

    def _left(self, measure: Measure, found: Corrected, plain: Estimates) -> tuple[float, float]:
        """The bias that the jackknife leaves: as the means show it, and as only the inputs do."""
        if not isinstance(measure, Distortion):
            # Only a distortion has a theory of what is left. Here the whole correction counts.
            return float(abs(found.estimates.whole - plain.whole)[0]), 0.0
        if not self._can_rank(measure, found.error):
            return self.remaining(measure), 0.0
        noise, steps = self.remaining.deviation(measure), self.ranking.roughness(measure, _SHOWN)
        # A step far larger than the noise is plain to see in the means themselves.
        hidden = steps * (steps < 2 * noise)
        if measure.is_quantile:
            return self.remaining(measure), math.hypot(hidden, self.ranking.atoms(measure, noise))
        return self.remaining(measure), hidden / 2

    def best(self, measure: Measure, views: Sequence[Estimates]) -> Corrected:
        found = self.judged_jackknife(measure, views)
        if not self.is_worth_ranking(measure, found):
            return found
        return better(found, self.judged_ranking(measure, views, found.reason))

    def judged_jackknife(self, measure: Measure, views: Sequence[Estimates]) -> Corrected:
        found, own = self.jackknifed(measure, views), or_mean(measure)
        shown, hidden = self._left(measure, found, views[0])
        found = found._replace(allowance=shown + hidden)
        if found.allowance <= MENDABLE * found.error:
            return found
        worst = height(own) * self.remaining.deviation(own)
        if 0 < worst <= self._small_noise:
            return found._replace(allowance=max(found.allowance, worst / 2))
        return found._replace(reason=self._advice(own, found.allowance, hidden, MENDABLE))

    def is_worth_ranking(self, measure: Measure, jackknifed: Corrected) -> bool:
        harmless = jackknifed.allowance <= _NEGLIGIBLE * jackknifed.error
        return not harmless and self._can_rank(measure, jackknifed.error) and self.ranking.is_usable

    def judged_ranking(
        self, measure: Measure, views: Sequence[Estimates], reason: str
    ) -> Corrected:
        """`reason` is the jackknife's, whose advice stands if the surface fits poorly."""
        ranking, own, found = self.ranking, or_mean(measure), self.ranked(measure, views)
        possible, proven = ranking.order_bias(own)
        margin = _SUSPECTED if ranking.is_rough else _PRESUMED_SMOOTH
        rough = ranking.roughness(own, margin) * measure.is_quantile
        found = found._replace(allowance=math.hypot(possible, rough, ranking.missing_event(own)))
        if proven > MENDABLE * found.error and not ranking.explains_most(own):
            return found._replace(reason=reason or "the surface fits poorly")
        strays = ranking.strays(own)
        if refutes(strays, math.hypot(found.error, found.allowance)):
            found = found._replace(reason=reason or f"{REASON}; raise replications")
        return found._replace(allowance=max(found.allowance, strays))

    def as_asked(self, how: str, measure: Measure, views: Sequence[Estimates]) -> Corrected:
        """The jackknife, the plug-in correction or none. These never widen, and flag sooner."""
        found = jackknifed = self.jackknifed(measure, views)
        shown, hidden = self._left(measure, found, views[0])
        if how != "jackknife":
            term = 0.0
            if how == "plugin":
                term = self._projection.bias_terms(distortions([measure], "debias: plugin"))[0]
            estimates = Estimates(*(x - term / self.sections.replications for x in views[0]))
            influence = measure.influence(self.sections.mean, self.remaining.ordered)
            ranks = Ranks(self.remaining.ordered, np.array(1.0), None)
            found = Corrected(estimates, influence, ranks, self.error(influence))
        gap = combine((1, found.estimates), (-1, jackknifed.estimates))
        if shown + hidden > HARMLESS * found.error:
            bias = shown + hidden + abs(float(gap.whole[0]))
            advice = self._advice(or_mean(measure), bias, 0.0, HARMLESS)
            return found._replace(
                reason=advice + ", or use debias: auto" * (self.inputs is not None)
            )
        proven = max(float((np.abs(gap.whole) - about_mean(gap).std_error)[0]), 0.0)
        if proven + shown + hidden > HARMLESS * found.error:
            reason = f"inner noise biases this estimate by about {gap.whole[0]:.2g}"
            return found._replace(reason=f"{reason}; use debias: auto")
        return found

    @cached_property
    def _projection(self) -> Projection:
        return Projection.fit(self.sections)

    @cached_property
    def _small_noise(self) -> float:
        return _SMALL_NOISE * float(self.sections.mean.std())

    def _advice(self, measure: Distortion, bias: float, hidden: float, limit: float) -> str:
        """`limit` is the bias, in standard errors, at which the flag would go."""
        worst = height(measure) * self.remaining.deviation(measure)
        enough, factor = (worst / (_AIM * self._small_noise or 1.0)) ** 2, 2.0
        if hidden or self.remaining.has_feature(measure):
            factor = max(factor, enough)
        scale = (
            self.ranking.scale if self._can_rank(measure, 0.0) and self.ranking.is_usable else None
        )
        while factor < enough and self.remaining.forecast(measure, factor, scale) > _AIM**2 * limit:
            factor *= 1.25
        return (
            f"inner noise may leave a bias of about {bias:.2g}; "
            f"raise replications to about {about(factor * self.sections.replications)}"
        )


def better(*found: Corrected) -> Corrected:
    return min(found, key=lambda one: (bool(one.reason), math.hypot(one.error, one.allowance)))
