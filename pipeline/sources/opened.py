"""What opening a source gives."""

from dataclasses import dataclass, field
from typing import Any

from ...arrays import Array
from ...storage.store import Store
from ..simulate.table import Table


@dataclass(frozen=True)
class Opened:
    """A table for each point of `sweep`, perhaps with weights, and attributes for the result.

    `unpaired` says why the points' scenarios cannot be paired, if they cannot.
    """

    tables: list[Table]
    sweep: dict[str, list[Any]] = field(default_factory=dict)
    attrs: dict[str, Any] = field(default_factory=dict)
    store: Store | None = None
    weights: list[Array] = field(default_factory=list)
    unpaired: str = ""
