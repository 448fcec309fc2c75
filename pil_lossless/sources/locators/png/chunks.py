"""PNG's chunks, and the zlib streams that lie in them."""

import struct
import zlib
from collections.abc import Iterable, Iterator
from functools import partial
from itertools import chain
from typing import NamedTuple

from pil_lossless.sources.found_stream import FoundStream, in_stream
from pil_lossless.sources.source_file import SourceError, SourceFile, Span
from pil_lossless.sources.steps import Begin, Step
from pil_lossless.sources.streams.base import StreamError
from pil_lossless.sources.streams.envelopes import PngChunks
from pil_lossless.sources.streams.schemes import Coders, Scheme

SIGNATURE_BYTES = 8
#: What a chunk of image data has before its part of the stream: length, type, sequence number.
HEAD_BYTES = {b"IDAT": 8, b"fdAT": 12}
_CRC_BYTES = 4
_LONGEST_PROFILE_HEAD = 89


def chunk_bytes(kind: bytes, body: bytes) -> bytes:
    crc = zlib.crc32(body, zlib.crc32(kind))
    return b"".join([len(body).to_bytes(4), kind, body, crc.to_bytes(_CRC_BYTES)])


class Chunk(NamedTuple):
    kind: bytes
    start: int  # of its length field
    end: int  # after its CRC

    def body(self, file: SourceFile) -> bytes:
        return file.read(self.start + 8, self.end - self.start - 12)


def chunks_of(file: SourceFile) -> Iterator[Chunk]:
    position, kind = SIGNATURE_BYTES, b""
    while kind != b"IEND":
        length, kind = struct.unpack(">I4s", file.read(position, 8))
        file.check_holds(position, length + 12)
        if not kind.isalpha() or length + 8 < HEAD_BYTES.get(kind, 0):
            raise SourceError(f"the PNG chunk at byte {position:,} is not valid")
        yield Chunk(kind, position, position := position + length + 12)


def _check_crc(file: SourceFile, chunk: Chunk) -> None:
    crc = 0
    for part in file.literals(chunk.start + 4, chunk.end - _CRC_BYTES):
        crc = zlib.crc32(part, crc)
    if crc != int.from_bytes(file.read(chunk.end - _CRC_BYTES, _CRC_BYTES)):
        raise SourceError(f"the PNG chunk at byte {chunk.start:,} does not match its CRC")


def _parts(
    file: SourceFile, chunks: list[Chunk], head_bytes: int, skip: int = 0
) -> Iterator[bytes]:
    """What the chunks hold after their heads, less the first `skip` bytes of that."""
    for _, start, end in chunks:
        first, last = start + head_bytes, end - _CRC_BYTES
        yield from file.literals(first + skip, last)
        skip = max(skip - (last - first), 0)


class ChunkedStream:
    """A zlib stream in one or more chunks. In each, `head_bytes` come before its part."""

    def __init__(self, file: SourceFile, chunks: list[Chunk], head_bytes: int) -> None:
        self._file, self._chunks, self._head_bytes = file, chunks, head_bytes
        for chunk in chunks:
            _check_crc(file, chunk)
        self._stream = FoundStream(Begin(Scheme.ZLIB), partial(_parts, file, chunks, head_bytes))
        self.content = file.inside(self._stream)

    def span(self, coders: Coders, content: Iterable[Step]) -> Span:
        windows = (
            window
            for _, start, end in self._chunks
            for window in PngChunks.windows(
                self._file.read(start, self._head_bytes),
                end - start - self._head_bytes - _CRC_BYTES,
            )
        )
        tail = _parts(self._file, self._chunks, self._head_bytes, self._stream.coded_length)
        inside = chain(self._stream.steps(coders, content), tail)
        steps = in_stream(Begin(Scheme.PNG_CHUNKS), windows, inside)
        return self._chunks[0].start, self._chunks[-1].end, steps


def profile_spans(file: SourceFile, coders: Coders) -> list[Span]:
    """The ICC profile's chunk, if it is regular. `info` has its content, which so costs nothing."""
    chunk = next(c for c in chunks_of(file) if c.kind in (b"iCCP", b"IDAT", b"IEND"))
    # Before the stream come the length, the type, a name with its zero, and the method.
    head_bytes = file.peek(chunk.start, _LONGEST_PROFILE_HEAD).find(0, 8) + 2
    if chunk.kind != b"iCCP" or not 8 < head_bytes < chunk.end - chunk.start - _CRC_BYTES:
        return []
    try:
        stream = ChunkedStream(file, [chunk], head_bytes)
    except (SourceError, StreamError):
        return []
    return [stream.span(coders, stream.content.literals(0, stream.content.size))]
