"""Zarr v3 arrays, chunk by chunk: their metadata and the bytes of a chunk.

Zarr's own local store never syncs to disk, and reads a missing chunk as the fill value. So the
store encodes whole chunks here, with standard codecs, and moves the bytes itself.
"""

import math
import struct
from dataclasses import dataclass
from typing import Any

import google_crc32c
import numpy as np
from numcodecs import VLenUTF8, blosc

from ..arrays import Array
from .files import Bytes

_BLOSC_BLOCK = 1 << 16


@dataclass(frozen=True)
class ArraySpec:
    """An array of bool, int64, float64 or string. Only flags gain enough from compression."""

    dims: tuple[str, ...]
    shape: tuple[int, ...]
    chunks: tuple[int, ...]
    dtype: str

    @property
    def disk_bytes(self) -> float:
        """About how much space the whole array takes, with a 4 KiB unit of allocation."""
        count = math.prod(
            -(-size // chunk) for size, chunk in zip(self.shape, self.chunks, strict=True)
        )
        return count * (math.prod(self.chunks) * (0.135 if self.dtype == "bool" else 8) + 2048)

    def metadata(self) -> dict[str, Any]:
        codecs: list[dict[str, Any]] = [{"name": "bytes", "configuration": {"endian": "little"}}]
        if self.dtype == "bool":
            settings = {
                "typesize": 1,
                "cname": "lz4",
                "clevel": 1,
                "shuffle": "bitshuffle",
                "blocksize": _BLOSC_BLOCK,
            }
            codecs.append({"name": "blosc", "configuration": settings})
        elif self.dtype == "string":
            codecs = [{"name": "vlen-utf8", "configuration": {}}]
        return {
            "zarr_format": 3,
            "node_type": "array",
            "shape": self.shape,
            "data_type": self.dtype,
            "chunk_grid": {"name": "regular", "configuration": {"chunk_shape": self.chunks}},
            "chunk_key_encoding": {"name": "default", "configuration": {"separator": "/"}},
            "fill_value": {"bool": False, "int64": 0, "float64": "NaN", "string": ""}[self.dtype],
            "codecs": [*codecs, {"name": "crc32c"}],
            "dimension_names": self.dims,
            "attributes": {},
        }

    def encode(self, values: Array) -> tuple[Bytes, bytes]:
        """A chunk's content and its checksum. `values` fills the chunk, or a corner of it."""
        if self.dtype == "string":
            content = np.frombuffer(VLenUTF8().encode(values.astype(object)), np.uint8).copy()
        else:
            flat = self._padded(values).reshape(-1).view(np.uint8)
            content = _blosc_flags(flat) if self.dtype == "bool" else flat
        return content.data, struct.pack("<I", google_crc32c.value(content))

    def _padded(self, values: Array) -> Array:
        dtype = np.dtype(self.dtype).newbyteorder("<")
        if values.size != math.prod(self.chunks):
            padded = np.full(self.chunks, np.nan if self.dtype == "float64" else 0, dtype)
            padded[(0,) * (padded.ndim - values.ndim) + tuple(map(slice, values.shape))] = values
            values = padded
        return np.ascontiguousarray(values, dtype)

    def decode(self, stored: bytes) -> Array | None:
        """The whole chunk, or None if the bytes fail their checksum."""
        content = np.frombuffer(stored, np.uint8)[:-4]
        if len(stored) <= 4 or stored[-4:] != struct.pack("<I", google_crc32c.value(content)):
            return None
        plain = blosc.decompress(content) if self.dtype == "bool" else content
        return np.frombuffer(plain, np.dtype(self.dtype).newbyteorder("<")).reshape(self.chunks)


def _blosc_flags(flags: Array) -> Array:
    """A Blosc frame (LZ4, bit shuffle) of bytes that are 0 or 1, laid out directly.

    Shuffling such bytes gives their packed bits and then seven planes of zeros, so the compressed
    form is known without searching for it. That is many times as fast as calling Blosc.
    """
    if len(flags) % 8 or len(flags) < _BLOSC_BLOCK or len(flags) % _BLOSC_BLOCK in range(1, 256):
        return np.frombuffer(
            blosc.compress(flags, b"lz4", 1, blosc.BITSHUFFLE, _BLOSC_BLOCK), np.uint8
        )
    packed, step = np.packbits(flags, bitorder="little"), _BLOSC_BLOCK // 8
    full = len(packed) // step * step
    runs = [_lz4_blocks(packed[:full].reshape(-1, step))]
    if full < len(packed):
        runs.append(_lz4_blocks(packed[None, full:]))
    sizes = np.concatenate([np.full(*run.shape) for run in runs])
    ends = 16 + 4 * len(sizes) + np.cumsum(sizes)
    # Format 2, LZ4 format 1; the flags say bit shuffle, blocks not split, LZ4; one byte an item.
    header = struct.pack("<4B3I", 2, 1, 0x34, 1, len(flags), _BLOSC_BLOCK, ends[-1])
    index = np.frombuffer(header + (ends - sizes).astype("<u4").tobytes(), np.uint8)
    return np.concatenate([index, *(run.ravel() for run in runs)])


def _lz4_blocks(packed: Array) -> Array:
    """Each row's bytes and a zero as literals, a match that repeats the zero, then five zeros."""

    def length(beyond: int) -> bytes:
        return b"\xff" * (beyond // 255) + bytes([beyond % 255])

    width = packed.shape[1]
    head = b"\xff" + length(width + 1 - 15)
    tail = b"\0\x01\0" + length(7 * width - 6 - 19) + b"\x50" + bytes(5)
    head = struct.pack("<I", len(head) + width + len(tail)) + head
    blocks = np.empty((len(packed), len(head) + width + len(tail)), np.uint8)
    blocks[:, : len(head)] = np.frombuffer(head, np.uint8)
    blocks[:, len(head) : -len(tail)] = packed
    blocks[:, -len(tail) :] = np.frombuffer(tail, np.uint8)
    return blocks
