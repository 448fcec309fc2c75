"""The one write, which turns frames into the bytes of a file."""

import io
import os
from collections.abc import Callable, Iterable, Iterator
from contextlib import closing
from itertools import groupby
from operator import itemgetter
from typing import IO, TYPE_CHECKING, Any

import numpy as np

from pil_lossless.aliases import Array, Buffer
from pil_lossless.container.format import chunks
from pil_lossless.container.format.axes import Stack
from pil_lossless.container.format.directory import PICTURE, Directory
from pil_lossless.container.format.frame import Frame, FrameHeader, Palette, check_form
from pil_lossless.container.format.grid import plan_grid
from pil_lossless.container.format.metadata import MetadataPacker, metadata_chunk
from pil_lossless.container.format.references import MOST_CHANNELS
from pil_lossless.container.format.tiles import Record, encode_tile
from pil_lossless.container.write.planning import PlannedSlab, PlannedTile, SlabPlanner
from pil_lossless.container.write.settings import Settings
from pil_lossless.container.write.spool import Piece, Spool
from pil_lossless.threads import map_in_threads

if TYPE_CHECKING:
    from pil_lossless.container.read.reader import LpxFile

__all__ = ["Settings", "encode_file", "encode_stack", "frames_of_stack", "write_file"]

# Tiles wait for each other, up to this many bytes of samples, until each thread has enough.
_WAITING_BYTES = 1 << 26
_TILES_PER_THREAD = 2
_SMALL_SAMPLES = 1 << 20
_COPY_BYTES = 1 << 20


def _head(
    header: FrameHeader, lengths: list[int], palette: Palette | None, entries: list[bytes]
) -> bytes:
    """The chunks in front of a slab's tiles."""
    head = chunks.pack_chunk(chunks.FRAME, header.pack(lengths))
    if palette is not None:
        head += chunks.pack_chunk(chunks.PALETTE, palette.pack())
    return head + metadata_chunk(entries) if any(entries) else head


def _encode_tiles(
    groups: Iterable[list[PlannedTile]], settings: Settings
) -> Iterator[tuple[PlannedSlab, Record]]:
    def encode(tile: PlannedTile) -> tuple[PlannedSlab, Record]:
        return tile.slab, encode_tile(tile.samples, tile.earlier, settings.codec, tile.hash_seed)

    threads = settings.threads
    waiting: list[PlannedTile] = []
    for tiles in groups:
        waiting += tiles
        del tiles  # or their samples would stay in memory while the next are gathered
        has_enough = threads == 1 or len(waiting) >= _TILES_PER_THREAD * threads
        if has_enough or sum(tile.samples.nbytes for tile in waiting) >= _WAITING_BYTES:
            yield from map_in_threads(encode, waiting, threads)
            waiting = []
    yield from map_in_threads(encode, waiting, threads)


def _lone_tile(frame: Frame, settings: Settings) -> list[Buffer] | None:
    """The file of a small picture, which takes less time to code than to plan for."""
    samples, codec = frame.samples, settings.codec
    if type(samples) is not np.ndarray or samples.size > _SMALL_SAMPLES:
        return None
    check_form(samples.dtype, samples.shape)
    image = samples if samples.ndim == 3 else samples[:, :, None]
    grid = plan_grid(image, codec, settings.tile) if image.shape[2] <= MOST_CHANNELS else None
    if grid is None or grid.tile_count > 1:
        return None
    header = FrameHeader.of(frame, grid, codec)
    entries = MetadataPacker().pack(frame.metadata) if frame.metadata else b""
    record, version = encode_tile(image[None], None, codec, header.hash_seed(0))
    head = _head(header, [len(record)], frame.palette, [entries])
    return [Directory(version, None, [len(head) + len(record)], [PICTURE]).pack() + head, record]


def _write_all(file: IO[bytes], pieces: Iterable[Buffer]) -> None:
    for piece in pieces:
        # An unbuffered file may take only a part.
        while piece and (written := file.write(piece)) is not None and written < len(piece):
            piece = piece[written:]
    if hasattr(file, "flush"):
        file.flush()


def _make_room(file: IO[bytes], length: int) -> None:
    """A full disk must show before any old byte is overwritten."""
    file.seek(0, os.SEEK_END)
    if size := file.tell():
        try:
            room = range(length - size, 0, -_COPY_BYTES)
            _write_all(file, (bytes(min(left, _COPY_BYTES)) for left in room))
        except BaseException:
            file.truncate(size)
            raise
    file.seek(0)


def _appended_stack(old: "LpxFile", stack: Stack | None) -> Stack | None:
    """Checks that frames can be added to the file, and gives its stack, which then has no end."""
    if stack and (old.stack is None or old.stack.axes != stack.axes):
        raise ValueError(f"cannot append with axes={stack.axes!r}: the file lacks them")
    if old.stack and len(old.stack.counts) != 1:
        raise ValueError(f"cannot append to a file with the axes {old.stack.axes!r}")
    old.check_length(exactly=True)
    if old.remainder_count:
        raise ValueError("cannot append to a file that keeps its source, which would be lost")
    return old.stack and old.stack.with_frames(0)


def write_file(
    file: IO[bytes],
    frames: Iterable[Frame],
    settings: Settings,
    *,
    stack: Stack | None = None,
    whole: Array | None = None,
    old: "LpxFile | None" = None,
    remainder: Callable[[], Iterable[bytes]] | None = None,
) -> None:
    """Holds only a few frames in memory, and writes nothing until all of them are coded.

    `whole` has the frames' samples along its first axis, which saves a copy. The slabs of `old`
    come first, as they are, and `file` may hold `old` itself. `remainder` is called after the last
    frame, and each of its pieces becomes a chunk.
    """
    is_picture = isinstance(frames, list) and len(frames) == 1 and not (stack or old or remainder)
    if is_picture and (lone := _lone_tile(next(iter(frames)), settings)):
        _write_all(file, lone)
        return
    with closing(Spool(file)) as spool:
        pieces: list[Piece] = []
        version, lengths, codings = 1, [], []
        if old:
            stack, version, codings = _appended_stack(old, stack), old.version, [*old.codings]
            lengths = np.diff(old.slab_offsets).tolist()
            for offset in range(old.slab_offsets[0], old.source.size, _COPY_BYTES):
                pieces.append(spool.add(old.source.read(offset, _COPY_BYTES)))
        planned = SlabPlanner(settings, stack, whole, old).tiles(frames)
        for slab, records in groupby(_encode_tiles(planned, settings), itemgetter(0)):
            tiles = []
            for _, record in records:
                tiles.append(spool.add(record.data))
                version = max(version, record.version)
            head = _head(slab.header, [*map(len, tiles)], slab.palette, slab.entries)
            pieces += spool.add(head), *tiles
            lengths.append(len(head) + sum(map(len, tiles)))
            codings.append(slab.coding)
        for piece in remainder() if remainder else ():
            chunk = chunks.pack_chunk(chunks.REMAINDER, piece)
            pieces.insert(-len(tiles), spool.add(chunk))  # in front of the last slab's tiles
            lengths[-1] += len(chunk)
        if stack and not stack.frame_count:
            stack = stack.with_frames(sum(coding.depth for coding in codings))
        start = Directory(version, stack, lengths, codings).pack()
        if old:
            _make_room(file, len(start) + sum(lengths))
        _write_all(file, spool.read([start, *pieces]))


def encode_file(frames: Iterable[Frame], settings: Settings, **keywords: Any) -> bytes:
    write_file(file := io.BytesIO(), frames, settings, **keywords)
    return file.getvalue()


def frames_of_stack(array: Array, stack: Stack) -> Iterator[Array]:
    return map(stack.in_frame_order(np.asarray(array)).__getitem__, np.ndindex(stack.counts))


def encode_stack(
    array: Array, stack: Stack, settings: Settings, metadata: dict[Any, Any] | None = None
) -> bytes:
    frames = (Frame(samples, metadata=metadata or {}) for samples in frames_of_stack(array, stack))
    ordered = stack.in_frame_order(np.asarray(array))
    is_list = len(stack.counts) == 1 or ordered.flags.c_contiguous  # else reshaping would copy it
    whole = ordered.reshape(-1, *stack.frame_shape) if is_list else None
    return encode_file(frames, settings, stack=stack, whole=whole)
