"""The interval of a response surface: the mean response is fitted, and measured over a pool."""

import numpy as np

from ...arrays import Array
from ..evidence import Evidence
from ..extremes import heavy_tail_flag, tails
from ..flags import Flag, always
from ..measures.base import Measure
from ..measures.thresholds import Excess
from ..nested.strays import REASON, refutes
from ..paired import Errors
from ..surface.estimate import Surface, skewed_bounds
from ..surface.lack_of_fit import lack_of_fit
from .base import Interval, Method

# A fit shows no shape when its own error is this many times the spread of what it predicts.
_MOST_ERROR = 2.0
# With fewer scenarios than this, held-out residuals say too little of the noise.
_LEAST_SCENARIOS = 30
_WITHOUT = "use strategy: uniform and methods: [sectioning]"


class ResponseSurface(Method):
    uses_surface = True

    def interval(self, evidence: Evidence) -> Interval:
        surface, measures = evidence.surface, evidence.measures
        ordered = np.sort(surface.predicted)
        lacks = [lack_of_fit(surface, ordered, measure) for measure in measures]
        sizes, biases, strays, leaps = np.array(lacks).T
        # A probability is known no more finely than the draws of the surface count it.
        biases += np.array([m.is_probability for m in measures]) / surface.moves.shape[1]
        even = evidence.of_surface.spread(biases, evidence.confidence)
        spread = even.widened(strays)
        is_refuted = refutes(strays, even.std_error[0]) | (leaps > ordered.std())
        bend, contributions = evidence.of_surface.bend, surface.contributions(measures)
        bounds = skewed_bounds(spread, bend, contributions, evidence.confidence)
        flags = [
            _flags(surface, ordered, *own) for own in zip(measures, sizes, is_refuted, strict=True)
        ]
        return Interval(spread, *bounds, dict(enumerate(flags)))

    def errors(self, evidence: Evidence, interval: Interval) -> Errors:
        parts = evidence.of_surface.parts(evidence.confidence).T
        rest = np.square(interval.spread.std_error[0]) - np.square(parts).sum(axis=1)
        return Errors(parts, np.sqrt(np.maximum(rest, 0)) + np.abs(evidence.of_surface.bend) / 2)


def _flags(
    surface: Surface, ordered: Array, measure: Measure, missed: float, is_refuted: bool
) -> list[Flag]:
    means, spread = surface.sections.mean, float(ordered.std())
    more = "raise budget, or scenarios,"
    if len(means) < _LEAST_SCENARIOS:
        return always(f"a surface needs at least {_LEAST_SCENARIOS} scenarios; raise scenarios")
    if not np.isfinite(spread + surface.error):
        return always("the response surface could not be fitted; use methods: [sectioning]")
    if means.min() == means.max():
        return always(
            "every value is the same, so the zero width holds only if the output is constant; if "
            f"other values are just rare, {more} a hundredfold"
        )
    return [
        Flag(
            np.array(not measure.is_mean and surface.error > _MOST_ERROR * spread),
            f"the inner noise hides how the output depends on the inputs; {more} tenfold",
        ),
        Flag(
            np.array(missed > spread),
            f"the response surface fits poorly, missing by about {missed:.2g}; {_WITHOUT}",
        ),
        Flag(np.array(is_refuted), f"{REASON}; {_WITHOUT}"),
        Flag(
            np.array(isinstance(measure, Excess) and not measure.of_sorted(ordered)),
            "the response surface nowhere reaches the threshold; use above or below for a bound",
        ),
        *(heavy_tail_flag(tail, len(ordered)) for tail in tails(measure, ordered[None])),
    ]
