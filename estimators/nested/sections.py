"""Contiguous sections of each scenario's replications.

Replications may be correlated, like consecutive buyers of one queue, so everything about inner
noise is judged from the means of up to four long sections and never from single replications.
"""

import math
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from ...arrays import Array, PackedFlags
from ...caching import cached_property


def section_edges(replications: int) -> Array:
    """Where each section starts, then M: quarters, or halves or the whole if M is below 4."""
    count = 4 if replications >= 4 else min(replications, 2)
    return np.arange(count + 1) * replications // count


def section_sums(block: Array, start: int, replications: int) -> tuple[int, Array]:
    """Sum a (scenario, replication) block that begins at replication `start`, by section.

    Returns the first section that the block meets, and the sums of it and the later ones it meets.
    """
    edges = np.clip(section_edges(replications) - start, 0, block.shape[1])
    cuts = np.unique(edges)
    if block.shape[1] == 1:
        sums = np.asarray(block, np.float64).T
    elif isinstance(block, PackedFlags) or (block.dtype == np.bool_ and block.shape[1] >= 64):
        sums = np.diff(PackedFlags.of(block).count_before(cuts), axis=0)
    else:
        sums = np.stack(
            [np.asarray(block[:, a:b], np.float64).sum(axis=1) for a, b in pairwise(cuts)]
        )
    return int(np.flatnonzero(np.diff(edges))[0]), sums


@dataclass(frozen=True)
class Sections:
    """Section sums, (section, ..., scenario), of scenarios with this many replications each."""

    sums: Array
    replications: int

    def __getitem__(self, index: int | slice | Array) -> "Sections":
        return Sections(self.sums[:, index], self.replications)

    @cached_property
    def counts(self) -> Array:
        return np.diff(section_edges(self.replications))

    @cached_property
    def mean(self) -> Array:
        if self.replications == 1:
            return np.asarray(self.sums[0])
        return np.asarray(self.sums.sum(axis=0) / self.replications)

    @cached_property
    def parts(self) -> Array:
        """The mean of each section."""
        return np.asarray((self.sums.T / self.counts).T)

    @property
    def views(self) -> list[Array]:
        """What the measures are applied to: the mean and, in a nested study, each half's mean."""
        if self.replications == 1:
            return [self.mean]
        middle, first = len(self.counts) // 2, self.replications // 2
        return [
            self.mean,
            self.sums[:middle].sum(axis=0) / first,
            self.sums[middle:].sum(axis=0) / (self.replications - first),
        ]

    @cached_property
    def noise(self) -> Array:
        """The variance of each scenario's mean, unbiased if its sections are independent."""
        squares = (np.square(self.parts - self.mean).T * self.counts).T.sum(axis=0)
        return np.asarray(squares / ((len(self.counts) - 1) * self.replications))

    @property
    def serial_excess(self) -> tuple[float, float]:
        """By what share distant sections differ more than adjacent ones, and its standard error.

        It is 0 if they are independent, and about 1 if they wander like a random walk. Every
        scenario counts alike, however large its noise.
        """
        if len(self.counts) < 4:
            return 0.0, math.inf
        adjacent, distant = (
            sum(
                np.square(self.parts[a] - self.parts[b]) / (1 / self.counts[[a, b]]).sum()
                for a, b in pairs
            )
            for pairs in ([(0, 1), (1, 2), (2, 3)], [(0, 2), (1, 3), (0, 3)])
        )
        total = np.asarray(adjacent + distant)
        shares = np.asarray(adjacent)[total > 0] / total[total > 0]
        if len(shares) < 2:
            return 0.0, math.inf
        mean = float(shares.mean())
        return 1 / mean - 2, float(shares.std(ddof=1)) / math.sqrt(len(shares)) / mean**2


def evened(values: Array, counts: Array, replications: int) -> Array:
    """Section sums of scenarios of unequal size, as if each had this many replications.

    `values` holds each scenario's in turn. Its sections keep its own mean, and scatter about that
    by orthonormal contrasts of its parts, so the noise that they show is that of its own size.
    A scenario of one replication borrows the contrast of the one before it.
    """
    sections = len(section_edges(replications)) - 1
    edges = np.arange(sections + 1)[:, None] * counts // sections
    starts, sizes = np.cumsum(counts) - counts, np.diff(edges, axis=0)
    mean = np.add.reduceat(values, starts) / counts
    climb = np.r_[0, np.cumsum(values - np.repeat(mean, counts))]
    sums = np.diff(climb[starts + edges], axis=0)

    def contrast(first: slice, second: slice) -> Array:
        (a, m), (b, n) = (
            (sums[own].sum(axis=0), sizes[own].sum(axis=0)) for own in (first, second)
        )
        return np.asarray((a * n - b * m) / np.sqrt(np.maximum(m * n * (m + n), 1)))

    half, seen = sections // 2, np.flatnonzero(counts > 1)
    lender = seen[np.searchsorted(seen, np.arange(len(counts)), "right") - 1]
    scatter = np.outer(np.repeat([1, -1], half), contrast(slice(half), slice(half, None))[lender])
    for at in range(0, sections, 2) if half > 1 else ():
        own = math.sqrt(2) * contrast(slice(at, at + 1), slice(at + 1, at + 2))
        scatter[at : at + 2] += [own, -own]
    return np.asarray((mean + scatter / np.sqrt(counts)) * replications / sections)
