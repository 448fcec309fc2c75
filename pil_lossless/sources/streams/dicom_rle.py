"""DICOM's RLE: each byte of a sample has a segment of PackBits (formats/streams/dicom-rle.md)."""

import struct
from collections.abc import Iterator
from itertools import pairwise
from typing import Self

import numpy as np

from pil_lossless.aliases import Buffer
from pil_lossless.sources.streams.base import (
    MAX_WINDOW_BYTES,
    Coded,
    ParsingCoder,
    StreamError,
    Window,
    damaged,
)
from pil_lossless.sources.streams.packbits import PackBits
from pil_lossless.wire import Reader, sized, varint

_HEADER = struct.Struct("<16I")  # the number of segments, and their offsets
_MOST_SURPLUS = 127  # a packet's bytes, less the one that completes a plane


class DicomRle(ParsingCoder):
    """The options are a frame's columns and rows, and the bytes of a sample.

    A window is one channel, since its segments each run through the whole frame.
    """

    def __init__(self, options: tuple[int, ...], previous: Self | None = None) -> None:
        super().__init__(options)
        self._sides = self.option(0, 1, MAX_WINDOW_BYTES), self.option(1, 1, MAX_WINDOW_BYTES)
        self._pixels, self._sample_bytes = self._sides[0] * self._sides[1], self.option(2, 1, 8)
        self._packbits: PackBits | None = previous._packbits if previous else None

    def _next_packbits(self) -> PackBits:
        self._packbits = PackBits(self._sides, self._packbits)
        return self._packbits

    def _segments(self, coded: Coded) -> Iterator[tuple[bytes, bytes, bytes]]:
        """For each, the bytes since the last one's packets, its own packets, and their content."""
        count, *offsets = _HEADER.unpack(bytes(coded.peek(_HEADER.size)).ljust(_HEADER.size))
        if not 0 < count <= len(offsets) or count % self._sample_bytes:
            raise StreamError(f"an RLE frame has {count} segments")
        if self._pixels * self._sample_bytes > MAX_WINDOW_BYTES:
            raise StreamError("an RLE frame is too large to be rebuilt")
        # Packets of one byte take two each, and some encoders add packets that do nothing.
        for start, end in pairwise([*offsets[:count], offsets[count - 1] + 4 * self._pixels + 256]):
            if not coded.position <= start < end:
                raise StreamError("the segments of an RLE frame are out of order")
            before = bytes(coded.take(start - coded.position))
            segment = Coded([coded.peek(end - start)])
            plane = b"".join(PackBits(self._sides).expand(segment))
            if len(plane) < self._pixels:
                raise StreamError("a segment of an RLE frame holds too little")
            yield before, bytes(coded.take(segment.position)), plane

    def _channels(self, coded: Coded) -> Iterator[tuple[tuple[bytes, bytes, bytes], ...]]:
        return zip(*[self._segments(coded)] * self._sample_bytes, strict=True)

    def expand(self, coded: Coded) -> Iterator[Buffer]:
        for segments in self._channels(coded):
            planes = [np.frombuffer(plane, np.uint8, self._pixels) for *_, plane in segments]
            yield np.stack(planes[::-1], axis=1).tobytes()

    def analyse(self, coded: Coded) -> Iterator[Window]:
        for segments in self._channels(coded):
            corrections, coded_length = b"", 0
            for before, packets, plane in segments:
                windows = list(self._next_packbits().analyse(Coded([packets])))
                corrections += sized(before) + sized(plane[self._pixels :]) + varint(len(windows))
                corrections += b"".join(varint(w.length) + sized(w.corrections) for w in windows)
                coded_length += len(before) + len(packets)
            yield Window(self._pixels * self._sample_bytes, corrections, coded_length)

    def rebuild(self, content: Buffer, corrections: bytes) -> Buffer:
        if len(content) != self._pixels * self._sample_bytes:
            raise damaged("a window of RLE is not one channel")
        reader, made = Reader(corrections, "the remainder"), bytearray()
        for plane in np.frombuffer(content, np.uint8).reshape(self._pixels, -1).T[::-1]:
            made += reader.sized()
            surplus = reader.take(reader.ranged("a segment's surplus", 0, _MOST_SURPLUS))
            segment = Reader(plane.tobytes() + surplus, "the remainder")
            packbits = self._next_packbits()
            for _ in range(reader.varint()):
                made += packbits.rebuild(segment.view(reader.varint()), reader.sized())
            segment.expect_end()
        reader.expect_end()
        return made
