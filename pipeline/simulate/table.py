"""The per-scenario table that all analysis starts from."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from ...arrays import Array
from ...estimators.sections import Sections, section_edges, section_sums
from ...models.columns import Column

# One block's section sums: for each name, the first section that it meets and the sums from there.
Summary = dict[str, tuple[int, Array]]


def failures_of(output: str) -> str:
    """The name of an output's counts of failures."""
    return f"\0{output}"


@dataclass(frozen=True)
class Layout:
    """The table's rows: the section sums of the output and of each column, then the inputs.

    `features` lists, for each entry of a study's inputs, those that a response surface may use.
    `narrowing` is that of each entry that came from data. `others` are further outputs. A layout
    that `skips` leaves failed replications out of the sums, and has their counts as further sums.
    """

    output: str
    replications: int
    features: Mapping[str, Sequence[str]] = field(default_factory=dict)
    columns: tuple[Column, ...] = ()
    narrowing: Mapping[str, float] = field(default_factory=dict)
    others: tuple[str, ...] = ()
    skips: bool = False

    @cached_property
    def arrays(self) -> tuple[str, ...]:
        return (self.output, *self.others, *(column.name for column in self.columns))

    @cached_property
    def summed(self) -> tuple[str, ...]:
        return (
            (*self.arrays, *map(failures_of, (self.output, *self.others)))
            if self.skips
            else self.arrays
        )

    @cached_property
    def _signed(self) -> set[str]:
        return {
            self.output,
            *self.others,
            *(column.name for column in self.columns if column.follows_sign),
        }

    @cached_property
    def sections(self) -> int:
        return len(section_edges(self.replications)) - 1

    @cached_property
    def inputs(self) -> tuple[str, ...]:
        return tuple(name for names in self.features.values() for name in names)

    @property
    def height(self) -> int:
        return self.sections * len(self.summed) + len(self.inputs)

    def rows(self, name: str) -> slice:
        if name in self.summed:
            return slice(start := self.sections * self.summed.index(name), start + self.sections)
        return slice(start := self.sections * len(self.summed) + self.inputs.index(name), start + 1)

    def column(self, table: Array, name: str, sign: float = 1.0) -> Array:
        """A name's rows, as they would be had the output been multiplied by `sign`."""
        flips = name in self._signed
        return -table[self.rows(name)] if flips and sign < 0 else table[self.rows(name)]

    def sections_of(self, table: Array, name: str, sign: float = 1.0) -> Sections:
        return Sections(self.column(table, name, sign), self.replications)

    def summarise(self, block: Mapping[str, Array], start: int) -> Summary:
        """From a block's arrays. Its inputs, if it has them, pass through as they are."""
        given, block = block, dict(block)
        for output in (*self.others, self.output) if self.skips else ():
            related = [output, *(c.name for c in self.columns if c.output in ("", output))]
            failed = ~np.all([np.isfinite(given[name]) for name in related], axis=0)
            block |= {name: np.where(failed, 0.0, given[name]) for name in related}
            block[failures_of(output)] = failed
        summary = {
            name: section_sums(block[name], start, self.replications) for name in self.summed
        }
        return summary | {
            name: (0, block[name][None]) for name in self.inputs if name in block and start == 0
        }

    def assemble(self, summaries: Sequence[Summary]) -> Array:
        """The table of one row of blocks, added from left to right to fix its bits."""
        first = summaries[0][self.output][1]
        if self.height == 1 and len(summaries) == 1:
            return first
        table = np.zeros((self.height, first.shape[1]))
        for summary in summaries:
            for name, (section, sums) in summary.items():
                table[self.rows(name)][section : section + len(sums)] += sums
        return table


@dataclass(frozen=True)
class Table:
    """`data` is (row, scenario), a NumPy array or a lazy Dask one.

    `weights` are the scenarios' importance weights, as a `Sample` takes them.
    """

    layout: Layout
    data: Any
    weights: Array | None = None

    def only(self, output: str, columns: tuple[Column, ...]) -> "Table":
        """The table of one of its outputs."""
        if not self.layout.others:
            return self
        layout = replace(self.layout, output=output, columns=columns, others=())
        rows = np.r_[tuple(map(self.layout.rows, (*layout.summed, *layout.inputs)))]
        data = self.data[rows]
        data = data if isinstance(data, np.ndarray) else data.rechunk({0: -1})
        return Table(layout, data, self.weights)
