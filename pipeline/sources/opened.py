"""What opening a source gives."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

from ...arrays import Array
from ...storage.store import Store
from ..derived.quantities import Quantities
from ..simulate.table import Table
from ..study.outputs import Available

#: The attributes that say how a store's scenarios were drawn, if not at random.
DESIGN_KEYS = ("strategy", "sampling")


@dataclass(frozen=True)
class Opened:
    """What the source has, and how to get the table of some quantities at each point of its sweep.

    There may be `weights` for each point, and `attrs` for the result. `unpaired` says why the
    points' scenarios cannot be paired, if they cannot. Where the `steps_are_shuffled`, it is not
    known which values of an array output belong to one replication.
    """

    available: Available
    tables: Callable[[Quantities], list[Table]]
    attrs: dict[str, Any] = field(default_factory=dict)
    store: Store | None = None
    weights: list[Array] = field(default_factory=list)
    unpaired: str = ""
    steps_are_shuffled: bool = False
