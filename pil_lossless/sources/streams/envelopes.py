"""Schemes that compress nothing, but cut up or recode the stream inside them."""

import zlib
from collections.abc import Iterator
from typing import Self

from pil_lossless.aliases import Buffer
from pil_lossless.sources.layout import reverse_bits
from pil_lossless.sources.streams.base import WINDOW_BYTES, StreamCoder, Window, damaged

_FIELD_BYTES = 4  # of a PNG chunk's length, type and CRC


def _windows(length: int, head: bytes = b"", trailer_bytes: int = 0) -> Iterator[Window]:
    """Those of `length` bytes that lie between a head and a trailer."""
    while length > WINDOW_BYTES:
        yield Window(WINDOW_BYTES, head, len(head) + WINDOW_BYTES)
        length, head = length - WINDOW_BYTES, b""
    yield Window(length, head, len(head) + length + trailer_bytes)


class PngChunks(StreamCoder):
    """A window that starts a chunk has the chunk's bytes before the content as its corrections."""

    def __init__(self, options: tuple[int, ...], previous: Self | None = None) -> None:
        super().__init__(options)
        self._missing = self._crc = 0

    @staticmethod
    def windows(head: bytes, length: int) -> Iterator[Window]:
        """For one chunk that holds `length` bytes of the content."""
        return _windows(length, head, _FIELD_BYTES)

    def rebuild(self, content: Buffer, corrections: bytes) -> Buffer:
        if not self._missing:
            self._missing, self._crc = _FIELD_BYTES + int.from_bytes(corrections[:_FIELD_BYTES]), 0
        data = corrections + content
        checked = memoryview(data)[_FIELD_BYTES if corrections else 0 :]
        self._missing -= len(checked)
        self._crc = zlib.crc32(checked, self._crc)
        if self._missing < 0:
            raise damaged("a PNG chunk is longer than it says")
        return data if self._missing else data + self._crc.to_bytes(_FIELD_BYTES)


class Fragments(StreamCoder):
    """Each window's corrections go before its content, as the item tags of DICOM's fragments."""

    @staticmethod
    def windows(head: bytes, length: int) -> Iterator[Window]:
        """For one fragment that holds `length` bytes of the content."""
        return _windows(length, head)

    def rebuild(self, content: Buffer, corrections: bytes) -> Buffer:
        return corrections + content


class ReversedBits(StreamCoder):
    """TIFF's second fill order, in which each byte starts with its lowest bit."""

    @staticmethod
    def windows(length: int) -> Iterator[Window]:
        return _windows(length)

    def rebuild(self, content: Buffer, corrections: bytes) -> Buffer:
        return reverse_bits(content)
