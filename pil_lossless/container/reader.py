"""Finds the frames of a file and reads their chunks. It decodes no samples."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import accumulate
from typing import Any

from pil_lossless.aliases import Buffer
from pil_lossless.container import chunks, limits
from pil_lossless.container.frame import FrameHeader, Palette
from pil_lossless.container.metadata import parse_metadata
from pil_lossless.container.source import Source
from pil_lossless.container.tiles import MIN_RECORD_BYTES
from pil_lossless.errors import LpxError
from pil_lossless.wire import Reader


@dataclass(frozen=True)
class StoredFrame:
    number: int
    header: FrameHeader
    tile_offsets: list[int]  # one more than there are tiles
    palette: Palette | None
    metadata: dict[Any, Any]
    #: Why chunks were left out; only ever filled when salvaging.
    problems: list[str]


class LpxFile:
    """An open file. With `salvage`, damage to what the tiles do not need is passed over."""

    def __init__(self, source: Source, *, salvage: bool = False) -> None:
        self.source = source
        self.salvage = salvage
        chunks.check_signature(source)
        directory = chunks.read_chunk(source, len(chunks.SIGNATURE), "the file's header")
        reader = Reader(directory.body, "the file's header")
        if directory.kind != chunks.DIRECTORY:
            raise reader.error("it is not the first chunk")
        self.version = reader.ranged("the format version", 1, 2**31)
        if self.version > chunks.FORMAT_VERSION:
            raise LpxError(
                f"the file has format version {self.version}, and this release reads up to "
                f"{chunks.FORMAT_VERSION}; {chunks.UPGRADE_ADVICE}"
            )
        self.frame_count = reader.varint()
        limits.check_limit("frames", self.frame_count, limits.MAX_FRAMES)
        if self.frame_count == 0:
            raise reader.error("it lists no frame")
        lengths = [reader.varint() for _ in range(self.frame_count)]
        reader.expect_end()
        self._frame_offsets = list(accumulate(lengths, initial=directory.end))

    def check_length(self, *, exactly: bool = False) -> None:
        expected, size = self._frame_offsets[-1], self.source.size
        if size < expected:
            raise LpxError(f"file is truncated: it has {size:,} of its {expected:,} bytes")
        if exactly and size > expected:
            raise LpxError(f"file is damaged: {size - expected:,} bytes follow its last frame")

    def frame(self, number: int) -> StoredFrame:
        if not 0 <= number < self.frame_count:
            raise ValueError(f"frame must be from 0 to {self.frame_count - 1}, not {number}")
        subject = f"the header of frame {number}"
        chunk = chunks.read_chunk(self.source, self._frame_offsets[number], subject)
        if chunk.kind != chunks.FRAME:
            raise LpxError(f"{subject} is missing")
        header, lengths = FrameHeader.parse(chunk.body, subject)
        first_tile = self._frame_offsets[number + 1] - sum(lengths)
        if first_tile < chunk.end or min(lengths) < MIN_RECORD_BYTES:
            raise LpxError(f"{subject} is damaged: its tiles do not fit the frame")
        palette, metadata, problems = None, {}, []
        unknown = None
        try:
            for extra in self._chunks_between(chunk.end, first_tile, f"a chunk of frame {number}"):
                if extra.kind == chunks.PALETTE:
                    palette = Palette.parse(extra.body)
                elif extra.kind == chunks.METADATA:
                    inherited = (lambda: self._first_metadata) if number else dict
                    metadata = parse_metadata(extra.body, inherited)
                elif not extra.is_optional:
                    unknown = extra.kind
        except LpxError as error:
            if not self.salvage:
                raise
            problems.append(str(error))
        if unknown:
            raise LpxError(f"the required chunk {unknown!r} is unknown; {chunks.UPGRADE_ADVICE}")
        offsets = list(accumulate(lengths, initial=first_tile))
        return StoredFrame(number, header, offsets, palette, metadata, problems)

    def tile_record(self, frame: StoredFrame, tile: int) -> Buffer:
        start, end = frame.tile_offsets[tile : tile + 2]
        record = self.source.read(start, end - start)
        if len(record) < end - start:
            raise LpxError("the file is truncated")
        return record

    @cached_property
    def _first_metadata(self) -> dict[Any, Any]:
        return self.frame(0).metadata

    def _chunks_between(self, start: int, end: int, subject: str) -> Iterator[chunks.Chunk]:
        seen = set()
        while start < end:
            chunk = chunks.read_chunk(self.source, start, subject)
            if chunk.end > end:
                raise LpxError(f"{subject} is damaged: it overlaps the tiles")
            if chunk.kind in seen and chunk.kind in (chunks.PALETTE, chunks.METADATA):
                raise LpxError(f"{subject} is damaged: it comes twice")
            seen.add(chunk.kind)
            yield chunk
            start = chunk.end
