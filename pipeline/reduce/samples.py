"""A table as the estimators read it. This one is whole in memory; see `streaming` for the rest."""

from collections.abc import Callable, Sequence
from itertools import pairwise

import dask.array as da
import numpy as np
from dask.local import get_sync

from ...arrays import Array, stretches
from ...caching import cached_property
from ...estimators.batches import (
    BatchMap,
    Estimates,
    Statistic,
    batch_edges,
    by_batch,
    with_batches,
)
from ...estimators.gradients.groups import Groups
from ...estimators.measures.base import Measure, evaluate, measures_of
from ...estimators.measures.distortion import Distortion
from ...estimators.nested.sections import Sections
from ..simulate.lazy import as_object_block
from ..simulate.table import Layout
from ..study.analysis import Analysis

# From outputs (…, node, 1) and a part of the table (row, …, 1, n) to terms (term, …, node, n).
Terms = Callable[[Array, Array], Array]


class Sample:
    """`n` scenarios for each of some trials, with large values made the bad ones.

    `rows`, (row, trial, scenario), is the whole table here, and an evenly spaced part of it in
    a subclass that streams. Diagnostics read `rows`; estimates use every scenario either way.
    """

    def __init__(
        self, layout: Layout, rows: Array, analysis: Analysis, batch_map: BatchMap = by_batch
    ) -> None:
        self.layout, self.rows, self.batch_map = layout, rows, batch_map
        self.sign, self.batches = analysis.sign, analysis.batches
        self.n = int(rows.shape[-1])
        #: A bound on the error of the latest `measure`, where it was not exact.
        self.error: Array | None = None

    @property
    def is_whole(self) -> bool:
        return bool(self.rows.shape[-1] == self.n)

    def column(self, name: str) -> Array:
        return np.asarray(self.layout.column(self.rows, name, self.sign)[0])

    def sections(self, name: str) -> Sections:
        return self.layout.sections_of(self.rows, name, self.sign)

    @cached_property
    def means(self) -> Array:
        return self.sections(self.layout.output).mean

    @cached_property
    def ordered(self) -> Array:
        """The scenario means of `rows`, sorted."""
        return np.sort(self.means, axis=-1)

    def measure(self, name: str, measures: Sequence[Measure]) -> list[Estimates]:
        """The measures of each of `Sections.views`."""
        statistic, views = measures_of(measures), self.sections(name).views
        wholes = [
            evaluate(self.ordered, measures) if name == self.layout.output else statistic(views[0])
        ]
        wholes += map(statistic, views[1:])
        return [
            with_batches(whole, statistic, view, self.batches, self.batch_map)
            for whole, view in zip(wholes, views, strict=True)
        ]

    def grouped(
        self, names: Sequence[str], estimator: Callable[[Groups], Array], at: Sequence[Distortion]
    ) -> Estimates:
        """Apply an estimator to the output's groups. It reads them only at the measures `at`."""
        table = np.stack([self.column(name) for name in (self.layout.output, *names)])
        return with_batches(
            estimator(Groups.of(table)),
            lambda part: estimator(Groups.of(part)),
            table,
            self.batches,
            self.batch_map,
        )

    def averaged(self, terms: Terms, nodes: Estimates) -> Estimates:
        """The mean of each term at the whole's nodes, and within each batch at the batch's own."""
        edges = batch_edges(self.n, self.batches)
        parts = [self.rows[..., start:stop] for start, stop in pairwise(edges)]
        whole = term_sums(terms, nodes.whole, self.rows) / self.n
        if self.n < self.batches:
            return Estimates(whole, np.stack([whole * np.nan] * self.batches, axis=-2))
        means = [
            term_sums(terms, nodes.batches[:, at], part) / part.shape[-1]
            for at, part in enumerate(parts)
        ]
        return Estimates(whole, np.stack(means, axis=-2))


def term_sums(terms: Terms, nodes: Array, rows: Array) -> Array:
    """(term, …, node), summed over the scenarios a cache-sized stretch at a time."""
    step = max((1 << 16) // nodes.size, 64)
    parts = stretches(rows[..., None, :], step)
    return np.asarray(sum(terms(nodes[..., None], part).sum(axis=-1) for part in parts))


def map_batches(statistic: Statistic, sample: Array, batches: int) -> Array:
    """`by_batch` as a Dask graph: the sample is chunked by batch, and each block gives one row."""
    sizes = tuple(np.diff(batch_edges(sample.shape[-1], batches)).tolist())
    chunked = da.from_array(sample, chunks=(*sample.shape[:-1], sizes), name=False)

    def estimate(block: Array) -> Array:
        return as_object_block(statistic(block), block.ndim)

    meta = np.empty((0,) * sample.ndim, dtype=object)
    rows = chunked.map_blocks(
        estimate, chunks=(1,) * sample.ndim, meta=meta, name=f"batch-{chunked.name}"
    )
    return np.stack(list(rows.compute(scheduler=get_sync, optimize_graph=False).flat), axis=-2)
