"""A text file, compressed or not and in any encoding, as blocks of whole lines in UTF-8."""

import codecs
import gzip
import zlib
from collections.abc import Iterator
from io import BufferedIOBase
from pathlib import Path

from engine.errors import InputError, Problem

MAX_FILE_BYTES = 2 << 30
MAX_LINE_BYTES = 8 << 20
BLOCK_BYTES = 4 << 20
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def too_large(path: Path, limit_bytes: int) -> InputError:
    cause = f"a file may hold {limit_bytes >> 20:,} MiB at most, decompressed: split it in several"
    return InputError(Problem(str(path), cause))


def blocks(path: Path, encoding: str | None) -> Iterator[bytes]:
    """Bytes that cannot be decoded become U+FFFD, which matters only in a cell that is used."""
    held: list[bytes] = []
    quotes = 0
    for block in _lines(path):
        held.append(_utf8(block, encoding))
        quotes += block.count(b'"') if b'"' in block else 0
        if quotes % 2 == 0 or len(held) > 1:  # a quoted line break may span two blocks
            yield b"".join(held)
            held, quotes = [], 0
    if held:
        yield held[0]


def _lines(path: Path) -> Iterator[bytes]:
    rest = b""
    for piece in _pieces(path):
        end = piece.rfind(b"\n") + 1 or piece.rfind(b"\r", 0, -1) + 1
        if end:
            yield b"".join((rest, memoryview(piece)[:end]))
            rest = piece[end:]
        else:
            rest += piece
        if len(rest) > MAX_LINE_BYTES:
            cause = f"a line may be {MAX_LINE_BYTES >> 20} MiB long at most"
            raise InputError(Problem(str(path), cause))
    if rest:
        yield rest


def _pieces(path: Path) -> Iterator[bytes]:
    """The file's bytes without a byte-order mark; UTF-16 and UTF-32 are turned into UTF-8."""
    try:
        with _open(path) as file:
            piece = file.read(BLOCK_BYTES).removeprefix(codecs.BOM_UTF8)
            wide = _wide_encoding(piece[:64])
            decoder = codecs.getincrementaldecoder(wide)("replace") if wide else None
            while piece:
                if file.tell() > MAX_FILE_BYTES:
                    raise too_large(path, MAX_FILE_BYTES)
                yield decoder.decode(piece).encode() if decoder else piece
                piece = file.read(BLOCK_BYTES)
    except (EOFError, zlib.error, gzip.BadGzipFile):
        raise InputError(Problem(str(path), "the gzip data is cut short or damaged")) from None


def _open(path: Path) -> BufferedIOBase:
    with path.open("rb") as file:
        if file.read(2) != b"\x1f\x8b":
            return path.open("rb")
        file.seek(max(0, path.stat().st_size - 4))
        # The trailer gives the size modulo 4 GiB. In a file cut short it is noise, so it is
        # believed only where deflate, at about 1,000 to 1, could have reached it.
        size = int.from_bytes(file.read(4), "little")
    if MAX_FILE_BYTES < size <= path.stat().st_size * 1032:
        cause = f"holds over {MAX_FILE_BYTES >> 20:,} MiB decompressed, the limit, or is cut short"
        raise InputError(Problem(str(path), cause))
    return gzip.open(path)


def _wide_encoding(start: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if start.startswith(mark):
            return encoding
    if len(start) >= 8 and any(start[0::2]) != any(start[1::2]):  # every other byte is zero
        return "utf-16-le" if start[0] else "utf-16-be"
    return None


def _utf8(block: bytes, encoding: str | None) -> bytes:
    try:
        if not block.isascii():
            block.decode()
    except UnicodeDecodeError:
        return block.decode(encoding or "utf-8", "replace").encode()
    return block
