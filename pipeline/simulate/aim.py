"""What a store's sampling density was chosen for, in words that show when a study asks for more."""

from collections.abc import Mapping
from typing import Any

from ...errors import warn
from ..derived.quantities import Quantities
from ..study.analysis import Analysis


def aim_of(analysis: Analysis, quantities: Quantities) -> list[str]:
    sweep = [f"{key}={x!r}" for key, values in quantities.sweep.items() for x in values]
    texts = {
        name: f"{name} = {analysis.derived[name]}" if name in analysis.derived else name
        for name in quantities.analysed
    }
    measures = [
        f"{measure.label} of {text}" + " (tail: lower)" * (analysis.sign_of(name) < 0)
        for name, text in texts.items()
        for measure in analysis.parsed
    ]
    return [*measures, *sweep]


def warn_of_another_aim(
    notes: Mapping[str, Any], analysis: Analysis, quantities: Quantities
) -> None:
    """`notes` are those of a store, which may have been made with no search."""
    if "search" not in notes:
        return
    if others := [x for x in aim_of(analysis, quantities) if x not in notes["search"]["aim"]]:
        warn(
            f"The store's sampling density was not aimed at {others[0]}. If that event lies "
            "elsewhere among the inputs, it may be missed. A new store would aim at it."
        )
