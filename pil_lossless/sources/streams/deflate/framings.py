"""What lies around deflate's blocks: nothing, zlib's fields (RFC 1950), or gzip's (RFC 1952)."""

import re
import zlib

from pil_lossless.aliases import Buffer
from pil_lossless.sources.streams.base import Coded, StreamError

_LONGEST_GZIP_HEADER = 1 << 17
_GZIP_START = re.compile(rb"\0{0,4096}+\x1f\x8b\x08")
_FIXED_GZIP_FIELDS = 7  # after the signature
_HAS_CRC, _HAS_EXTRA, _HAS_NAME, _HAS_COMMENT = 2, 4, 8, 16


class Framing:
    """A stream is one member or more, each with a header, blocks and a trailer."""

    window_bits = -15  # how zlib is told the framing
    first_checksum = 0

    def padding_length(self, coded: Coded) -> int | None:
        """The bytes between the member that has ended and the next; None if that was the last."""
        return None

    def header_length(self, coded: Coded) -> int:
        return 0

    def checksum(self, content: Buffer, before: int) -> int:
        return 0

    def trailer(self, checksum: int, size: int) -> bytes:
        return b""


class ZlibFraming(Framing):
    window_bits = 15
    first_checksum = 1

    def header_length(self, coded: Coded) -> int:
        return 2

    def checksum(self, content: Buffer, before: int) -> int:
        return zlib.adler32(content, before)

    def trailer(self, checksum: int, size: int) -> bytes:
        return checksum.to_bytes(4)


class GzipFraming(Framing):
    window_bits = 31

    def padding_length(self, coded: Coded) -> int | None:
        start = _GZIP_START.match(coded.peek(_LONGEST_GZIP_HEADER))
        return start and start.end() - 3

    def header_length(self, coded: Coded) -> int:
        ahead = coded.peek(_LONGEST_GZIP_HEADER)
        if not (start := _GZIP_START.match(ahead)) or len(ahead) == start.end():
            raise StreamError("the compressed data is not gzip")
        flags, length = ahead[start.end()], start.end() + _FIXED_GZIP_FIELDS
        if flags & _HAS_EXTRA:
            length += 2 + int.from_bytes(ahead[length : length + 2], "little")
        for text in (_HAS_NAME, _HAS_COMMENT):
            if flags & text:
                if not (zero := re.compile(b"\0").search(ahead, length)):
                    raise StreamError("gzip's header is cut short or too long")
                length = zero.end()
        return length + 2 * bool(flags & _HAS_CRC)

    def checksum(self, content: Buffer, before: int) -> int:
        return zlib.crc32(content, before)

    def trailer(self, checksum: int, size: int) -> bytes:
        return checksum.to_bytes(4, "little") + (size % 2**32).to_bytes(4, "little")
