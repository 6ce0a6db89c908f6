"""A sample larger than memory. Chunks are reduced where they lie, and merged in a fixed order."""

import uuid
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any

import numpy as np

from ...arrays import Array
from ...estimators.batches import Estimates, batch_edges
from ...estimators.gradients.groups import Groups, cell_sums
from ...estimators.measures.base import Measure
from ...estimators.measures.deviation import Deviation, moments
from ...estimators.measures.distortion import Distortion, or_mean
from ...estimators.measures.expectation import Expectation
from ...estimators.order_statistics import OrderStatistics, Request, quantile_grid
from ..cluster.runners import Runner
from ..simulate.lazy import as_object_block, views_of
from ..simulate.table import Layout, Table
from ..study.analysis import Analysis
from .samples import Sample, Terms, term_sums

_CHUNK_BYTES = 1 << 24
_PILOT_VALUES = 1 << 22
_ROWS_KEPT = 1 << 18
_WAVE = 256
_GRADIENT_CELLS = 2048

# From a batch's index, the first scenario's index and a part of the table within that batch.
Reducer = Callable[[int, int, Array], Any]


class Streamed(Sample):
    def __init__(self, table: Table, analysis: Analysis, runner: Runner) -> None:
        data, width = table.data, max(_CHUNK_BYTES // (8 * table.layout.height), 1)
        if isinstance(data, np.ndarray):
            data = views_of(data, (len(data), width))
        self.data, self.runner = data, runner
        count = data.numblocks[1]
        some = min(max(_PILOT_VALUES // (table.layout.height * max(data.chunks[1])), 2), count, 64)
        spread = np.unique(np.linspace(0, count - 1, some).astype(int)).tolist()
        step = max(max(data.chunks[1]) * len(spread) // _PILOT_VALUES, 1)
        self.pilot = runner.compute(data.blocks[:, spread][:, ::step])
        super().__init__(table.layout, np.empty((table.layout.height, 1, 0)), analysis)
        self.n = data.shape[1]
        self.exact: dict[object, Array] = {}
        self.edges = batch_edges(self.n, self.batches)

    def _scan(self, reducer: Reducer, wave: int = _WAVE) -> Iterator[tuple[int, Any]]:
        """The reducer's value for every part of a chunk within one batch, in the table's order."""
        starts = np.cumsum([0, *self.data.chunks[1]])
        for first in range(0, self.data.numblocks[1], wave):
            function = partial(
                _reduce_chunk,
                self.runner.portable(reducer),
                starts[first : first + wave],
                self.edges,
            )
            blocks = self.data.blocks[:, first : first + wave].map_blocks(
                function,
                chunks=(1, 1),
                meta=np.empty((0, 0), dtype=object),
                name=f"scan-{uuid.uuid4().hex}",
            )
            for parts in self.runner.compute(blocks).flat:
                yield from parts

    def measure(self, name: str, measures: Sequence[Measure]) -> list[Estimates]:
        views = self._distortions(name, list(map(or_mean, measures)))
        middle = float(np.median(self.layout.sections_of(self.pilot, name, self.sign).mean))
        terms = {
            at: [m] if isinstance(m, Expectation) else moments(middle)
            for at, m in enumerate(measures)
            if isinstance(m, Expectation | Deviation)
        }
        if not terms:
            return views
        flat = [term for own in terms.values() for term in own]
        sums = np.zeros((self.batches + 1, len(views), len(flat)))
        for batch, part in self._scan(
            partial(_expectation_sums, self.layout, name, self.sign, flat)
        ):
            sums[[0, 1 + batch]] += part
        counts = np.r_[self.n, np.diff(self.edges)][:, None]
        means = iter(np.moveaxis(sums, -1, 0) / counts)
        for at in terms:
            found, measure = next(means), measures[at]
            if isinstance(measure, Deviation):
                found = measure.of_moments(found, next(means), counts)
            for view, own in zip(views, found.T, strict=True):
                view.whole[..., at], view.batches[..., at] = own[0], own[1:]
        return views

    def _distortions(self, name: str, measures: Sequence[Distortion]) -> list[Estimates]:
        pilots = self.layout.sections_of(self.pilot, name, self.sign).views
        pending = {
            at: OrderStatistics(measures, self.n, self.batches, pilot)
            for at, pilot in enumerate(pilots)
        }
        searches, found = list(pending.values()), {}
        while pending:
            stride = 0 if self.rows.size else -(-self.n // _ROWS_KEPT) | 1
            requests = {at: search.request for at, search in pending.items()}
            cells = sum(len(request.strides) for request in requests.values())
            kept = []
            reducer = partial(_tally, self.layout, name, self.sign, requests, stride)
            for batch, (tallies, rows) in self._scan(reducer, min(_WAVE, (1 << 22) // cells + 8)):
                kept.append(rows)
                for at, tally in tallies.items():
                    pending[at].add(batch, tally)
            if stride:
                self.rows = np.concatenate(kept, axis=1)[:, None]
            for at in list(pending):
                if (estimates := pending[at].conclude()) is not None:
                    found[at] = _one_trial(estimates)
                    del pending[at]
        # The jackknife takes twice the first view, and at most once each of the others.
        errors = [search.error for search in searches]
        self.error = np.sum([errors[0], *errors] if len(errors) > 1 else errors, axis=0)
        if name == self.layout.output:
            values = np.vstack([found[0].whole, found[0].batches[0]]).T
            self.exact |= {measure.span: x for measure, x in zip(measures, values, strict=True)}
        return [found[at] for at in sorted(found)]

    def grouped(
        self, names: Sequence[str], estimator: Callable[[Groups], Array], at: Sequence[Distortion]
    ) -> Estimates:
        # With an edge at every exact quantile where a weight changes, only smooth weights see
        # cells.
        ends = {end for measure in at for end in measure.span or () if 0 < end < 1}
        if unknown := [
            Distortion.between(end, end) for end in sorted(ends) if (end, end) not in self.exact
        ]:
            self.measure(self.layout.output, unknown)
        edges = [self.exact[end, end] for end in ends]
        if not all(measure.is_quantile for measure in at):
            edges.append(quantile_grid(self.ordered[0], _GRADIENT_CELLS))
        cuts = np.unique(np.concatenate(edges))
        totals = np.zeros((self.batches, 2 * len(names) + 2, 2 * len(cuts) + 1))
        reducer = partial(_cell_sums, self.layout, (self.layout.output, *names), self.sign, cuts)
        for batch, sums in self._scan(reducer, 64):
            totals[batch] += sums
        values = [
            estimator(Groups.from_cells(part, cuts)) for part in (totals.sum(axis=0), *totals)
        ]
        return _one_trial(Estimates(values[0], np.array(values[1:])))

    def averaged(self, terms: Terms, nodes: Estimates) -> Estimates:
        totals: list[Any] = [0.0] * self.batches
        for batch, sums in self._scan(partial(_node_sums, terms, nodes)):
            totals[batch] = totals[batch] + sums
        whole, own = np.split(np.stack(totals, axis=-2), 2, axis=-1)
        return Estimates(
            whole.sum(axis=-2)[:, None] / self.n, (own / np.diff(self.edges)[:, None])[:, None]
        )


def _one_trial(estimates: Estimates) -> Estimates:
    return Estimates(estimates.whole[None], estimates.batches[None])


def _reduce_chunk(
    reducer: Reducer, starts: Array, edges: Array, chunk: Array, block_id: Any = None
) -> Array:
    start = int(starts[block_id[1]])
    cuts = np.clip(edges - start, 0, chunk.shape[1]).tolist()
    met = np.flatnonzero(np.diff(cuts)).tolist()
    return as_object_block(
        [(at, reducer(at, start + cuts[at], chunk[:, cuts[at] : cuts[at + 1]])) for at in met], 2
    )


def _tally(
    layout: Layout,
    name: str,
    sign: float,
    requests: dict[int, Request],
    stride: int,
    _: int,
    start: int,
    part: Array,
) -> tuple[dict[int, Any], Array | None]:
    views = layout.sections_of(part, name, sign).views
    rows = part[:, -start % stride :: stride].copy() if stride else None
    return {at: request.tally(views[at]) for at, request in requests.items()}, rows


def _expectation_sums(
    layout: Layout,
    name: str,
    sign: float,
    measures: Sequence[Expectation],
    _: int,
    __: int,
    part: Array,
) -> Array:
    views = layout.sections_of(part, name, sign).views
    return np.array([[measure.terms(view).sum() for measure in measures] for view in views])


def _cell_sums(
    layout: Layout, names: Sequence[str], sign: float, cuts: Array, _: int, __: int, part: Array
) -> Array:
    return cell_sums([layout.column(part, name, sign)[0] for name in names], cuts)


def _node_sums(terms: Terms, nodes: Estimates, batch: int, _: int, part: Array) -> Array:
    return term_sums(terms, np.concatenate([nodes.whole[0], nodes.batches[0, batch]]), part)
