"""The signature and the checksummed chunks of a file (formats/container.md)."""

import zlib

from pil_lossless.aliases import Buffer
from pil_lossless.container.read.byte_sources import ByteSource
from pil_lossless.errors import LpxError
from pil_lossless.wire import Reader, sized

SIGNATURE = b"\x89LPX\r\n\x1a\n"
FORMAT_VERSION = 2
CRC_BYTES = 4
#: The CRC of any bytes that are followed by their own.
SOUND_CRC = 0x2144DF1C
_FIRST_READ_BYTES = 64  # most chunks are shorter, and so take one read

DIRECTORY = b"D"
FRAME = b"F"
PALETTE = b"P"
METADATA = b"m"
METADATA_OF_EACH = b"n"
REMAINDER = b"s"

UPGRADE_ADVICE = "install a newer pil_lossless"


def crc(data: Buffer) -> bytes:
    return zlib.crc32(data).to_bytes(CRC_BYTES, "little")


def pack_chunk(kind: bytes, body: bytes) -> bytes:
    chunk = kind + sized(body)
    return chunk + crc(chunk)


def looks_like_lpx(prefix: bytes) -> bool:
    """True for a mangled signature too, so that its owner hears why the file does not open."""
    return prefix[1:4] == SIGNATURE[1:4]


def signature_error(found: bytes) -> LpxError:
    if SIGNATURE.startswith(found):
        return LpxError("file is truncated: it ends inside its signature")
    if looks_like_lpx(found):
        return LpxError("file is damaged: its signature is wrong, as after a transfer in text mode")
    return LpxError("not an LPX file: it does not start with the LPX signature")


def read_chunk(
    source: ByteSource, offset: int, subject: str, skipped: bytes = b""
) -> tuple[bytes, Buffer, int]:
    """Its type, its body, and where it ends. The body of the type `skipped` is not read."""
    stored = bytes(source.read(offset, _FIRST_READ_BYTES))
    if len(stored) < 2 + CRC_BYTES:
        raise LpxError(f"file is truncated: it ends in {subject}")
    kind, length, body = stored[:1], stored[1], 2
    if length > 0x7F:
        reader = Reader(stored[1:], subject)
        length, body = reader.varint(), 1 + reader.position
    size = body + length + CRC_BYTES
    if offset + size > source.size:
        raise LpxError(f"file is truncated or damaged: {subject} runs past its end")
    if kind == skipped:
        return kind, b"", offset + size
    whole = stored[:size] if size <= len(stored) else memoryview(source.read(offset, size))
    if zlib.crc32(whole) != SOUND_CRC:
        raise LpxError(f"{subject} is damaged: its checksum does not match")
    return kind, whole[body:-CRC_BYTES], offset + size
