"""Analysing replications that already exist."""

import json
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from ..arrays import Array
from ..errors import NestriskError, warn
from ..estimators.metamodel.pool import Pool
from ..estimators.sample import normalised, random_part
from .cluster.connect import open_runner
from .cluster.runners import Runner
from .reduce.loading import in_memory
from .reduce.points import Assessor
from .results.dataset import announced, labelled
from .results.reading import open_results
from .simulate.derivatives import Derivatives
from .simulate.experiment import DESIGN, random_stream
from .simulate.pool import draw_pool, pool_size
from .simulate.stored import stored_sources
from .simulate.stores import Location
from .simulate.table import Table
from .sources import Opened, open_source
from .study.analysis import AdaptiveAnalysis, Analysis
from .study.reading import Arrangement

# A pool of stored scenarios is a multiple of the first of these, and at most the second.
_LEAST_POOL, _MOST_POOL = 32, 1 << 18


def analyze(
    source: Any,
    measures: Any,
    *,
    confidence: float = 0.95,
    batches: int | None = None,
    methods: str | Sequence[str] | None = None,
    interval: str | None = None,
    debias: str = "auto",
    tail: str | None = None,
    output: str | Sequence[str] | None = None,
    baseline: Mapping[str, Any] | str | None = None,
    scenario_axis: int | str | None = None,
    partial: bool = False,
    cluster: Any = None,
    **reading: Any,
) -> xr.Dataset:
    """Estimate `measures`, with intervals, from a `source`: a store, a file or any array.

    A 1-D source is a plain sample, which may be a dependent series. A 2-D one is (scenario,
    replication), unless its dimensions' names or `scenario_axis` say otherwise.

    `confidence`, `batches`, `methods`, `interval`, `debias`, `tail`, `output` and `baseline` are a
    study's keys of those names; `tail` and `output` default to a store's own. `partial` allows an
    unfinished store, and `cluster` is as for `run`. `reading` takes `column`, what a table's rows
    mean (`scenario`, `by`, `where`, `sum_by`, `periods`, `weight`), and the rest of docs/files.md.

    >>> analyze([0, 1, 2, 3, 4], "cvar(0.75)").estimate.item()
    3.8
    """
    settings = {
        "measures": measures,
        "confidence": confidence,
        "batches": batches,
        "methods": methods,
        "interval": interval,
        "debias": debias,
        "baseline": baseline,
    }
    given = {
        key: x for key, x in settings.items() if x is not None or key not in ("batches", "methods")
    }
    analysis = Analysis.load(given, tail=tail or "upper", output=output, interval=None)
    given["measures"] = analysis.measures
    for method in analysis.parsed_methods:
        if method.uses_model:
            raise NestriskError(
                f"{method.label} takes its density from the model. Add it to the study's "
                "methods and run that."
            )
    opened = open_source(source, analysis.output, Arrangement(**reading), partial, scenario_axis)
    kind = AdaptiveAnalysis if "strategy" in opened.attrs else Analysis
    layout, scenarios = opened.tables[0].layout, int(opened.tables[0].data.shape[1])
    outputs = [layout.output, *layout.others]
    analysis = kind.load(
        given,
        tail=tail or opened.attrs.get("tail", "upper"),
        output=outputs if layout.others else analysis.output,
    )
    tables = opened.tables
    if opened.weights:
        tables = [_weighted(*pair, analysis) for pair in zip(tables, opened.weights, strict=True)]
    by_point = dict(zip(np.ndindex(*map(len, opened.sweep.values())), tables, strict=True))
    if analysis.baseline and opened.unpaired:
        raise NestriskError(f"baseline compares options row by row, but {opened.unpaired}.")
    with open_runner(cluster) as runner:
        pool = _pool(opened, analysis, runner) if analysis.uses_pool else None
        assessor = Assessor(analysis, dict.fromkeys(outputs, Derivatives()), runner, pool)
        findings = assessor(by_point, opened.sweep)
    result = labelled(findings.variables, opened.sweep, analysis, inputs=list(layout.features))
    result.attrs = {
        "scenarios": scenarios,
        "replications": layout.replications,
        "replications_used": scenarios * layout.replications * len(opened.tables),
        **opened.attrs,
        **result.attrs,
    }
    return announced(result)


def _weighted(table: Table, weights: Array, analysis: Analysis) -> Table:
    """The table with its weights. A row whose weight is 0 has no part in any figure."""
    if not weights.any():
        raise NestriskError("Every weight is 0. Name another column as weight.")
    counted = weights > 0
    table = Table(table.layout, table.data[:, counted], normalised(weights[counted]))
    for method in analysis.parsed_methods:
        if method.quantiles_only and table.weights is not None:
            raise NestriskError(f"{method.label} cannot be used with weight. Leave out methods.")
    return table


def _pool(opened: Opened, analysis: Analysis, runner: Runner) -> Pool:
    table, store = opened.tables[0], opened.store
    if store is None or not table.layout.inputs:
        raise NestriskError(
            "surface needs the inputs of each scenario, which only the store of a nested study "
            "has. Leave out methods."
        )
    if (sources := stored_sources(store)) is not None:
        stream = random_stream(int(store.manifest.identity["seed"]), DESIGN, 0, 0, 0, 1)
        replications = table.data.shape[1] * table.layout.replications
        return draw_pool(sources, stream, pool_size(sources, analysis.parsed, replications)).pool
    lack = f"{store.files.root} does not hold the distributions of its inputs"
    remedy = "Run its study again with these measures and methods: nothing is simulated twice."
    if analysis.is_adaptive or table.data.shape[1] < _LEAST_POOL:
        raise NestriskError(f"{lack}. {remedy}")
    warn(f"{lack}, so its own scenarios stand for them, and surface gains less. {remedy}")
    chosen = random_part(table.data.shape[1], _MOST_POOL)
    inputs = table.data[-len(table.layout.inputs) :, chosen[len(chosen) % _LEAST_POOL :]]
    return Pool(in_memory(Table(table.layout, inputs), runner))


def result_for(store: Location, output: str | None) -> xr.Dataset:
    """A store's result for one output. One that it does not hold is analysed as the others were."""
    result = open_results(store)
    if output in (None, result.attrs.get("output")):
        return result
    study = json.loads(result.attrs["study"])
    if isinstance(study.get("output"), list) and output in study["output"]:
        return result.sel(output=output, drop=True).assign_attrs(output=output)
    keys = ("confidence", "batches", "methods", "interval", "debias", "baseline")
    other = analyze(
        store, study["measures"], output=output, **{k: study[k] for k in keys if k in study}
    )
    if "strategy" not in other.attrs:
        # The whole store was analysed, which may be larger than its latest run.
        study |= {key: other.attrs[key] for key in ("scenarios", "replications")}
    other.attrs |= {
        "inputs": result.attrs["inputs"],
        "study": json.dumps({**study, "output": output}),
    }
    return other
