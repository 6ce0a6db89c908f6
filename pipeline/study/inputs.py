"""From an entry of a study's `inputs` to its distribution, reading the data that it names."""

import hashlib
import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ...errors import NestriskError, suggest
from ...models.inputs.source import FromLaw, Source
from ...models.laws import Law
from .posteriors import POSTERIORS
from .posteriors.base import Posterior

_MOST_IN_AN_ENTRY = 1 << 20


class Input(NamedTuple):
    """A distribution, what was read for it, and the facts that its draws depend on.

    `entry` gives the same distribution and names no file. It is None if the data are very many.
    """

    source: Source
    summary: str
    identity: dict[str, str]
    entry: dict[str, Any] | None


def load_input(name: str, entry: Mapping[str, Any], folder: Path) -> Input:
    if "distribution" in entry:
        arguments = {key: x for key, x in entry.items() if key != "distribution"}
        law = Law.named(entry["distribution"], arguments)
        numbers = ", ".join(f"{float(x)!r}" for x in (*law.shapes, law.loc, law.scale))
        return Input(
            FromLaw(name, law), "", {f"inputs.{name}": f"{law.name}({numbers})"}, law.entry()
        )
    posterior = _posterior(entry)
    table = posterior.table(folder)
    source, data = posterior.fit(name, table)
    summary = (
        f"{name}: {len(table.rows):,} rows of {table.path.name} ({', '.join(table.names)}), "
        f"{posterior.extent(data[0])}; {source.fitted}"
    )
    identity = {
        f"inputs.{name}.{key}": json.dumps(value, sort_keys=True)
        for key in ("posterior", *posterior.identifying)
        if (value := getattr(posterior, key)) is not None
    }
    identity[f"inputs.{name}.data"] = hashlib.sha256(
        repr(source.names).encode() + np.array(data).tobytes()
    ).hexdigest()
    if source.law is not None:
        return Input(source, summary, identity, source.law.entry())
    few = sum(map(len, data)) <= _MOST_IN_AN_ENTRY
    return Input(source, summary, identity, posterior.inline(source, data) if few else None)


def _posterior(entry: Mapping[str, Any]) -> Posterior:
    known = {key for kind in POSTERIORS.values() for key in kind.model_fields}
    if "posterior" not in entry:
        wrong = next((key for key in entry if key not in known), None)
        hint = (
            f" {wrong!r} is unknown. {suggest(wrong, ['distribution', 'posterior'])}"
            if wrong
            else ""
        )
        raise NestriskError(f"give either distribution or posterior.{hint}")
    name, data = entry["posterior"], entry.get("data", "")
    if (kind := POSTERIORS.get(str(name))) is None:
        raise NestriskError(f"unknown posterior {name!r}. {suggest(name, POSTERIORS)}")
    for key in sorted(known & entry.keys() - kind.model_fields.keys()):
        raise NestriskError(f"{key} has no meaning for posterior: {name}. Remove it.")
    listed = isinstance(data, list | tuple | np.ndarray | pd.Series | pd.Index)
    if listed and np.ndim(data) == 1 and (times := pd.Series(data)).dtype.kind in "mM":
        entry = kind.from_times(entry, times)
    return kind(**entry)
