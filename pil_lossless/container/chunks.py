"""The signature and the checksummed chunks of a file (formats/container.md)."""

import zlib
from typing import NamedTuple

from pil_lossless.aliases import Buffer
from pil_lossless.container.source import Source
from pil_lossless.errors import LpxError
from pil_lossless.wire import MAX_VARINT_BYTES, Reader, sized

SIGNATURE = b"\x89LPX\r\n\x1a\n"
FORMAT_VERSION = 1
CRC_BYTES = 4

DIRECTORY = b"D"
FRAME = b"F"
PALETTE = b"P"
METADATA = b"m"

UPGRADE_ADVICE = "install a newer pil_lossless"


class Chunk(NamedTuple):
    kind: bytes
    body: Buffer
    end: int  # the offset of what follows it

    @property
    def is_optional(self) -> bool:
        return self.kind.islower()


def crc(data: Buffer, start: int = 0) -> bytes:
    return zlib.crc32(data, start).to_bytes(CRC_BYTES, "little")


def pack_chunk(kind: bytes, body: bytes) -> bytes:
    chunk = kind + sized(body)
    return chunk + crc(chunk)


def looks_like_lpx(prefix: bytes) -> bool:
    """True for a mangled signature too, so that its owner hears why the file does not open."""
    return prefix[1:4] == SIGNATURE[1:4]


def check_signature(source: Source) -> None:
    found = bytes(source.read(0, len(SIGNATURE)))
    if found == SIGNATURE:
        return
    if SIGNATURE.startswith(found):
        raise LpxError("file is truncated: it ends inside its signature")
    if looks_like_lpx(found):
        raise LpxError("file is damaged: its signature is wrong, as after a transfer in text mode")
    raise LpxError("not an LPX file: it does not start with the LPX signature")


def read_chunk(source: Source, offset: int, subject: str) -> Chunk:
    start = source.read(offset, 1 + MAX_VARINT_BYTES)
    if len(start) < 2 + CRC_BYTES:
        raise LpxError(f"file is truncated: it ends in {subject}")
    reader = Reader(start, subject)
    kind, length = reader.take(1), reader.varint()
    total = reader.position + length + CRC_BYTES
    if offset + total > source.size:
        raise LpxError(f"file is truncated or damaged: {subject} runs past its end")
    stored = memoryview(source.read(offset, total))
    if crc(stored[:-CRC_BYTES]) != stored[-CRC_BYTES:]:
        raise reader.error("its checksum does not match")
    return Chunk(kind, stored[reader.position : -CRC_BYTES], offset + total)
