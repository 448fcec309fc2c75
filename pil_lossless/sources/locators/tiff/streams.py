"""Finds the streams in a TIFF's compressed strips and tiles."""

from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

from pil_lossless.sources.found_stream import FoundStream, in_stream
from pil_lossless.sources.layout import reverse_bits
from pil_lossless.sources.source_file import SourceFile
from pil_lossless.sources.steps import Begin, Step
from pil_lossless.sources.streams.base import StreamError
from pil_lossless.sources.streams.envelopes import ReversedBits
from pil_lossless.sources.streams.schemes import Coders, Scheme

DEFLATE = 8, 32946
_SCHEMES = {5: Scheme.LZW, 32773: Scheme.PACKBITS} | dict.fromkeys(DEFLATE, Scheme.ZLIB)
_FAXES = 2, 3, 4
_T4_OPTIONS, _TWO_DIMENSIONS = 292, 1


def begin_of(page: Any, rows: int, width: int, line_bytes: int) -> Begin | None:
    """That of a segment's stream; None for a compression that cannot be rebuilt."""
    if (scheme := _SCHEMES.get(page.compression)) is not None:
        return Begin(scheme, () if scheme == Scheme.ZLIB else (line_bytes, rows))
    if page.compression not in _FAXES or (page.bitspersample, page.shaped[-1]) != (1, 1):
        return None
    from pil_lossless.sources.streams.ccitt import codes

    kind = (codes.BYTE_ALIGNED, codes.GROUP_3, codes.GROUP_4)[_FAXES.index(page.compression)]
    if kind == codes.GROUP_3 and page.tags.valueof(_T4_OPTIONS, 0) & _TWO_DIMENSIONS:
        kind = codes.GROUP_3_2D
    return Begin(Scheme.CCITT, (width, rows, kind)) if width <= codes.MOST_WIDTH else None


class CodedSegment(NamedTuple):
    """What a directory says of a stream. It may well end before its byte count."""

    offset: int
    length: int
    begin: Begin
    is_reversed: bool  # by the second fill order
    least_bytes: int  # of its content
    most_bytes: int


def find_stream(file: SourceFile, segment: CodedSegment) -> FoundStream | None:
    """None if it is irregular, so that it must stay as it was coded."""

    def coded() -> Iterator[bytes]:
        pieces = file.literals(segment.offset, segment.offset + segment.length)
        return map(reverse_bits, pieces) if segment.is_reversed else pieces

    try:
        stream = FoundStream(segment.begin, coded, segment.most_bytes)
    except StreamError:
        return None
    return stream if stream.size >= segment.least_bytes else None


class StreamSteps:
    """Serves one pass over a file. Streams within an envelope lie deeper, so they share no coders
    with the others.
    """

    def __init__(self) -> None:
        self._plain, self._reversed = Coders(), Coders()

    def of(self, stream: FoundStream, is_reversed: bool, content: Iterable[Step]) -> Iterator[Step]:
        if not is_reversed:
            return stream.steps(self._plain, content)
        windows = ReversedBits.windows(stream.coded_length)
        return in_stream(
            Begin(Scheme.REVERSED_BITS), windows, stream.steps(self._reversed, content)
        )
