"""The stored form of the engine's values: MessagePack, with arrays as (type, bytes)."""

from functools import cache
from typing import Any, TypeVar

import msgspec
import numpy as np

from engine.model.ticks import record_type

T = TypeVar("T")
_PLAIN = ("<f8", "<i8", "<i4", "|b1")


def _pack(value: Any) -> Any:
    if isinstance(value, np.generic):
        return value.item()
    if not isinstance(value, np.ndarray):
        raise TypeError(f"a {type(value).__name__} cannot be stored")
    kind = value.itemsize - 16 if value.dtype.names else value.dtype.str
    return kind, np.ascontiguousarray(value).view(np.uint8).data


def _unpack(_type: Any, value: Any) -> Any:
    """The type is NumPy's name for it or, for ticks, the width of their symbols."""
    kind, data = value
    if not isinstance(kind, int) and kind not in _PLAIN:
        raise ValueError(f"unknown array type {kind!r}")
    return np.frombuffer(data, record_type(kind) if isinstance(kind, int) else np.dtype(kind))


encode = msgspec.msgpack.Encoder(enc_hook=_pack).encode


def decode(data: bytes | memoryview, kind: type[T]) -> T:
    """Arrays come back read-only. Raises `msgspec.DecodeError`."""
    value: T = _decoder(kind).decode(data)  # type: ignore[arg-type]
    return value


@cache
def _decoder(kind: Any) -> msgspec.msgpack.Decoder[Any]:
    return msgspec.msgpack.Decoder(kind, dec_hook=_unpack)
