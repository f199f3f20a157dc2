"""The packed batch: a header, the source's name, then records just as the engine holds them."""

import struct

import numpy as np
from numpy.typing import NDArray

from engine.model.ticks import Origin, record_type
from feeds.codecs.limits import checked

MAGIC = b"\xc1IXT"  # neither UTF-8 nor MessagePack ever uses the byte C1
VERSION = 1
_HEADER = struct.Struct("<4sBBBxI4xQQ")


def is_packed(payload: bytes | bytearray) -> bool:
    return payload.startswith(MAGIC)


def encode_packed(ticks: NDArray[np.void], origin: Origin | None = None) -> bytes:
    name, run, sequence = b"", 0, 0
    if origin is not None:
        name, run, sequence = checked(origin).source.encode(), origin.run, origin.sequence
    width = ticks.dtype["symbol"].itemsize
    header = _HEADER.pack(MAGIC, VERSION, width, len(name), len(ticks), run, sequence)
    return header + name.ljust(_padded(len(name)), b"\0") + ticks.tobytes()


def read(payload: bytes) -> tuple[NDArray[np.void], Origin | None]:
    """The records are a read-only view of the payload."""
    if len(payload) < _HEADER.size:
        raise ValueError("a packed batch ends within its header")
    _, version, width, name_bytes, count, run, sequence = _HEADER.unpack_from(payload)
    if version != VERSION:
        raise ValueError(f"packed version {version} is unknown")
    record = record_type(width)
    start = _HEADER.size + _padded(name_bytes)
    if len(payload) != (size := start + count * record.itemsize):
        raise ValueError(f"a packed batch of {count} ticks takes {size} bytes, not {len(payload)}")
    origin = None
    if name := payload[_HEADER.size : _HEADER.size + name_bytes]:
        origin = checked(Origin(name.decode(), run, sequence))
    return np.frombuffer(payload, record, count, start), origin


def _padded(size: int) -> int:
    return -(-size // 8) * 8
