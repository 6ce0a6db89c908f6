"""Named arrays in one file, which is read whole or not at all."""

import json
import struct
from collections.abc import Mapping

import google_crc32c
import numpy as np

from ..arrays import Array


def bundled(owner: str, arrays: Mapping[str, Array]) -> bytes:
    """A line of JSON with the owner and the shapes, then the values, then a CRC-32C."""
    shapes = {name: [values.dtype.str, values.shape] for name, values in arrays.items()}
    parts = [json.dumps([owner, shapes]).encode(), b"\n", *(x.tobytes() for x in arrays.values())]
    return (content := b"".join(parts)) + struct.pack("<I", google_crc32c.value(content))


def unbundled(owner: str, data: bytes | None) -> dict[str, Array]:
    """The arrays, or none if the bytes are missing, damaged or another owner's."""
    if (
        not data
        or data[-4:] != struct.pack("<I", google_crc32c.value(data[:-4]))
        or b"\n" not in data
    ):
        return {}
    offset = data.index(b"\n") + 1
    (written_by, shapes), arrays = json.loads(data[:offset]), {}
    for name, (dtype, shape) in shapes.items() if written_by == owner else ():
        arrays[name] = np.frombuffer(data, dtype, int(np.prod(shape)), offset).reshape(shape)
        offset += arrays[name].nbytes
    return arrays
