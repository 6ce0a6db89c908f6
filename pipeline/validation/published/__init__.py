"""Reruns of published tables. The printed figures are the authors', credited in each module."""

import re
from collections.abc import Callable, Iterator
from typing import Any

from ....errors import NestriskError, suggest
from ...cluster.progress import Watcher, watched_by, watcher
from . import distortion_regions, nested_risk, quantile_regions, quantile_sensitivities
from .cells import Cell, Effort

_TABLES: dict[str, Callable[[Effort], Iterator[Cell]]] = {
    "quantile-regions-1": quantile_regions.table_1,
    "quantile-regions-2": quantile_regions.table_2,
    "quantile-regions-4": quantile_regions.table_4,
    "distortion-regions-1": distortion_regions.table_1,
    "distortion-regions-2": distortion_regions.table_2,
    "distortion-regions-3": distortion_regions.table_3,
    "nested-risk-1": nested_risk.table_1,
    "nested-risk-2": nested_risk.table_2,
    "nested-risk-3": nested_risk.table_3,
    "quantile-sensitivities-1": quantile_sensitivities.table_1,
}


def descriptions() -> dict[str, str]:
    return {name: (table.__doc__ or "").partition("\n")[0] for name, table in _TABLES.items()}


def reproduce(
    name: str, trials: int | None = None, quick: bool = False, cluster: Any = None
) -> list[Cell]:
    key = re.sub(r"(?<=-)i+$", lambda roman: str(len(roman[0])), name.lower())
    if key not in _TABLES:
        raise NestriskError(
            f"There is no table {name!r}. {suggest(key, _TABLES)} For the list, run nestrisk "
            "reproduce."
        )
    cells: list[Cell] = []
    outer = watcher()
    with watched_by(Watcher()):
        for cell in _TABLES[key](Effort(trials, quick, cluster)):
            if not cells or cells[-1].setting != cell.setting:
                outer.note(f"{key}: {cell.setting}")
            cells.append(cell)
    return cells
