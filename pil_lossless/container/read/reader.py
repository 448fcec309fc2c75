"""Finds the frames of a file and reads their chunks. It decodes no samples."""

from bisect import bisect_right
from functools import cached_property
from itertools import accumulate
from operator import attrgetter
from typing import Any, NamedTuple

from pil_lossless.aliases import Buffer
from pil_lossless.container.format import chunks
from pil_lossless.container.format.directory import PICTURE, Directory
from pil_lossless.container.format.frame import FrameHeader, Palette, parse_header
from pil_lossless.container.format.limits import PILLOWS_LIMIT, check_limit
from pil_lossless.container.format.metadata import StoredMetadata
from pil_lossless.container.format.tiles import MIN_RECORD_BYTES
from pil_lossless.container.read.byte_sources import ByteSource
from pil_lossless.container.read.cache import CursorCache
from pil_lossless.errors import LpxError

_KEPT_SLABS = 8
_DEPTH = attrgetter("depth")


class Slab:
    """Successive frames that share a header and their tiles, as their chunks describe them."""

    palette: Palette | None = None
    metadata: StoredMetadata | None = None
    problem: str | None = None  # why its chunks could not all be read

    def __init__(self, file: "LpxFile", number: int) -> None:
        self.number, self.coding = number, file.codings[number]
        self.first_frame = file.first_frames[number]
        subject = f"the header of frame {self.first_frame}"
        kind, body, end = chunks.read_chunk(file.source, file.slab_offsets[number], subject)
        if kind != chunks.FRAME:
            raise LpxError(f"{subject} is missing")
        self.header, lengths = parse_header(body, subject)
        if self.coding != PICTURE:
            most = self.header.grid.most_frames(self.header.channels)
            check_limit("frames in a slab", self.coding.depth, most)
        if file.stack and self.header.shape != file.stack.frame_shape:
            raise LpxError(f"{subject} is damaged: it does not match the file's axes")
        first_tile = file.slab_offsets[number + 1] - sum(lengths)
        if first_tile < end or min(lengths) < MIN_RECORD_BYTES:
            raise LpxError(f"{subject} is damaged: its tiles do not fit the frame")
        #: Where each tile starts, and where the last one ends.
        self.tile_offsets = list(accumulate(lengths, initial=first_tile))
        self.remainder_offsets: list[int] = []
        if end < first_tile and (kind := self._read_chunks(file.source, end, first_tile)):
            raise LpxError(f"the required chunk {kind!r} is unknown; {chunks.UPGRADE_ADVICE}")

    @property
    def frames(self) -> range:
        return range(self.first_frame, self.first_frame + self.coding.depth)

    def _read_chunks(self, source: ByteSource, start: int, end: int) -> bytes:
        """Stops at damage, or at a required chunk that is unknown, whose type it returns."""
        subject = f"a chunk of frame {self.first_frame}"
        try:
            while start < end:
                # A remainder may be large, and no pixel needs it.
                kind, body, after = chunks.read_chunk(source, start, subject, chunks.REMAINDER)
                if after > end:
                    raise LpxError(f"{subject} is damaged: it overlaps the tiles")
                if kind == chunks.REMAINDER:
                    self.remainder_offsets.append(start)
                elif kind == chunks.PALETTE and not self.palette:
                    self.palette = Palette.parse(body)
                elif kind in (chunks.METADATA, chunks.METADATA_OF_EACH) and not self.metadata:
                    count = self.coding.depth if kind == chunks.METADATA_OF_EACH else None
                    self.metadata = StoredMetadata(body, count)
                elif kind in (chunks.PALETTE, chunks.METADATA, chunks.METADATA_OF_EACH):
                    raise LpxError(f"{subject} is damaged: it comes twice")
                elif not kind.islower():
                    return kind
                start = after
        except LpxError as error:
            self.problem = str(error)
        return b""


class StoredFrame(NamedTuple):
    number: int
    slab: Slab
    header: FrameHeader
    palette: Palette | None
    metadata: dict[Any, Any]
    #: Why chunks were left out. It is empty unless the file is being salvaged.
    problems: list[str]

    @property
    def info(self) -> dict[Any, Any]:
        """The metadata, and the name of the method."""
        return {**self.metadata, "method": self.header.method}


class LpxFile:
    """An open file. With `salvage`, damage to what the tiles do not need is passed over.

    `max_pixels` stands in for `PIL.Image.MAX_IMAGE_PIXELS`.
    """

    def __init__(
        self, source: ByteSource, *, salvage: bool = False, max_pixels: int | None = PILLOWS_LIMIT
    ) -> None:
        self.source, self.salvage, self.max_pixels = source, salvage, max_pixels
        (self.version, self.stack, lengths, self.codings), end = Directory.read(source)
        #: Where each slab starts, in bytes and in frames, and where the last one ends.
        self.slab_offsets = list(accumulate(lengths, initial=end))
        self.first_frames = list(accumulate(map(_DEPTH, self.codings), initial=0))
        self.frame_count = self.first_frames[-1]
        self._slabs: dict[int, Slab] = {}

    @cached_property
    def cache(self) -> CursorCache:
        return CursorCache()

    @cached_property
    def _run_starts(self) -> list[int]:
        starts = [number for number, coding in enumerate(self.codings) if not coding.earlier]
        return [*starts, len(self.codings)]

    @cached_property
    def _first_metadata(self) -> dict[Any, Any]:
        return self.frame(0).metadata

    def check_length(self, *, exactly: bool = False) -> None:
        expected, size = self.slab_offsets[-1], self.source.size
        if size < expected:
            raise LpxError(f"file is truncated: it has {size:,} of its {expected:,} bytes")
        if exactly and size > expected:
            raise LpxError(f"file is damaged: {size - expected:,} bytes follow its last frame")

    def slab_of(self, frame: int) -> int:
        return bisect_right(self.first_frames, frame) - 1

    def run_of(self, slab: int) -> range:
        """The slabs from the keyframe at or before this one, up to the next keyframe."""
        place = bisect_right(self._run_starts, slab)
        return range(*self._run_starts[place - 1 : place + 1])

    @property
    def keyframes(self) -> list[int]:
        return [self.first_frames[slab] for slab in self._run_starts[:-1]]

    def frame(self, number: int) -> StoredFrame:
        if not 0 <= number < self.frame_count:
            raise ValueError(f"frame must be from 0 to {self.frame_count - 1}, not {number}")
        slab = self.slab(number and self.slab_of(number))
        metadata, problems = {}, self.problems_of(slab)
        if slab.metadata:
            inherited = (lambda: self._first_metadata) if number else dict
            try:
                metadata = slab.metadata.of(number - slab.first_frame, inherited)
            except LpxError as error:
                if not self.salvage:
                    raise
                problems = [str(error)]
        return StoredFrame(number, slab, slab.header, slab.palette, metadata, problems)

    def problems_of(self, slab: Slab) -> list[str]:
        """Why its chunks could not all be read. Unless salvaging, that is an error."""
        if slab.problem and not self.salvage:
            raise LpxError(slab.problem)
        return [slab.problem] if slab.problem else []

    def slab(self, number: int) -> Slab:
        if (slab := self._slabs.get(number)) is None:
            if len(self._slabs) >= _KEPT_SLABS:
                self._slabs = {}
            slab = self._slabs[number] = Slab(self, number)
        return slab

    def tile_record(self, slab: Slab, tile: int) -> Buffer:
        start, end = slab.tile_offsets[tile : tile + 2]
        record = self.source.read(start, end - start)
        if len(record) < end - start:
            raise LpxError("the file is truncated")
        return record

    @property
    def remainder_count(self) -> int:
        """How many chunks hold what the source had beside its samples."""
        slab = self.slab(len(self.codings) - 1)
        self.problems_of(slab)
        return len(slab.remainder_offsets)

    def remainder_piece(self, number: int) -> bytes:
        offset = self.slab(len(self.codings) - 1).remainder_offsets[number]
        return bytes(chunks.read_chunk(self.source, offset, "the kept source")[1])
