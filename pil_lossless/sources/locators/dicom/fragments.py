"""Finds the fragments of each frame in encapsulated pixel data (DICOM PS3.5, A.4)."""

import re
from collections.abc import Iterable, Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from pil_lossless.container.format import limits
from pil_lossless.sources.found_stream import in_stream
from pil_lossless.sources.locators.dicom.pixels import ITEM_TAG, PixelData
from pil_lossless.sources.source_file import SourceError, SourceFile, Span
from pil_lossless.sources.steps import Begin, Step
from pil_lossless.sources.streams.envelopes import Fragments
from pil_lossless.sources.streams.schemes import Scheme

_HEAD_BYTES = 8  # of an item: its tag and its length
#: How a frame starts in JPEG and JPEG-LS, JPEG 2000, JPEG XL, the boxes of those two, and RLE.
_FRAME_START = re.compile(
    rb"\xff\xd8\xff|\xff\x4f\xff\x51|\xff\x0a|\0\0\0\x0c(jP  |JXL )|[\x01-\x0f]\0\0\0\x40\0\0\0"
)


class Fragment(NamedTuple):
    start: int  # of its item
    length: int  # of its value
    signature: bytes  # the first bytes of its value, if a frame could start so

    def read(self, file: SourceFile) -> bytes:
        return file.read(self.start + _HEAD_BYTES, self.length)


def _items(file: SourceFile, start: int) -> Iterator[Fragment]:
    while (head := file.peek(start, 2 * _HEAD_BYTES)).startswith(ITEM_TAG):
        length = int.from_bytes(head[len(ITEM_TAG) : _HEAD_BYTES], "little")
        file.check_holds(start, _HEAD_BYTES + length)
        found = _FRAME_START.match(head, _HEAD_BYTES)
        yield Fragment(start, length, found[0] if found else b"")
        start += _HEAD_BYTES + length


def _first_fragments(fragments: list[Fragment], table: bytes, stated: int) -> list[int]:
    """The number of each frame's first fragment. A wrong offset table is passed over."""
    if len(fragments) == stated:
        return list(range(stated))
    numbers = {own.start - fragments[0].start: number for number, own in enumerate(fragments)}
    listed = [numbers.get(at, -1) for at in np.frombuffer(table, "<u4", len(table) // 4).tolist()]
    if len(listed) >= stated and listed[0] == 0 and all(a < b for a, b in pairwise(listed)):
        return listed
    if stated == 1:
        return [0]
    if signature := fragments[0].signature:
        return [number for number, own in enumerate(fragments) if own.signature == signature]
    return list(range(len(fragments)))


def find_frames(pixels: PixelData) -> list[list[Fragment]]:
    """As in pydicom, frames beyond the stated number count too."""
    items, fragments = _items(pixels.file, pixels.offset), list[Fragment]()
    table = next(items, None)
    if table and table.signature[:1] == b"\xff":  # some writers leave the table's item out
        fragments.append(table)
        table = None
    for fragment in items:
        fragments.append(fragment)
        limits.check_limit("fragments", len(fragments), limits.MAX_FRAMES)
    if not fragments:
        raise SourceError("the pixel data has no fragments")
    stated = max(pixels.stated_frames, 1)
    firsts = _first_fragments(fragments, table.read(pixels.file) if table else b"", stated)
    if len(firsts) < stated:
        raise SourceError(f"the pixel data has {len(firsts):,} of its {stated:,} frames")
    return [fragments[first:stop] for first, stop in pairwise([*firsts, len(fragments)])]


def span_of(fragments: list[Fragment], content: Iterable[Step]) -> Span:
    """`content` makes the fragments' values, joined."""
    windows = (
        window
        for _, length, _ in fragments
        for window in Fragments.windows(ITEM_TAG + length.to_bytes(4, "little"), length)
    )
    end = fragments[-1].start + _HEAD_BYTES + fragments[-1].length
    return fragments[0].start, end, in_stream(Begin(Scheme.FRAGMENTS), windows, content)
