"""Ready-made joint draws: MCMC output, and sets of scenarios."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ...arrays import Array
from .vectors import Shaped

# Of more numbers than this, such as paths, a store keeps the row and some principal components.
_MOST_STORED, _COMPONENTS = 64, 8


class Draws(Shaped):
    """Whole rows of some arrays. Unless they are drawn with replacement, each is used in turn."""

    uniforms, is_tabulated = 1, True

    def __init__(self, name: str, arrays: Mapping[str, Array], replace: bool = True) -> None:
        super().__init__({key: values.shape[1:] for key, values in arrays.items()})
        self.arrays, self.rows = dict(arrays), len(next(iter(arrays.values())))
        self.in_order = 0 if replace else self.rows
        table = np.concatenate([x.reshape(self.rows, -1) for x in arrays.values()], axis=1)
        self.by_row = table.shape[1] > _MOST_STORED and any(self.shapes.values())
        self.columns = list(table.T.copy()) if not self.by_row else _components(table)
        if self.by_row:
            self.names = (*(f"{name}_pc{at + 1}" for at in range(len(self.columns))), f"{name}_row")
            self.columns.append(np.arange(self.rows))
        shown = (f"{key}{list(shape) or ''}" for key, shape in self.shapes.items())
        self.fitted = f"joint draws of {', '.join(shown)}" + (
            ", each used once. The intervals are for whatever generated them"
        ) * (not replace)

    @property
    def features(self) -> tuple[str, ...]:
        return self.names[:-1] if self.by_row else self.names

    def taken(self, rows: Array) -> list[Array]:
        return [column[rows] for column in self.columns]

    def from_uniform(self, uniforms: Array) -> list[Array]:
        return self.taken((uniforms[0] * self.rows).astype(np.int64))

    def arguments(self, drawn: Mapping[str, Array]) -> dict[str, Any]:
        if not self.by_row:
            return super().arguments(drawn)
        rows = drawn[self.names[-1]].astype(np.int64)
        return {name: values[rows, None] for name, values in self.arrays.items()}


def _components(table: Array) -> list[Array]:
    """Each row's leading scores, rounded so that they are the same on every machine."""
    scaled = (table - table.mean(axis=0)) / np.where(table.std(axis=0) > 0, table.std(axis=0), 1)
    sizes, directions = np.linalg.svd(scaled[:: max(len(table) // 1000, 1)], False)[1:]
    count = max(min(int((sizes > 1e-8 * sizes[0]).sum()), _COMPONENTS), 1)
    signs = np.sign(directions[:count] @ np.sqrt(np.arange(1, table.shape[1] + 1)))
    return list((directions[:count] * signs[:, None] @ scaled.T).round(6))
