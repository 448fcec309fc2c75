"""Compresses a stream's content again, with whichever compressor is installed."""

import io
import lzma
import zlib
from enum import IntEnum
from typing import Any, NamedTuple, Protocol

import numpy as np
import zstandard
from PIL import Image

from pil_lossless.aliases import Buffer
from pil_lossless.container.format.limits import check_limit
from pil_lossless.errors import LpxError
from pil_lossless.extras import require
from pil_lossless.sources.layout import reverse_bits

#: The content of a stream that can only be compressed as a whole.
MAX_WHOLE_BYTES = 1 << 30

_LZW_END = 257
_FAX_NAMES = {2: "tiff_ccitt", 3: "group3", 4: "group4"}
_ROWS_PER_STRIP, _T4_OPTIONS, _STRIP_OFFSETS, _STRIP_BYTE_COUNTS = 278, 292, 273, 279


class Scheme(IntEnum):
    """Their options follow the first, which says whether each byte's bits are reversed."""

    ZLIB = 0  # level, window bits, memory level, strategy, whether libdeflate made it
    DEFLATE = 1  # the same
    LZW = 2
    PACKBITS = 3  # the bytes of a line
    ZSTANDARD = 4  # level
    XZ = 5
    FAX = 6  # TIFF's number for it, the width, T4Options


class Compressor(Protocol):
    def compress(self, data: Buffer, /) -> bytes: ...
    def flush(self) -> bytes: ...


def _imagecodecs(scheme: Scheme) -> Any:
    return require("imagecodecs", f"{scheme.name} compression")


class Compression(NamedTuple):
    scheme: Scheme
    options: tuple[int, ...] = ()

    def option(self, number: int, low: int = 0, high: int = 2**31) -> int:
        return min(max(self.options[number] if number < len(self.options) else 0, low), high)

    def compressor(self) -> Compressor:
        is_deflate = self.scheme in (Scheme.ZLIB, Scheme.DEFLATE)
        return self._zlib() if is_deflate and not self.option(0) + self.option(5) else _Whole(self)

    def _zlib(self) -> Compressor:
        window = self.option(2, 9, 15) * (-1 if self.scheme == Scheme.DEFLATE else 1)
        level, memory, strategy = self.option(1, 0, 9), self.option(3, 1, 9), self.option(4, 0, 4)
        return zlib.compressobj(level, zlib.DEFLATED, window, memory, strategy)

    def compress(self, content: bytes) -> bytes:
        """Raises LpxError unless the result expands to the content."""
        try:
            data = self._compress(content)
        except (ValueError, RuntimeError, OSError) as error:
            raise LpxError(f"cannot make a stream of {self.scheme.name}: {error}") from error
        data = reverse_bits(data) if self.option(0) else data
        if self.expand(data, len(content)) != content:
            raise LpxError(f"the stream of {self.scheme.name} does not hold what was put in")
        return data

    def _compress(self, content: bytes) -> bytes:
        match self.scheme:
            case Scheme.LZW:
                return bytes(_imagecodecs(self.scheme).lzw_encode(content))
            case Scheme.PACKBITS:
                encode, line = _imagecodecs(self.scheme).packbits_encode, self.option(1, 1)
                lines = np.frombuffer(content, np.uint8, len(content) // line * line)
                rest = content[len(lines) :]
                return b"".join(
                    encode(part) for part in (lines.reshape(-1, line), rest) if len(part)
                )
            case Scheme.ZSTANDARD:
                return zstandard.compress(content, self.option(1, 1, 19))
            case Scheme.XZ:
                return lzma.compress(content, check=lzma.CHECK_NONE)
            case Scheme.FAX:
                return self._compress_fax(content)
        if self.option(5) and (codecs := _optional_imagecodecs()):
            is_raw = self.scheme == Scheme.DEFLATE
            return bytes(codecs.deflate_encode(content, self.option(1, 0, 12), raw=is_raw))
        compressor = self._zlib()
        return compressor.compress(content) + compressor.flush()

    def _fax_size(self, content_bytes: int) -> tuple[int, int]:
        width = self.option(2, 1)
        return width, content_bytes // -(-width // 8)

    def _compress_fax(self, content: bytes) -> bytes:
        """Pillow's libtiff has the only encoder at hand, so it writes a TIFF of one strip."""
        from PIL.TiffImagePlugin import ImageFileDirectory_v2

        if 0 in (size := self._fax_size(len(content))):
            raise ValueError("it has not even one row")
        image = Image.frombytes("1", size, content)
        kind = self.option(1, 2, 4)
        tags = {
            _ROWS_PER_STRIP: image.height,
            **({_T4_OPTIONS: self.option(3)} if kind == 3 else {}),
        }
        image.save(file := io.BytesIO(), "TIFF", compression=_FAX_NAMES[kind], tiffinfo=tags)
        written = ImageFileDirectory_v2(file.getvalue()[:8])
        file.seek(written.next)
        written.load(file)
        file.seek(written[_STRIP_OFFSETS][0])
        return file.read(written[_STRIP_BYTE_COUNTS][0])

    def expand(self, data: bytes, limit: int) -> bytes | None:
        """None unless the data is one whole stream, with at most `limit` bytes of content.

        Fax data does not tell its height, so its content has exactly `limit` bytes.
        """
        try:
            content = self._expand(reverse_bits(data) if self.option(0) else data, limit)
        except (ValueError, RuntimeError, zlib.error, lzma.LZMAError, zstandard.ZstdError):
            return None
        return content if content is not None and len(content) <= limit else None

    def _expand(self, data: bytes, limit: int) -> bytes | None:
        match self.scheme:
            case Scheme.LZW:
                # The decoder does not say where it stopped, but the end code ends the stream.
                last = int.from_bytes(data.rstrip(b"\0")[-3:])
                if not last or last // (last & -last) & 0x1FF != _LZW_END:
                    return None
                return bytes(_imagecodecs(self.scheme).lzw_decode(data, out=limit + 1))
            case Scheme.PACKBITS:
                return bytes(_imagecodecs(self.scheme).packbits_decode(data, out=limit + 1))
            case Scheme.ZSTANDARD:
                if zstandard.frame_content_size(data) > limit:
                    return None
                return zstandard.ZstdDecompressor().decompress(data, limit, allow_extra_data=False)
            case Scheme.FAX:
                return self._expand_fax(data, limit)
            case Scheme.XZ:
                stream: Any = lzma.LZMADecompressor(lzma.FORMAT_XZ, MAX_WHOLE_BYTES)
            case _:
                stream = zlib.decompressobj(15 if self.scheme == Scheme.ZLIB else -15)
        content = stream.decompress(data, limit + 1)
        return content if stream.eof and not stream.unused_data.strip(b"\0") else None

    def _expand_fax(self, data: bytes, size: int) -> bytes:
        codecs, (width, height) = _imagecodecs(self.scheme), self._fax_size(size)
        kind = self.option(1, 2, 4)
        if kind == 3:
            bits = codecs.ccittfax3_decode(data, height, width, t4options=self.option(3))
        else:
            decode = codecs.ccittrle_decode if kind == 2 else codecs.ccittfax4_decode
            bits = decode(data, height, width)
        return np.packbits(bits.reshape(height, width), axis=1).tobytes()


class _Whole:
    def __init__(self, compression: Compression) -> None:
        self._compression = compression
        self._content = bytearray()

    def compress(self, data: Buffer, /) -> bytes:
        check_limit("bytes in a stream", len(self._content) + len(data), MAX_WHOLE_BYTES)
        self._content += data
        return b""

    def flush(self) -> bytes:
        return self._compression.compress(bytes(self._content))


def _optional_imagecodecs() -> Any:
    try:
        return _imagecodecs(Scheme.ZLIB)
    except ImportError:
        return None
