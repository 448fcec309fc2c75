"""The one read of frames, rows and columns, which shares their tiles out to threads."""

import threading
from bisect import bisect_left
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from itertools import groupby, pairwise
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from pil_lossless.aliases import Array, Box, DType
from pil_lossless.container.format.chunks import has_sound_crc
from pil_lossless.container.format.directory import PICTURE
from pil_lossless.container.format.frame import FrameHeader
from pil_lossless.container.format.grid import TileGrid
from pil_lossless.container.format.limits import check_pixels
from pil_lossless.container.format.tiles import BAD_CHECKSUM
from pil_lossless.container.read.cache import RunCursor
from pil_lossless.container.read.reader import LpxFile, Slab, StoredFrame
from pil_lossless.container.read.runs import advance, advance_cached, codec_for, decode_record
from pil_lossless.errors import DecoderError, LpxError, OutOfMemoryError
from pil_lossless.threads import map_in_threads, thread_count

#: Some of the wanted frames, rows and columns, counted among the wanted.
Selection: TypeAlias = tuple[slice, slice, slice]
#: Takes `(frames, rows, columns, channels)` on any thread. It may keep them if they are writable.
Sink: TypeAlias = Callable[[Selection, Array], None]

_DEEPEST_PREVIEW = 6
_MOST_BYTES_READ_AHEAD = 1 << 25


class DamagedTile(NamedTuple):
    frame: int
    tile: int
    box: Box
    problem: str

    def __str__(self) -> str:
        return f"tile {self.tile} {self.box} of frame {self.frame} is damaged: {self.problem}"


class Decoded(NamedTuple):
    samples: Array
    damage: list[DamagedTile]  # empty unless salvaging; these tiles are zeros


class _Job(NamedTuple):
    """One tile of the wanted frames of one run."""

    slabs: list[tuple[int, slice]]  # each number, and which of the wanted frames that slab holds
    tile: int
    box: Box
    is_cached: bool  # unless all of the run is wanted, a later read may go on with it


def _overlap(wanted: range, start: int, end: int) -> tuple[slice, slice]:
    """The wanted rows or columns that lie in a tile: counted among the wanted, and in the tile."""
    first, last = bisect_left(wanted, start), bisect_left(wanted, end)
    inside = wanted[first:last]
    return slice(first, last), slice(inside.start - start, inside.stop - start, inside.step)


def _by_slab(file: LpxFile, frames: Sequence[int]) -> Iterator[tuple[int, slice]]:
    end = 0
    while (start := end) < len(frames):
        slab = file.slab_of(frames[start])
        end = bisect_left(frames, file.first_frames[slab + 1], start)
        yield slab, slice(start, end)


def _plan(
    file: LpxFile, frames: Sequence[int], rows: range, columns: range, preview: int
) -> Iterator[_Job]:
    region = columns[0], rows[0], columns[-1] + 1, rows[-1] + 1
    for run, group in groupby(_by_slab(file, frames), lambda pair: file.run_of(pair[0])):
        slabs = list(group)
        header = file.slab(slabs[0][0]).header
        codec_for(header)  # raises here, because a missing codec is no damage
        count = slabs[-1][1].stop - slabs[0][1].start
        is_cached = count < file.first_frames[run.stop] - file.first_frames[run.start]
        grid = TileGrid(*(-(-side >> preview) for side in header.grid)) if preview else header.grid
        for tile in grid.tiles_touching(region):
            left, top, right, bottom = box = grid.box(tile)
            hits = _overlap(rows, top, bottom)[0], _overlap(columns, left, right)[0]
            if all(hit.start < hit.stop for hit in hits):  # long steps skip tiles
                yield _Job(slabs, tile, box, is_cached)


def _expect_slabs(file: LpxFile, frames: Sequence[int], rows: range, columns: range) -> None:
    """Successive whole frames need all of their slabs, so the headers are fetched with them."""
    first, last = file.slab_of(frames[0]), file.slab_of(frames[-1])
    offsets = file.slab_offsets[first : last + 1]
    is_unbroken = first < last and frames[-1] - frames[0] == len(frames) - 1
    is_short = offsets[-1] - offsets[0] <= _MOST_BYTES_READ_AHEAD
    if is_unbroken and is_short and (len(columns), len(rows)) == file.slab(first).header.grid[:2]:
        file.source.expect(pairwise(offsets))


def _record_ranges(file: LpxFile, jobs: list[_Job]) -> Iterator[tuple[int, int]]:
    for number, tile in sorted((number, job.tile) for job in jobs for number, _ in job.slabs):
        with suppress(LpxError, IndexError):  # decoding will say what is damaged
            offsets = file.slab(number).tile_offsets
            yield offsets[tile], offsets[tile + 1]


def _damage(error: LpxError, frame: int, tile: int, box: Box, salvage: bool) -> DamagedTile:
    if isinstance(error, DecoderError):
        raise error
    damage = DamagedTile(frame, tile, box, str(error))
    if not salvage:
        raise LpxError(str(damage)) from error
    return damage


def read(
    file: LpxFile,
    frames: Sequence[int],
    rows: range,
    columns: range,
    sink: Sink,
    threads: int | None = None,
    *,
    preview: int = 0,
    salvage: bool = False,
) -> list[DamagedTile]:
    """Hands the samples to `sink` a tile at a time. Frames, rows and columns must ascend.

    With a `preview`, rows and columns count in a frame that is reduced by `2**preview`. With
    `salvage`, damaged tiles are left out and returned.
    """
    if threads is not None:
        thread_count(threads)  # refuses a bad one
    if file.frame_count == 1:
        slab = file.slab(0)
        grid = slab.header.grid
        if grid == (len(columns), len(rows)) * 2 and not preview:
            # All of a lone tile is wanted. An icon takes less time to decode than to plan for.
            codec = codec_for(slab.header)
            try:
                samples = decode_record(file, slab, codec, 0, None)
            except LpxError as error:
                return [_damage(error, 0, 0, grid.box(0), salvage)]
            sink((slice(0, 1), slice(0, grid.height), slice(0, grid.width)), samples)
            return []

    def work(job: _Job) -> list[DamagedTile]:
        left, top, right, bottom = job.box
        to_rows, from_rows = _overlap(rows, top, bottom)
        to_columns, from_columns = _overlap(columns, left, right)
        cursor = RunCursor()
        for slab, to_frames in job.slabs:
            wanted = frames[to_frames]
            try:
                if job.is_cached:
                    samples = advance_cached(file, slab, job.tile)
                else:
                    samples = advance(file, cursor, slab, job.tile, preview)
            except LpxError as error:
                return [_damage(error, wanted[0], job.tile, job.box, salvage)]
            first = file.first_frames[slab]
            picks: Any = slice(wanted[0] - first, wanted[-1] - first + 1)
            if picks.stop - picks.start > len(wanted):
                picks = np.subtract(wanted, first)
            part = samples[picks, from_rows, from_columns]
            if job.is_cached or len(job.slabs) > 1 or part.size < samples.size:
                part.flags.writeable = False
            sink((to_frames, to_rows, to_columns), part)
            del samples, part  # frees the slab before the next one is decoded
        return []

    _expect_slabs(file, frames, rows, columns)
    jobs = list(_plan(file, frames, rows, columns, preview))
    file.source.expect(_record_ranges(file, jobs))
    return [tile for found in map_in_threads(work, jobs, thread_count(threads)) for tile in found]


def _allocate(shape: tuple[int, ...], dtype: DType, *, blank: bool) -> Array:
    try:
        return np.zeros(shape, dtype) if blank else np.empty(shape, dtype)
    except (MemoryError, ValueError):  # NumPy's ValueError is for sizes beyond the address space
        message = f"there is not enough memory for {shape} samples of {dtype}"
        raise OutOfMemoryError(message) from None


def read_array(
    file: LpxFile,
    frames: Sequence[int],
    rows: range,
    columns: range,
    like: FrameHeader,
    threads: int | None,
) -> Decoded:
    """`(frames, rows, columns, channels)`, from frames with the type and channels of `like`."""
    check_pixels(len(columns), len(rows), like.channels, file.max_pixels)
    shape, dtype = (len(frames), len(rows), len(columns), like.channels), like.dtype
    result: list[Array] = []
    lock = threading.Lock()

    def whole() -> Array:
        with lock:
            if not result:
                result.append(_allocate(shape, dtype, blank=file.salvage))
        return result[0]

    def sink(place: Selection, samples: Array) -> None:
        if (samples.dtype.kind, samples.itemsize) != (dtype.kind, dtype.itemsize):
            raise LpxError("file is damaged: its frames differ in their sample type")
        if samples.shape == shape and samples.flags.writeable:
            result.append(np.ascontiguousarray(samples, dtype))  # which seldom needs a copy
        else:
            whole()[place] = samples

    damage = read(file, frames, rows, columns, sink, threads, salvage=file.salvage)
    return Decoded(whole(), damage)


def decode_frame(
    file: LpxFile, frame: StoredFrame, *, threads: int | None = None, region: Box | None = None
) -> Decoded:
    """The samples of a frame, or of a region inside it."""
    if not file.salvage:
        file.check_length()
    header = frame.header
    left, top, right, bottom = region or (0, 0, header.grid.width, header.grid.height)
    rows, columns = range(top, bottom), range(left, right)
    samples, damage = read_array(file, [frame.number], rows, columns, header, threads)
    return Decoded(samples[0] if header.has_channel_axis else samples[0, :, :, 0], damage)


def find_damage(
    file: LpxFile, frame: StoredFrame, *, threads: int | None = None
) -> list[DamagedTile]:
    """Decodes every tile, and keeps none."""
    rows, columns = map(range, frame.header.shape[:2])
    return read(file, [frame.number], rows, columns, lambda *_: None, threads, salvage=True)


def check_records(file: LpxFile, slab: Slab) -> None:
    """Checks every tile's checksum, without decoding it."""
    for tile in range(slab.header.grid.tile_count):
        if not has_sound_crc(file.tile_record(slab, tile)):
            box = slab.header.grid.box(tile)
            raise LpxError(str(DamagedTile(slab.first_frame, tile, box, BAD_CHECKSUM)))


def deepest_preview(file: LpxFile, frame: StoredFrame) -> int:
    """The highest `preview` that `read` takes for this frame; 0 if it has no previews."""
    header, codec = frame.header, codec_for(frame.header)
    if frame.slab.coding != PICTURE or len(file.run_of(frame.slab.number)) > 1:
        return 0
    if not codec.has_previews() or header.revision != type(codec).revision:
        return 0
    return max(n for n in range(_DEEPEST_PREVIEW + 1) if header.grid.is_aligned(1 << n))
