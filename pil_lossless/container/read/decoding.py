"""The one read of frames, rows and columns, which shares their tiles out to threads."""

import math
from bisect import bisect_left, bisect_right
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from itertools import groupby, pairwise, product
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from pil_lossless.aliases import Array, Box
from pil_lossless.container.format.directory import PICTURE
from pil_lossless.container.format.frame import FrameHeader
from pil_lossless.container.format.limits import check_pixels
from pil_lossless.container.format.tiles import check_record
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


#: Along one axis: the number of a slab, or of a row or column of tiles; which of the wanted frames,
#: rows or columns it holds; and where in it they are.
_Part: TypeAlias = tuple[int, slice, Any]
#: One tile of one run: its number, its slabs, its row and its column.
_Job: TypeAlias = tuple[int, list[_Part], _Part, _Part]


def _cut(wanted: Sequence[int], starts: Sequence[int]) -> list[_Part]:
    """Divides ascending places among the parts that begin at `starts`, whose last ends them."""
    parts, end = [], 0
    while (start := end) < len(wanted):
        number = bisect_right(starts, wanted[start]) - 1
        end = bisect_left(wanted, starts[number + 1], start)
        some, first = wanted[start:end], starts[number]
        inside: Any = slice(some[0] - first, some[-1] + 1 - first, getattr(some, "step", 1))
        if some[-1] - some[0] >= len(some) * inside.step:  # a list with gaps
            inside = np.subtract(some, first)
        parts.append((number, slice(start, end), inside))
    return parts


def _plan(
    file: LpxFile, frames: Sequence[int], rows: range, columns: range, preview: int
) -> Iterator[_Job]:
    for _, group in groupby(_cut(frames, file.first_frames), lambda part: file.run_of(part[0])):
        slabs = list(group)
        header = file.slab(slabs[0][0]).header
        codec_for(header)  # raises here, because a missing codec is no damage
        grid = header.grid
        across, down = -(-grid.tile_width >> preview), -(-grid.tile_height >> preview)
        for row, column in product(
            _cut(rows, range(0, rows.stop + down, down)),
            _cut(columns, range(0, columns.stop + across, across)),
        ):
            yield row[0] * grid.columns + column[0], slabs, row, column


def _slab_ranges(
    file: LpxFile, frames: Sequence[int], rows: range, columns: range
) -> Iterator[tuple[int, int]]:
    """Successive whole frames need all of their slabs, so the headers are fetched with them."""
    first, last = file.slab_of(frames[0]), file.slab_of(frames[-1])
    offsets = file.slab_offsets[first : last + 1]
    is_unbroken = first < last and frames[-1] - frames[0] == len(frames) - 1
    is_short = offsets[-1] - offsets[0] <= _MOST_BYTES_READ_AHEAD
    if is_unbroken and is_short and (len(columns), len(rows)) == file.slab(first).header.grid[:2]:
        yield from pairwise(offsets)


def _record_ranges(file: LpxFile, jobs: list[_Job]) -> Iterator[tuple[int, int]]:
    for number, tile in sorted((slab[0], tile) for tile, slabs, _, _ in jobs for slab in slabs):
        with suppress(LpxError, IndexError):  # decoding will say what is damaged
            offsets = file.slab(number).tile_offsets
            yield offsets[tile], offsets[tile + 1]


def _damage(error: LpxError, file: LpxFile, frame: int, slab: int, tile: int) -> DamagedTile:
    if isinstance(error, DecoderError):
        raise error
    damage = DamagedTile(frame, tile, file.slab(slab).header.grid.box(tile), str(error))
    if not file.salvage:
        raise LpxError(str(damage)) from error
    return damage


def read(
    file: LpxFile,
    frames: Sequence[int],
    rows: range,
    columns: range,
    sink: Sink,
    threads: int | None = None,
    preview: int = 0,
) -> list[DamagedTile]:
    """Hands the samples to `sink` a tile at a time. Frames, rows and columns must ascend.

    With a `preview`, rows and columns count in a frame that is reduced by `2**preview`. If the
    file is being salvaged, damaged tiles are left out and returned.
    """
    if threads is not None:
        thread_count(threads)  # refuses a bad one
    height, width = len(rows), len(columns)
    if file.frame_count == 1 and (slab := file.slab(0)).header.grid == (width, height) * 2:
        # All of a lone tile is wanted. An icon takes less time to decode than to plan for.
        codec = codec_for(slab.header)
        try:
            samples = decode_record(file, slab, codec, 0, None)
        except LpxError as error:
            return [_damage(error, file, 0, 0, 0)]
        sink((slice(0, 1), slice(0, height), slice(0, width)), samples)
        return []

    def work(job: _Job) -> DamagedTile | None:
        tile, slabs, (_, to_rows, from_rows), (_, to_columns, from_columns) = job
        run, count = file.run_of(slabs[0][0]), slabs[-1][1].stop - slabs[0][1].start
        # Unless all of the run is wanted, a later read may go on with it.
        is_all = count == file.first_frames[run.stop] - file.first_frames[run.start]
        cursor = RunCursor() if is_all else None
        for slab, to_frames, from_frames in slabs:
            try:
                if cursor:
                    samples = advance(file, cursor, slab, tile, preview)
                else:
                    samples = advance_cached(file, slab, tile)
            except LpxError as error:
                return _damage(error, file, frames[to_frames.start], slabs[0][0], tile)
            part = samples[from_frames, from_rows, from_columns]
            if not is_all or len(slabs) > 1 or part.size < samples.size:
                part.flags.writeable = False
            sink((to_frames, to_rows, to_columns), part)
            del samples, part  # frees the slab before the next one is decoded
        return None

    file.source.expect(_slab_ranges(file, frames, rows, columns))
    jobs = list(_plan(file, frames, rows, columns, preview))
    file.source.expect(_record_ranges(file, jobs))
    found = map_in_threads(work, jobs, thread_count(threads) if len(jobs) > 1 else 1)
    return [tile for tile in found if tile]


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

    def whole() -> Array:
        try:
            if not result:  # if several threads get here, all go on with the first one's array
                result.append((np.zeros if file.salvage else np.empty)(shape, dtype))
        except (MemoryError, ValueError):  # the latter is for sizes beyond the address space
            message = f"there is not enough memory for {shape} samples of {dtype}"
            raise OutOfMemoryError(message) from None
        return result[0]

    def sink(place: Selection, samples: Array) -> None:
        if (samples.dtype.kind, samples.itemsize) != (dtype.kind, dtype.itemsize):
            raise LpxError("file is damaged: its frames differ in their sample type")
        if samples.shape == shape and samples.flags.writeable:
            result.append(np.ascontiguousarray(samples, dtype))  # which seldom needs a copy
        else:
            whole()[place] = samples

    damage = read(file, frames, rows, columns, sink, threads)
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
    """Decodes every tile of a file that is being salvaged, and keeps none."""
    rows, columns = map(range, frame.header.shape[:2])
    return read(file, [frame.number], rows, columns, lambda *_: None, threads)


def check_records(file: LpxFile, slab: Slab) -> None:
    """Checks every tile's checksum, without decoding it."""
    for tile in range(slab.header.grid.tile_count):
        try:
            check_record(file.tile_record(slab, tile))
        except LpxError as error:
            _damage(error, file, slab.first_frame, slab.number, tile)


def deepest_preview(file: LpxFile, frame: StoredFrame) -> int:
    """The highest `preview` that `read` takes for this frame; 0 if it has no previews."""
    header, codec = frame.header, codec_for(frame.header)
    if frame.slab.coding != PICTURE or len(file.run_of(frame.slab.number)) > 1:
        return 0
    if not codec.has_previews() or header.revision != type(codec).revision:
        return 0
    width, height, across, down = header.grid
    # Every tile must start at a whole pixel of the preview.
    step = math.gcd(across % width, down % height, 1 << _DEEPEST_PREVIEW)
    return step.bit_length() - 1
