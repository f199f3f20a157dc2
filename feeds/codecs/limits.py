"""What one payload may hold."""

from engine.model.ticks import Origin

MAX_PAYLOAD_BYTES = 4 * 1024 * 1024
MAX_PACKET_BYTES = MAX_PAYLOAD_BYTES + 65 * 1024
"""For a broker: the largest payload under the longest topic."""
MAX_ENTRIES = 100_000
"""Of JSON or MessagePack. Packed records cost nothing to read, so only their size is limited."""
MAX_SOURCE_BYTES = 64


def checked(origin: Origin) -> Origin:
    if not 1 <= len(origin.source.encode()) <= MAX_SOURCE_BYTES:
        raise ValueError(f"a source must be 1 to {MAX_SOURCE_BYTES} bytes long")
    if not (0 <= origin.run < 2**63 and 0 <= origin.sequence < 2**63):
        raise ValueError("run and sequence must be from 0 to 2^63 - 1")
    return origin
