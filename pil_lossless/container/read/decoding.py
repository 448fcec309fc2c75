"""Decodes the tiles of a frame, or of many frames, on several threads."""

from bisect import bisect_left
from collections.abc import Callable, Iterator, Sequence
from itertools import groupby
from typing import Any, NamedTuple

import numpy as np

from pil_lossless.aliases import Array, Box, DType
from pil_lossless.container.format.directory import PICTURE
from pil_lossless.container.format.limits import check_pixels
from pil_lossless.container.format.tiles import check_record
from pil_lossless.container.read.reader import LpxFile, Slab, StoredFrame
from pil_lossless.container.read.run_cache import Progress
from pil_lossless.container.read.runs import advance, codec_for, decode_record
from pil_lossless.errors import DecoderError, LpxError, OutOfMemoryError
from pil_lossless.threads import map_in_threads, thread_count

MAX_PREVIEW_LEVEL = 6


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


def _stands_alone(file: LpxFile, slab: Slab) -> bool:
    """Whether it is one frame, which neither needs another nor is needed by one."""
    return file.frame_count == 1 or (slab.coding.depth == 1 and len(file.run_of(slab.number)) == 1)


def deepest_preview(file: LpxFile, frame: StoredFrame) -> int:
    """The highest `level` that `decode_tiles` takes for this frame; 0 if it has no previews."""
    header = frame.header
    codec = codec_for(header)
    if frame.slab.coding != PICTURE or not _stands_alone(file, frame.slab):
        return 0
    if not codec.has_previews() or header.revision != type(codec).revision:
        return 0
    return max(n for n in range(MAX_PREVIEW_LEVEL + 1) if header.grid.is_aligned(1 << n))


def _reduced(box: Box, level: int) -> Box:
    left, top, right, bottom = (-(-edge >> level) for edge in box)
    return left, top, right, bottom


def _allocate(shape: tuple[int, ...], dtype: DType, *, blank: bool = False) -> Array:
    try:
        return np.zeros(shape, dtype) if blank else np.empty(shape, dtype)
    except (MemoryError, ValueError):  # NumPy's ValueError is for sizes beyond the address space
        message = f"there is not enough memory for {shape} samples of {dtype}"
        raise OutOfMemoryError(message) from None


def _overlap(wanted: range, start: int, end: int) -> tuple[slice, slice]:
    """The wanted rows or columns that lie in a tile: counted among the wanted, and in the tile."""
    first, last = bisect_left(wanted, start), bisect_left(wanted, end)
    inside = wanted[first:last]
    return slice(first, last), slice(inside.start - start, inside.stop - start, inside.step)


def _windows(rows: range, columns: range, box: Box) -> list[tuple[slice, slice]]:
    left, top, right, bottom = box
    return list(zip(_overlap(rows, top, bottom), _overlap(columns, left, right), strict=True))


def _visit_tiles(
    frame: StoredFrame,
    tiles: Sequence[int] | None,
    read: Callable[[int], Any],
    threads: int | None,
    go_on: bool,
    use: Callable[[int, Any], None] | None = None,
) -> list[DamagedTile]:
    """Without `tiles`, all of them. Only an error from `read` is damage."""

    def attempt(tile: int) -> DamagedTile | None:
        try:
            content = read(tile)
        except DecoderError:
            raise
        except LpxError as error:
            damage = DamagedTile(frame.number, tile, frame.header.grid.box(tile), str(error))
            if go_on:
                return damage
            raise LpxError(str(damage)) from error
        if use:
            use(tile, content)
        return None

    if tiles is None:
        tiles = range(frame.header.grid.tile_count)
    return [damage for damage in map_in_threads(attempt, tiles, thread_count(threads)) if damage]


def _tile_reader(file: LpxFile, frame: StoredFrame, level: int) -> Callable[[int], Array]:
    slab, codec, cache = frame.slab, codec_for(frame.header), file.decoded
    if cache is None or _stands_alone(file, slab):
        return lambda tile: decode_record(file, slab, codec, tile, None, level)[0]
    run, index = file.run_of(slab.number).start, frame.number - slab.first_frame
    return lambda tile: advance(file, cache.progress(run, tile), slab.number, tile)[index]


def _decode_only_tile(
    file: LpxFile, frame: StoredFrame, receive: Callable[[Array, Box], None], threads: int | None
) -> None:
    """Sharing out the work would take a small picture as long as decoding it."""
    if threads is not None:
        thread_count(threads)
    codec, box = codec_for(frame.header), frame.header.grid.box(0)
    try:
        samples = decode_record(file, frame.slab, codec, 0, None)[0]
    except DecoderError:
        raise
    except LpxError as error:
        raise LpxError(str(DamagedTile(0, 0, box, str(error)))) from error
    receive(samples, box)


def decode_tiles(
    file: LpxFile,
    frame: StoredFrame,
    receive: Callable[[Array, Box], None],
    *,
    tiles: Sequence[int] | None = None,
    threads: int | None = None,
    level: int = 0,
) -> list[DamagedTile]:
    """Hands each tile's samples and box, reduced by `2**level`, to `receive` on its own thread.

    Later frames may be predicted from the samples, so `receive` must not change them.
    """
    if not file.salvage:
        file.check_length()
        if file.frame_count == 1 and len(frame.slab.tile_offsets) == 2 and not level:
            _decode_only_tile(file, frame, receive, threads)
            return []

    def deliver(tile: int, samples: Array) -> None:
        box = frame.header.grid.box(tile)
        receive(samples, _reduced(box, level) if level else box)

    read = _tile_reader(file, frame, level)
    return _visit_tiles(frame, tiles, read, threads, file.salvage, deliver)


def decode_frame(
    file: LpxFile, frame: StoredFrame, *, threads: int | None = None, region: Box | None = None
) -> Decoded:
    """The samples of a frame, or of a region inside it."""
    header, grid = frame.header, frame.header.grid
    region = region or (0, 0, grid.width, grid.height)
    width, height = region[2] - region[0], region[3] - region[1]
    check_pixels(width, height, header.channels, file.max_pixels)
    tiles = grid.tiles_touching(region)
    is_one_tile = grid.box(tiles[0]) == region and not file.salvage
    can_keep = is_one_tile and _stands_alone(file, frame.slab)
    shape = height, width, header.channels
    found = [] if can_keep else [_allocate(shape, header.dtype, blank=file.salvage)]

    def place(samples: Array, box: Box) -> None:
        if can_keep:
            found.append(np.require(samples, header.dtype, ["C", "W"]))
        else:
            in_region, in_tile = _windows(range(*region[1::2]), range(*region[::2]), box)
            found[0][in_region] = samples[in_tile]

    damage = decode_tiles(file, frame, place, tiles=tiles, threads=threads)
    return Decoded(found[0] if header.has_channel_axis else found[0][:, :, 0], damage)


class _Job(NamedTuple):
    """One tile of the wanted frames of one run."""

    wanted: list[tuple[int, Array]]  # each slab, and which of the wanted frames it holds
    tile: int
    box: Box
    cached_run: int | None  # unless all of the run is wanted, a later call may go on with it


def _plan_jobs(
    file: LpxFile, frames: Array, rows: range, columns: range, dtype: DType
) -> Iterator[_Job]:
    region = columns[0], rows[0], columns[-1] + 1, rows[-1] + 1
    slabs = np.searchsorted(file.first_frames, frames, "right") - 1
    numbers, starts = np.unique(slabs, return_index=True)
    held = zip(numbers.tolist(), np.split(np.arange(len(frames)), starts[1:]), strict=True)
    for run, group in groupby(held, lambda pair: file.run_of(pair[0])):
        wanted = list(group)
        header = file.slab(wanted[0][0]).header
        if header.dtype != dtype:
            raise LpxError("file is damaged: its frames differ in their sample type")
        codec_for(header)  # its lack is no damage
        is_whole = sum(len(places) for _, places in wanted) == (
            file.first_frames[run.stop] - file.first_frames[run.start]
        )
        for tile in header.grid.tiles_touching(region):
            box = header.grid.box(tile)
            if all(side.start < side.stop for side in _windows(rows, columns, box)[0]):
                yield _Job(wanted, tile, box, None if is_whole else run.start)


def _decode_job(file: LpxFile, frames: Array, job: _Job) -> Iterator[tuple[slice, Array]]:
    """Slab by slab: which of the wanted frames it holds, and their tile."""
    progress = Progress()
    if file.decoded and job.cached_run is not None:
        progress = file.decoded.progress(job.cached_run, job.tile)
    for slab, places in job.wanted:
        indices: Any = frames[places] - file.first_frames[slab]
        if indices[-1] - indices[0] == len(indices) - 1:
            indices = slice(indices[0], indices[-1] + 1)
        try:
            yield slice(places[0], places[-1] + 1), advance(file, progress, slab, job.tile)[indices]
        except DecoderError:
            raise
        except LpxError as error:
            damage = DamagedTile(int(frames[places[0]]), job.tile, job.box, str(error))
            raise LpxError(str(damage)) from error


def decode_frames(
    file: LpxFile, frames: Array, rows: range, columns: range, like: Slab, threads: int | None
) -> Array:
    """`(frames, rows, columns, channels)`, all ascending, from frames that are all `like` one."""
    dtype = like.header.dtype
    shape = len(frames), len(rows), len(columns), like.header.channels
    jobs = list(_plan_jobs(file, frames, rows, columns, dtype))
    (wanted, _, (left, top, right, bottom), cached_run), *others = jobs
    is_one_record = not others and len(wanted) == 1 and cached_run is None
    if is_one_record and (bottom - top, right - left) == shape[1:3]:
        ((_, samples),) = _decode_job(file, frames, jobs[0])
        return np.require(samples, dtype, ["C", "W"])  # nothing else holds it, so no copy
    whole = _allocate(shape, dtype)

    def work(job: _Job) -> None:
        in_whole, in_tile = _windows(rows, columns, job.box)
        for places, samples in _decode_job(file, frames, job):
            whole[places, *in_whole] = samples[:, *in_tile]

    map_in_threads(work, jobs, thread_count(threads))
    return whole


def find_damage(
    file: LpxFile, frame: StoredFrame, *, decode: bool = True, threads: int | None = None
) -> list[DamagedTile]:
    """Checks every tile without keeping any: by decoding it, or by its stored checksum alone."""

    def check_stored(tile: int) -> None:
        check_record(file.tile_record(frame.slab, tile))

    check = _tile_reader(file, frame, 0) if decode else check_stored
    return _visit_tiles(frame, None, check, threads, go_on=True)
