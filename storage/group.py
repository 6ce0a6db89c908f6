"""A store's Zarr group, and the record of each chunk in it.

A chunk is durable before its record is written. The record's name holds the chunk's filled shape
and the number of arrays, so one listing tells what is finished even after the store has grown. Its
content is the store's id and each checksum, so a chunk that is not the recorded one is never used.
"""

import base64
import contextlib
import itertools
import json
import math
import re
import zlib
from collections import Counter
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ..arrays import Array
from .chunks import ArraySpec
from .files import Files
from .grid import Key
from .manifest import Manifest

GROUP, RECORDS = "data.zarr", "done"
# A record's keys beside the arrays' names, which are never empty or blank.
_STORE, _GAPS = "", " "
_LONGEST_NAME = 120
# The names of devices, with or without a suffix, and the endings that Windows drops.
_NOT_ON_WINDOWS = re.compile(
    r"^(aux|con|nul|prn|(com|lpt)[\d¹²³])(?= *(\.|$))|[. ]$", re.IGNORECASE
)


class UnsoundError(Exception):
    """The message says which file is not what was written."""


@dataclass(frozen=True)
class Group:
    """A key here is a chunk's, and an extent is how much of the chunk is filled."""

    files: Files
    manifest: Manifest

    @cached_property
    def _paths(self) -> dict[str, str]:
        """A folder for each array. It has the array's name if every file system can hold that."""
        names = [*self.manifest.arrays, *self.manifest.coords, *self.manifest.steps]
        alike, paths = Counter(name.casefold() for name in names), {}
        for name in names:
            safe = re.sub(r"[^\w .\[\]+-]|^[. ]|^__|^zarr\.", "_", name)
            if self.manifest.since > 2:
                safe = _NOT_ON_WINDOWS.sub(lambda match: f"{match[0].rstrip('. ')}_", safe)
            safe = safe.encode()[:_LONGEST_NAME].decode(errors="ignore")
            clash = alike[name.casefold()] > 1 and name != name.casefold()
            is_plain = self.manifest.since == 1 or (safe == name and not clash)
            paths[name] = (
                f"{GROUP}/{name if is_plain else f'{safe}~{zlib.crc32(name.encode()):08x}'}"
            )
        return paths

    def _layout(self) -> Iterator[tuple[str, bytes]]:
        """The files that follow from the manifest: metadata and coordinates."""
        group = {"zarr_format": 3, "node_type": "group", "attributes": {}}
        yield f"{GROUP}/zarr.json", json.dumps(group).encode()
        specs = dict(self.manifest.on_disk)
        held = {dim: [label for _, label in pairs] for dim, pairs in self.manifest.held.items()}
        separator = self.manifest.separator
        for dim, labels in (self.manifest.coords | held | self.manifest.steps).items():
            values = np.array(labels)
            if values.dtype.kind in "uO":
                # Whole numbers beyond int64. The manifest has them exactly.
                values = np.array([x if isinstance(x, str) else float(x) for x in labels])
            dtype = {"b": "bool", "i": "int64", "f": "float64"}.get(values.dtype.kind, "string")
            specs[dim] = ArraySpec((dim,), values.shape, values.shape, dtype)
            yield f"{self._paths[dim]}/c{separator}0", b"".join(specs[dim].encode(values))
        for name, spec in specs.items():
            metadata = json.dumps(spec.metadata(separator), indent=1)
            yield f"{self._paths[name]}/zarr.json", metadata.encode()

    def remove(self, name: str) -> None:
        self.files.remove(self._paths[name])

    def wrong_layout(self) -> dict[str, bytes]:
        return {name: data for name, data in self._layout() if self.files.read(name) != data}

    def name_of(self, key: Key, extent: Key) -> str:
        return _name(self.manifest.slot(key), extent, len(self.manifest.arrays))

    def extents(self) -> dict[Key, list[Key]]:
        """By slot, the extents that have a record, with the largest first."""
        recorded: dict[Key, list[Key]] = {}
        for name in self.files.names(RECORDS):
            if match := re.fullmatch(rf"([\d.]+)-([\dx]+)-{len(self.manifest.arrays)}", name):
                slot, extent = (tuple(map(int, re.split("[.x]", part))) for part in match.groups())
                recorded.setdefault(slot, []).append(extent)
        return {slot: sorted(extents, reverse=True) for slot, extents in recorded.items()}

    def owned(self, key: Key) -> list[str]:
        """The arrays written with this key. One that lacks a dimension goes with its first."""
        moved = {dim for dim, index in zip(self.manifest.grid.dims, key, strict=True) if index}
        return [name for name, spec in self.manifest.arrays.items() if moved <= set(spec.dims)]

    def _chunk(self, name: str, key: Key, piece: int) -> str:
        index = dict(zip(self.manifest.grid.dims, self.manifest.slot(key), strict=True))
        place = (str(index.get(dim, piece)) for dim in self.manifest.arrays[name].dims)
        return self.manifest.separator.join([f"{self._paths[name]}/c", *place])

    def _pieces(self, name: str, span: slice) -> dict[int, slice]:
        """The chunks that hold these steps of an array output, each with its part of them.

        Any other array has one chunk for each key.
        """
        spec = self.manifest.arrays[name]
        if name not in self.manifest.notes.get("lengths", ()):
            return {0: slice(None)}
        (start, stop, _), size = span.indices(spec.shape[-1]), spec.chunks[-1]
        return {
            at: slice(max(start - at * size, 0), min(stop - at * size, size))
            for at in range(start // size, -(-stop // size))
        }

    def write(self, key: Key, extent: Key, arrays: Mapping[str, Array], durable: bool) -> None:
        """Flags may come as numbers with NaN, whose places then go in the record."""
        record: dict[str, Any] = {_STORE: self.manifest.id}
        for name in self.owned(key):
            spec, values = self.manifest.on_disk[name], arrays[name]
            if spec.dtype == "bool" != values.dtype:
                gaps = zlib.compress(np.packbits(np.isnan(values)).tobytes())
                record.setdefault(_GAPS, {})[name], values = (
                    base64.b64encode(gaps).decode(),
                    values == 1,
                )
            pieces, record[name] = self._pieces(name, slice(None)), ""
            for at in pieces:
                part = (
                    values[..., at * spec.chunks[-1] :][..., pieces[at]]
                    if len(pieces) > 1
                    else values
                )
                content, checksum = spec.encode(part)
                self.files.write(self._chunk(name, key, at), content, checksum)
                record[name] += checksum.hex()
        name = f"{RECORDS}/{self.name_of(key, extent)}"
        self.files.write(name, json.dumps(record).encode(), durable=durable)

    def _record(self, name: str) -> dict[str, Any]:
        with contextlib.suppress(ValueError, TypeError):
            record = dict(json.loads(self.files.read(f"{RECORDS}/{name}") or b""))
            if (
                record.get(_STORE, self.manifest.since == 1 and self.manifest.id)
                == self.manifest.id
            ):
                return record
        return {}

    def read(self, key: Key, extent: Key, names: Collection[str], span: slice) -> dict[str, Array]:
        """With all their dimensions. Of an array output, only the steps in `span` are read."""
        if not (record := self._record(self.name_of(key, extent))):
            raise UnsoundError("its completion record is missing, unreadable or another store's")
        sizes, arrays = dict(zip(self.manifest.grid.dims, extent, strict=True)), {}
        for name in names:
            spec = self.manifest.on_disk[name]
            filled = tuple(slice(sizes.get(dim)) for dim in spec.dims)
            parts = [
                self._read_chunk(name, key, extent, at, record)[filled][..., steps]
                for at, steps in self._pieces(name, span).items()
            ]
            arrays[name] = values = np.concatenate(parts, axis=-1) if parts[1:] else parts[0]
            if gaps := record.get(_GAPS, {}).get(name):
                bits = np.frombuffer(zlib.decompress(base64.b64decode(gaps)), np.uint8)
                shape = [sizes.get(*pair) for pair in zip(spec.dims, spec.shape, strict=True)]
                missing = np.unpackbits(bits, count=math.prod(shape)).reshape(shape)
                missing = missing if missing.shape == values.shape else missing[..., span]
                arrays[name] = np.where(missing, np.nan, values)
        return arrays

    def _read_chunk(
        self, name: str, key: Key, extent: Key, piece: int, record: dict[str, Any]
    ) -> Array:
        if (stored := self.files.read(path := self._chunk(name, key, piece))) is None:
            raise UnsoundError(f"{path} is missing")
        records, checksum = (
            itertools.chain([record], self._others(name, key, extent)),
            stored[-4:].hex(),
        )
        is_recorded = any(str(x.get(name))[8 * piece :][:8] == checksum for x in records)
        if not is_recorded or (chunk := self.manifest.on_disk[name].decode(stored)) is None:
            raise UnsoundError(f"{path} fails its checksum")
        return chunk

    def _others(self, name: str, key: Key, extent: Key) -> Iterator[dict[str, Any]]:
        """An array that all points share was written with whichever point was then the first."""
        manifest = self.manifest
        if not manifest.held or {*manifest.arrays[name].dims} >= {*manifest.grid.dims}:
            return
        known = self.extents() if manifest.pack else None
        for point in np.ndindex(*map(len, manifest.held.values())):
            slot = (*point, *key[len(point) :])
            for filled in [extent] if known is None else known.get(slot, ()):
                if filled[-2] >= extent[-2]:
                    yield self._record(_name(slot, filled, len(manifest.arrays)))


def _name(slot: Key, extent: Key, arrays: int) -> str:
    return f"{'.'.join(map(str, slot))}-{'x'.join(map(str, extent))}-{arrays}"
