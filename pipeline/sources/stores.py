"""A nestrisk store, as per-scenario tables."""

from dataclasses import replace

import dask.array as da

from ...errors import NestriskError, warn
from ...models.columns import outputs_among
from ...storage.store import Store
from ..results.reading import unfinished
from ..simulate.identity import STUDY
from ..simulate.setup import pick_outputs
from ..simulate.stored import finished_rows, first_stage_tables, stored_narrowing, stored_tables
from ..simulate.table import Layout, Table
from .opened import Opened


def from_store(
    store: Store, output: str | list[str] | None, partial_allowed: bool, skip: bool
) -> Opened:
    manifest, grid, rows = store.manifest, store.manifest.grid, finished_rows(store)
    if manifest.kind != STUDY:
        raise NestriskError(
            f"{store.files.root} holds trials, not scenarios. Change the measures in its study "
            "and run that again."
        )
    attrs = {"model": manifest.identity["model"], "tail": manifest.study.get("tail", "upper")}
    if len(rows) < grid.counts[-2]:
        if not (partial_allowed and rows):
            advice = ", or ask for a partial result" if rows else ""
            raise NestriskError(f"{unfinished(store, len(store.finished()))}{advice}.")
        attrs["partial"] = (
            f"{sum(grid.pieces(-2)[row] for row in rows):,} of {grid.shape[-2]:,} scenarios"
        )
        warn(
            f"Partial result, from {attrs['partial']}. It is biased if the blocks that finished "
            "differ from the rest."
        )
    names = outputs_among(manifest.notes["outputs"])
    first, *others = picked = pick_outputs(output or manifest.study.get("output"), names)
    attrs["output"] = ", ".join(picked)
    layout = Layout(
        first,
        grid.shape[-1],
        others=tuple(others),
        skips=skip or bool(manifest.notes.get("skipped")),
    )
    if layout.replications > 1:
        narrowing = stored_narrowing(manifest)
        layout = replace(layout, features=manifest.notes["features"], narrowing=narrowing)
    tables = stored_tables(store, layout, rows)
    if "aim" in manifest.notes:
        attrs["strategy"] = "adaptive"
        if early := first_stage_tables(store.files.root, layout):
            tables = [
                Table(layout, da.concatenate([first.data, rest.data], axis=1))
                for first, rest in zip(early, tables, strict=True)
            ]
    return Opened(tables, manifest.coords, attrs, store)
