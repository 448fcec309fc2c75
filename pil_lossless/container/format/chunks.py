"""The signature and the checksummed chunks of a file (formats/container.md)."""

import zlib

from pil_lossless.aliases import Buffer
from pil_lossless.container.read.byte_sources import ByteSource
from pil_lossless.errors import LpxError
from pil_lossless.wire import MAX_VARINT_BYTES, Reader, sized

SIGNATURE = b"\x89LPX\r\n\x1a\n"
FORMAT_VERSION = 2
CRC_BYTES = 4

DIRECTORY = b"D"
FRAME = b"F"
PALETTE = b"P"
METADATA = b"m"
METADATA_OF_EACH = b"n"
REMAINDER = b"s"

UPGRADE_ADVICE = "install a newer pil_lossless"


def crc(data: Buffer) -> bytes:
    return zlib.crc32(data).to_bytes(CRC_BYTES, "little")


def has_sound_crc(data: Buffer) -> bool:
    """Bytes followed by their own CRC always have this one."""
    return zlib.crc32(data) == 0x2144DF1C


def pack_chunk(kind: bytes, body: bytes) -> bytes:
    chunk = kind + sized(body)
    return chunk + crc(chunk)


def looks_like_lpx(prefix: bytes) -> bool:
    """True for a mangled signature too, so that its owner hears why the file does not open."""
    return prefix[1:4] == SIGNATURE[1:4]


def check_signature(source: ByteSource) -> None:
    found = bytes(source.read(0, len(SIGNATURE)))
    if found == SIGNATURE:
        return
    if SIGNATURE.startswith(found):
        raise LpxError("file is truncated: it ends inside its signature")
    if looks_like_lpx(found):
        raise LpxError("file is damaged: its signature is wrong, as after a transfer in text mode")
    raise LpxError("not an LPX file: it does not start with the LPX signature")


def locate_chunk(source: ByteSource, offset: int, subject: str) -> tuple[bytes, int, int]:
    """Its type, where its body starts, and where what follows it starts. Nothing is checked."""
    start = source.read(offset, 1 + MAX_VARINT_BYTES)
    if len(start) < 2 + CRC_BYTES:
        raise LpxError(f"file is truncated: it ends in {subject}")
    body, length = offset + 2, start[1]
    if length > 0x7F:
        reader = Reader(start[1:], subject)
        length = reader.varint()
        body = offset + 1 + reader.position
    end = body + length + CRC_BYTES
    if end > source.size:
        raise LpxError(f"file is truncated or damaged: {subject} runs past its end")
    return bytes(start[:1]), body, end


def read_chunk(source: ByteSource, offset: int, subject: str) -> tuple[bytes, Buffer, int]:
    """Its type, its body, and where what follows it starts."""
    kind, body, end = locate_chunk(source, offset, subject)
    stored = memoryview(source.read(offset, end - offset))
    if not has_sound_crc(stored):
        raise LpxError(f"{subject} is damaged: its checksum does not match")
    return kind, stored[body - offset : -CRC_BYTES], end
