"""Analysing replications that already exist."""

from collections.abc import Sequence
from typing import Any

import xarray as xr

from ..errors import NestriskError
from .cluster.connect import open_runner
from .reduce.assess import assess
from .reduce.loading import sample_of
from .results.dataset import labelled
from .simulate.derivatives import Derivatives
from .sources import open_source
from .study.reading import Reading
from .study.study import Analysis


def analyze(
    source: Any,
    measures: Any,
    *,
    confidence: float = 0.95,
    batches: int | None = None,
    methods: str | Sequence[str] | None = None,
    debias: str = "auto",
    tail: str | None = None,
    output: str | None = None,
    scenario_axis: int | str | None = None,
    partial: bool = False,
    cluster: Any = None,
    **reading: Any,
) -> xr.Dataset:
    """Estimate measures, with intervals, from a store, a file or an array of any size.

    A 1-D source is a plain sample. A 2-D one is (scenario, replication), unless its dimensions'
    names or `scenario_axis` say otherwise. The values may form a dependent series. `tail` and
    `output` default to a store's own. `partial` allows an unfinished store. `reading` takes
    `column` and the other settings for reading a table, listed in docs/inputs.md.

    >>> analyze([0, 1, 2, 3, 4], "cvar(0.75)").estimate.item()
    3.8
    """
    settings = {
        "measures": measures,
        "confidence": confidence,
        "batches": batches,
        "methods": methods,
        "debias": debias,
    }
    given = {
        key: x for key, x in settings.items() if x is not None or key not in ("batches", "methods")
    }
    analysis = Analysis.load(given, tail=tail or "upper", output=output)
    for method in analysis.parsed_methods:
        if method.uses_model:
            raise NestriskError(
                f"{method.label} takes its density from the model. Add it to the study's "
                "methods and run that."
            )
    opened = open_source(source, output, Reading(**reading), partial, scenario_axis)
    analysis = Analysis.load(analysis, tail=tail or opened.attrs.get("tail", "upper"))
    with open_runner(cluster) as runner:
        points = [
            assess(sample_of(table, analysis, runner), analysis, Derivatives()).variables
            for table in opened.tables
        ]
    layout, scenarios = opened.tables[0].layout, int(opened.tables[0].data.shape[1])
    result = labelled(points, opened.sweep, analysis, inputs=list(layout.features))
    result.attrs = {
        **opened.attrs,
        **result.attrs,
        "scenarios": scenarios,
        "replications": layout.replications,
        "replications_used": scenarios * layout.replications * len(points),
    }
    return result
