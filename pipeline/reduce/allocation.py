"""Allocating each measure of a total to its parts."""

from collections.abc import Hashable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ...arrays import Array, ratio
from ...errors import NestriskError
from ...estimators import euler
from ...estimators.criteria import ADVICE_MARGIN
from ...estimators.flags import Code, Flag, reasons_of
from ...estimators.intervals import student
from ...estimators.measures.distortion import Distortion
from ...estimators.sample import Sample, random_part
from ...estimators.sections import Sections
from ..simulate.table import WEIGHT, Table
from . import loading
from .explaining import Explaining, Place
from .failures import without_failures

# Parts that were rounded when they were written may miss their total by this share of its size.
# The gap may have the same share of its variance, or else be that of single precision.
_ROUNDING, _SINGLE = 1e-3, 1e-6
# The jackknife leaves about this multiple of its correction, for each unit of the ratio of the
# noise's variance to the signal's. That is the next term of the bias for normal values.
_REMAINING = 1.5
_MOST_FOR_NOISE = 1 << 18


class _Parts(NamedTuple):
    """One measure's allocation before it is tied to the total's estimate; each is (part,).

    `bias` bounds what inner noise may have left in it.
    """

    values: Array
    shared: euler.Shared
    bias: Array


class _Plain(NamedTuple):
    """With no correction for inner noise. Each array has a row for each measure and part."""

    sample: Sample
    values: Array
    influences: Array
    unseen: Array
    smoothing: Array


def add_allocation(result: Explaining) -> None:
    """Each part is moved by its share of the total's own correction, so that they add up to it.

    Its margin of error joins that share of the total's margin with the part's own error.
    """
    analysis, variables = result.analysis, result.findings.variables
    total = analysis.total_among(list(result.quantities.analysed))
    shape = (len(result.places), len(analysis.allocate), *variables["estimate"].shape[1:])
    figures, reasons = np.full((3, *shape), np.nan), reasons_of([], shape)
    done = dict[Hashable, list[_Parts | None]]()
    z = float(student(np.inf, analysis.confidence))
    for row, place in enumerate(result.places):
        if place[0] != total:
            continue
        places = [place, *((name, place[1], None) for name in analysis.allocate)]
        if (identity := tuple(map(result.identity, places))) not in done:
            done[identity] = _allocated(result, places)
        for at, parts in enumerate(done[identity]):
            if parts is None:
                reasons[row, ..., at] = reasons_of([Flag(Code.NOT_ALLOCATED, True)], shape[1:3])
                continue
            estimate, lower, upper = (
                variables[x][row, :, at] for x in ("estimate", "lower", "upper")
            )
            slope, sign = parts.shared.slope[:, None], analysis.sign_of(total)
            centre = parts.values[:, None] + slope * (estimate - parts.values.sum())
            margins = np.array([estimate - lower, upper - estimate])[:, None]
            shared = np.abs(slope) * np.where(slope < 0, margins[::-1], margins)
            own = np.hypot(parts.shared.margins[:: int(sign)], z * parts.bias)[..., None]
            down, up = np.hypot(shared, own)
            figures[:, row, ..., at] = centre, centre - down, centre + up
            error = np.hypot(
                parts.shared.std_error[:, None], slope * variables["std_error"][row, :, at]
            )
            bias = np.broadcast_to(parts.bias[:, None], error.shape)
            replications = next(iter(result.tables.values())).layout.replications
            advised = ADVICE_MARGIN * replications * np.sqrt(ratio(bias, error, 1.0))
            # The interval allows for twice this bias, which is known only roughly if it dominates.
            flag = Flag(Code.INNER_NOISE, bias > 2 * error, {"bias": bias, "advised": advised})
            reasons[row, ..., at] = variables["reason"][row, :, at] + reasons_of(
                [flag], error.shape
            )
    variables |= dict(
        zip(("allocation", "allocation_lower", "allocation_upper"), figures, strict=True)
    )
    variables |= {"allocation_reliable": ~reasons.astype(bool), "allocation_reason": reasons}


def _allocated(result: Explaining, places: Sequence[Place]) -> list[_Parts | None]:
    """For each measure that was asked for, from the total and then the parts."""
    analysis, runner = result.analysis.of_output(places[0][0]), result.runner
    table = without_failures([result.table(places)], runner)[0][0]
    if table.data.nbytes <= loading.IN_MEMORY_BYTES:
        (table,) = loading.loaded([table], runner)
    names = [result.quantities.series(*place).name for place in places]
    views = _means(table, names, analysis.sign)
    _check_sum(result, places, analysis.sign * views[0])
    measures = [x for x in analysis.parsed if isinstance(x, Distortion)]
    each = [_plain(result, table, view, measures) for view in views]
    sample, size = each[0].sample, table.data.shape[1]
    # The jackknife: twice the figure from all the replications, less the mean of the halves'.
    factors = [2, -0.5, -0.5] if views[1:] and analysis.debias != "none" else [1, 0, 0]
    values, influences = (
        np.tensordot(factors[: len(each)], figures, 1)
        for figures in ([x.values for x in each], [x.influences for x in each])
    )
    corrections = each[0].values - np.mean([x.values for x in each[1:] or each], axis=0)
    remaining = np.zeros(len(measures))
    if views[1:]:
        remaining = _REMAINING * _noise_ratios(result, table, names[0], analysis.sign, measures)
        remaining += factors[1] == 0
    z, allocated = float(student(np.inf, analysis.confidence)), list[_Parts | None]()
    columns = [analysis.parsed.index(measure) for measure in measures]
    for row in analysis.contrasts:
        if np.delete(row, columns).any():
            allocated.append(None)
            continue
        weights = row[columns]
        allowed = np.abs(weights) @ np.hypot(z * each[0].unseen, each[0].smoothing)
        shared = euler.Shared.of(np.tensordot(weights, influences, 1), allowed, sample, size, z)
        # The total's own interval allows for the bias that the parts have in common.
        bias = (weights * remaining) @ corrections
        bias = np.abs(bias - shared.slope * bias.sum())
        allocated.append(_Parts(analysis.sign * weights @ values, shared, bias))
    return allocated


def _means(table: Table, names: Sequence[str], sign: float) -> list[Any]:
    """The outputs' means, (output, scenario), then those of any halves. They are lazy if it is."""
    layout = table.layout
    sums = np.stack([table.data[layout.rows(name)] for name in names], axis=1) * sign
    middle, first = layout.sections // 2, layout.replications // 2
    views = [sums.sum(axis=0) / layout.replications]
    if middle:
        views += [
            sums[:middle].sum(axis=0) / first,
            sums[middle:].sum(axis=0) / (layout.replications - first),
        ]
    return views


def _check_sum(result: Explaining, places: Sequence[Place], means: Any) -> None:
    gaps = means[0] - means[1:].sum(axis=0)
    figures = np.stack(
        [
            abs(gaps).max(),
            abs(gaps).argmax(),
            gaps.mean(),
            abs(means[0]).mean(),
            gaps.std(),
            means[0].std(),
        ]
    )
    widest, at, mean, size, varying, spread = (
        figures if isinstance(figures, np.ndarray) else result.runner.compute(figures)
    )
    if widest > _ROUNDING * size or varying > max(_ROUNDING**0.5 * spread, _SINGLE * size):
        (total, point, _), *parts = places
        pairs = zip(result.quantities.sweep.items(), point, strict=True)
        where = "".join(f", at {key}={values[index]!r}" for (key, values), index in pairs)
        names = [part[0] for part in parts]
        rest = " - ".join(x if x.isidentifier() else f"`{x}`" for x in (total, *names))
        raise NestriskError(
            f"allocate: {' + '.join(names):.200} does not add up to {total}. The gap is "
            f"{mean:.4g} on "
            f"average, and its size is {widest:.4g} in scenario {int(at):,} (counting "
            f"from 0){where}. List the missing part, or derive it, as in derived: "
            f"{{rest: '{rest:.200}'}}."
            + " Where failures are left out, the total and its parts must fail together."
            * result.table(places).layout.skips
        )


def _plain(result: Explaining, table: Table, means: Any, measures: Sequence[Distortion]) -> _Plain:
    """From the `means` of the total and then of the parts, in the scenarios of a table."""
    weights = table.lines([WEIGHT])[0] if table.layout.weighting else np.ones_like(means[:1])
    layout = table.layout.of_others(names := list(map(str, range(len(means) + 1))), 1)
    flat = Table.joined(
        layout, [means[:1], means[1:] * weights, weights, *table.lines(layout.design)]
    )
    scenarios = loading.read([flat], result.analysis.bare(tail="upper"), result.runner)
    sample, size = scenarios.measured(measures), scenarios.size
    edges = [Distortion.between(x, x) for measure in measures for x in measure.levels]
    read_at = [*measures, *(x.smoothed(size) for x in edges)]
    sides = [euler.side_of(sample.means, measure) for measure in measures]
    estimator = partial(euler.allocation, measures=measures, sides=sides, n=size)
    values = scenarios.grouped(names[1:], estimator, read_at).whole.reshape(len(measures), -1)
    sample, lines = sample.with_sums(sample.sections.sums[:, 0]), scenarios.table[1 : len(names), 0]
    parts = lines[:-1] / lines[-1]
    figures = (
        np.array([figure(sample.means, parts, x, size) for x in measures])
        for figure in (euler.influence, euler.unseen_share, euler.smoothing_bias)
    )
    return _Plain(sample, values, *figures)


def _noise_ratios(
    result: Explaining, table: Table, total: str, sign: float, measures: Sequence[Distortion]
) -> Array:
    """For each measure, the variance of the total's inner noise over that of its mean response.

    Both are taken near the measure's levels. A ratio above 10 is too uncertain to tell from 10.
    """
    layout = table.layout
    some = Table.joined(
        layout.of_others([total], layout.replications), table.lines([total, *layout.design])
    )
    some = replace(some, data=some.data[:, random_part(table.data.shape[1], _MOST_FOR_NOISE)])
    lines = loading.in_memory(some, result.runner)
    sections = Sections(sign * lines[: layout.sections], layout.replications)
    whole = Sample(sections, **some.layout.design_in(lines, result.analysis.batches, False))

    def at(level: float) -> float:
        window = (sample := whole.facing(1 if level >= 0.5 else -1)).means.window(level)
        noise, spread = (
            window.mean(window.take(sample.sections.noise)),
            sample.means.local_scale(level) ** 2,
        )
        return float(ratio(noise, np.maximum(spread - noise, noise / 10)))

    return np.array([max(map(at, measure.levels), default=0.0) for measure in measures])
