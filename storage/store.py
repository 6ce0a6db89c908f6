"""A store: a Zarr group, and a completion record for each block.

A block's chunks are durable before its record is written. The record's name holds the block's
shape and the number of arrays, so one listing tells what is finished even after the store has
grown. Its content is each chunk's checksum, so a chunk that is not the recorded one is never used.
"""

import io
import json
import os
import zipfile
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..arrays import Array
from ..errors import NestriskError, RunError
from .chunks import ArraySpec
from .files import Files, files_at
from .grid import Key
from .manifest import DESIGN, NAME, PILOT, Manifest, json_with_digest, verified_json

GROUP = "data.zarr"
_RECORDS = "done"
_RESULTS, _INPUTS = "results.json", "inputs.json"


class DamagedBlockError(RunError):
    """A block's record or chunk is absent, or is not what was written."""


@dataclass(frozen=True)
class Store:
    files: Files
    manifest: Manifest

    @classmethod
    def open(cls, location: str | os.PathLike[str]) -> "Store":
        files = files_at(location)
        names = files.names()
        if NAME not in names and PILOT in names:
            return cls.open(f"{files.root}/{PILOT}")
        if NAME not in names or (manifest := Manifest.read(files)) is None:
            raise NestriskError(
                f"There is no nestrisk store at {files.root}. Make one with nestrisk run --store."
            )
        return cls(files, manifest)

    def _layout(self) -> Iterator[tuple[str, bytes]]:
        """The group's files that follow from the manifest: metadata and coordinates."""
        yield (
            "zarr.json",
            json.dumps({"zarr_format": 3, "node_type": "group", "attributes": {}}).encode(),
        )
        specs = dict(self.manifest.arrays)
        for dim, labels in self.manifest.coords.items():
            values = np.array(labels)
            dtype = {"b": "bool", "i": "int64", "f": "float64"}.get(values.dtype.kind, "string")
            specs[dim] = ArraySpec((dim,), values.shape, values.shape, dtype)
            yield f"{dim}/c/0", b"".join(specs[dim].encode(values))
        for name, spec in specs.items():
            yield f"{name}/zarr.json", json.dumps(spec.metadata(), indent=1).encode()

    def wrong_layout(self) -> dict[str, bytes]:
        expected = {f"{GROUP}/{name}": content for name, content in self._layout()}
        return {
            name: content for name, content in expected.items() if self.files.read(name) != content
        }

    def mend_layout(self) -> None:
        """Bring the group into line with the manifest. Replays a creation or growth cut short."""
        for name, content in self.wrong_layout().items():
            self.files.write(name, content)

    def clear(self) -> None:
        for name in (_RESULTS, _INPUTS, DESIGN, _RECORDS, GROUP):
            self.files.remove(name)

    def _record(self, key: Key) -> str:
        extent = self.manifest.grid.extent(key)
        return f"{'.'.join(map(str, key))}-{'x'.join(map(str, extent))}-{len(self.manifest.arrays)}"

    def finished(self) -> set[Key]:
        names = set(self.files.names(_RECORDS))
        return {key for key in self.manifest.grid if self._record(key) in names} if names else set()

    def forget(self, key: Key) -> None:
        self.files.remove(f"{_RECORDS}/{self._record(key)}")

    def has_records(self) -> bool:
        return bool(self.files.names(_RECORDS))

    def owned(self, key: Key) -> list[str]:
        """The arrays that this block writes. One lacking a dimension belongs to its first block."""
        moved = {dim for dim, index in zip(self.manifest.grid.dims, key, strict=True) if index}
        return [name for name, spec in self.manifest.arrays.items() if moved <= set(spec.dims)]

    def _chunk(self, name: str, key: Key) -> str:
        index = dict(zip(self.manifest.grid.dims, key, strict=True))
        place = "/".join(str(index.get(dim, 0)) for dim in self.manifest.arrays[name].dims)
        return f"{GROUP}/{name}/c/{place}"

    def write_block(self, key: Key, arrays: Mapping[str, Array]) -> None:
        checksums = {}
        for name in self.owned(key):
            content, checksum = self.manifest.arrays[name].encode(arrays[name])
            self.files.write(self._chunk(name, key), content, checksum)
            checksums[name] = checksum.hex()
        # A record lost to a power cut costs one block, so it is not worth waiting for the disk.
        self.files.write(
            f"{_RECORDS}/{self._record(key)}", json.dumps(checksums).encode(), durable=False
        )

    def read_block(self, key: Key, names: Collection[str] | None = None) -> dict[str, Array]:
        """Arrays of a block that it owns, with all their dimensions."""
        try:
            checksums = dict(json.loads(self.files.read(f"{_RECORDS}/{self._record(key)}") or b""))
        except (ValueError, TypeError):
            raise self._damage(key, "its completion record is missing or unreadable") from None
        extent = dict(zip(self.manifest.grid.dims, self.manifest.grid.extent(key), strict=True))
        arrays = {}
        for name in self.owned(key) if names is None else names:
            spec, stored = self.manifest.arrays[name], self.files.read(self._chunk(name, key))
            if stored is None:
                raise self._damage(key, f"{self._chunk(name, key)} is missing")
            chunk = spec.decode(stored) if stored[-4:].hex() == checksums.get(name) else None
            if chunk is None:
                raise self._damage(key, f"{self._chunk(name, key)} fails its checksum")
            arrays[name] = chunk[tuple(slice(extent.get(dim)) for dim in spec.dims)]
        return arrays

    def _damage(self, key: Key, fault: str) -> DamagedBlockError:
        return DamagedBlockError(
            f"In {self.files.root}, the block at {self.manifest.grid.describe(key)} is damaged: "
            f"{fault}. "
            "nestrisk run recomputes it."
        )

    def write_results(self, content: dict[str, Any]) -> None:
        self.files.write(_RESULTS, json_with_digest(content))

    def drop_results(self) -> None:
        self.files.remove(_RESULTS)

    def read_results(self) -> dict[str, Any] | None:
        data = self.files.read(_RESULTS)
        content = None if data is None else verified_json(data)
        if data is not None and content is None:
            raise RunError(
                f"{self.files.root}/{_RESULTS} is damaged. nestrisk run writes it again."
            )
        return content

    def write_inputs(self, entries: dict[str, Any]) -> None:
        """Keep the inputs' distributions, so that an analysis can draw from them."""
        if self.files.read(_INPUTS) != (content := json_with_digest({"inputs": entries})):
            self.files.write(_INPUTS, content)

    def read_inputs(self) -> dict[str, Any]:
        return dict((verified_json(self.files.read(_INPUTS) or b"") or {}).get("inputs", {}))

    def write_design(self, inputs: Mapping[str, Array]) -> None:
        """Keep the inputs of chosen scenarios, before any block that rests on them."""
        np.savez(content := io.BytesIO(), *inputs.values(), names=list(inputs))
        self.files.write(DESIGN, content.getvalue())

    def read_design(self) -> dict[str, Array] | None:
        """The chosen scenarios, or None if they are missing or fail their checksums."""
        try:
            with np.load(io.BytesIO(self.files.read(DESIGN) or b"")) as file:
                return {str(name): file[f"arr_{at}"] for at, name in enumerate(file["names"])}
        except (EOFError, KeyError, NotImplementedError, OSError, ValueError, zipfile.BadZipFile):
            return None
