"""Making, resuming and growing a store."""

import contextlib
import dataclasses
import importlib.metadata
import os
import platform
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from ...arrays import Array
from ...errors import NestriskError, warn
from ...storage.files import Files, files_at
from ...storage.lock import locked
from ...storage.manifest import Manifest
from ...storage.store import Store
from ..study.study import plain

Location = str | os.PathLike[str]
# The kinds of store.
STUDY, TRIALS = "study", "coverage study"
MOST_BLOCKS = 5_000_000


def environment() -> str:
    """What identical bits depend on, beyond the study."""
    versions = [
        f"{name} {importlib.metadata.version(name)}" for name in ("numpy", "scipy", "numba")
    ]
    found = np.show_config(mode="dicts").get("SIMD Extensions", {}).get("found") or ["baseline"]
    return ", ".join([*versions, platform.machine(), found[-1]])


def coordinates(sweep: Mapping[str, list[Any]]) -> dict[str, list[Any]]:
    """Sweep values as labels: numbers stay numbers, and anything else becomes text."""
    return {
        name: values
        if all(isinstance(x, int | float) for x in values)
        else [str(plain(x)) for x in values]
        for name, values in sweep.items()
    }


def differences_from(manifest: Manifest, identity: dict[str, str]) -> list[str]:
    """Some adaptive stores list their budget in their identity, although it may be raised."""
    if manifest.kind == STUDY and "budget" in manifest.identity:
        identity = {**identity, "budget": manifest.identity["budget"]}
    return manifest.differences(identity)


def existing(files: Files | None, kind: str, identity: dict[str, str]) -> Manifest | None:
    """The manifest of a store that this study may continue, or None if one is to be made."""
    if files is None or (manifest := Manifest.read(files)) is None:
        return None
    differences = differences_from(manifest, identity)
    if manifest.kind != kind:
        differences = [f"it holds a {manifest.kind}, not a {kind}"]
    if not differences:
        return manifest
    if not Store(files, manifest).has_records():
        return None
    raise NestriskError(
        f"{files.root} was made for another study: {'; '.join(differences)}. The store is "
        "untouched. "
        "Undo the change, or use a new store."
    )


@contextlib.contextmanager
def claimed(
    location: Location | None, kind: str, identity: dict[str, str]
) -> Iterator[Files | None]:
    """Hold the store for writing. One that is not this study's is refused before any write."""
    if location is None:
        yield None
        return
    files = files_at(location)
    existing(files, kind, identity)
    was_absent = os.path.isabs(files.root) and not os.path.exists(files.root)
    try:
        with locked(files):
            yield files
    finally:
        if was_absent:
            with contextlib.suppress(OSError):
                os.rmdir(files.root)


def prepare(files: Files, wanted: Manifest, design: Mapping[str, Array] | None = None) -> Store:
    """Create the store, or grow it to hold `wanted`. A store never shrinks.

    `design` holds the inputs of chosen scenarios. It is kept before the store says it has them.
    """
    old = existing(files, wanted.kind, wanted.identity)
    manifest = wanted if old is None else _merged(old, wanted, files.root)
    held = 0.0
    if old is not None:
        share = len(Store(files, old).finished()) / old.grid.size
        held = share * disk_bytes(old)
    need = disk_bytes(wanted) - held
    if need > (free := files.free_bytes()):
        raise NestriskError(
            f"This study needs about {need / 1e9:,.2f} GB more at {files.root}, and "
            f"{free / 1e9:,.2f} GB of disk "
            "space is free. Make room, lower scenarios or replications, or run it without a store."
        )
    check_size(wanted.grid.size)
    store = Store(files, manifest)
    if old is None:
        store.clear()
    elif (old.grid, old.arrays) != (manifest.grid, manifest.arrays):
        store.drop_results()
    if design is not None and (old is None or old.grid != manifest.grid):
        store.write_design(design)
    if manifest != old:
        manifest.write(files)
    store.mend_layout()
    return store


def check_size(blocks: int) -> None:
    if blocks > MOST_BLOCKS:
        raise NestriskError(
            f"This study has {blocks:,} blocks; the limit is {MOST_BLOCKS:,}. Raise block, or "
            "lower scenarios or replications."
        )


def disk_bytes(manifest: Manifest) -> float:
    return sum(spec.disk_bytes for spec in manifest.arrays.values()) + 4096 * manifest.grid.size


def _merged(old: Manifest, wanted: Manifest, root: str) -> Manifest:
    if wanted.environments[0] not in old.environments:
        warn(
            f"{root} was written with {old.environments[-1]}, and this is "
            f"{wanted.environments[0]}. The blocks are "
            "valid together, but their bits may differ from a run in one environment."
        )
    environments = list(dict.fromkeys([*old.environments, *wanted.environments]))
    pairs = list(zip(old.grid.shape, wanted.grid.shape, strict=True))
    if all(now >= was for was, now in pairs):
        return dataclasses.replace(wanted, id=old.id, environments=environments)
    if all(now <= was for was, now in pairs):
        return dataclasses.replace(old, environments=environments)
    raise NestriskError(
        f"{root} holds {pairs[-2][0]:,} scenarios by {pairs[-1][0]:,} replications, and the study "
        "raises one while "
        "it lowers the other. Keep both at least as large, or use a new store."
    )
