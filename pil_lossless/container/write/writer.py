"""The one write, which turns frames into the bytes of a file."""

import io
import os
from collections.abc import Callable, Iterable, Iterator
from contextlib import closing
from typing import IO, TYPE_CHECKING, Any, NamedTuple

import numpy as np

from pil_lossless.aliases import Array, Buffer
from pil_lossless.container.format import chunks
from pil_lossless.container.format.axes import Stack
from pil_lossless.container.format.directory import PICTURE, Coding, Directory
from pil_lossless.container.format.frame import Frame, FrameHeader, Palette, check_array, check_form
from pil_lossless.container.format.grid import plan_grid
from pil_lossless.container.format.metadata import MetadataPacker, metadata_chunk
from pil_lossless.container.format.references import MOST_CHANNELS
from pil_lossless.container.format.tiles import Record, encode_tile
from pil_lossless.container.write.planning import PlannedSlab, SlabPlanner
from pil_lossless.container.write.settings import Settings
from pil_lossless.container.write.spool import Piece, Spool
from pil_lossless.threads import map_in_threads

if TYPE_CHECKING:
    from pil_lossless.container.read.reader import LpxFile

__all__ = ["Settings", "encode_file", "encode_stack", "frames_of_stack", "write_file"]

# Slabs wait for each other, up to this many bytes of samples, until each thread has enough tiles.
_WAITING_BYTES = 1 << 26
_TILES_PER_THREAD = 2
_SMALL_SAMPLES = 1 << 20
_COPY_BYTES = 1 << 20


class _Tile(NamedTuple):
    slab: PlannedSlab
    number: int
    rows: Array  # of the slab's frames
    top: int  # the first of those rows


def _start(directory: Directory) -> bytes:
    return chunks.SIGNATURE + chunks.pack_chunk(chunks.DIRECTORY, directory.pack())


def _head(
    header: FrameHeader, lengths: list[int], palette: Palette | None, entries: list[bytes]
) -> bytes:
    """The chunks in front of a slab's tiles."""
    head = chunks.pack_chunk(chunks.FRAME, header.pack(lengths))
    if palette is not None:
        head += chunks.pack_chunk(chunks.PALETTE, palette.pack())
    return head + metadata_chunk(entries) if any(entries) else head


class _Body:
    """The slabs of a file, coded. The directory that goes before them is known only at the end."""

    def __init__(self, settings: Settings, spool: Spool) -> None:
        self._settings, self._spool = settings, spool
        self.pieces: list[Piece] = []
        self.lengths: list[int] = []
        self.codings: list[Coding] = []
        self.version = 1
        self._last_tiles = 0  # how many of the pieces are the last slab's tiles

    def copy_slabs(self, old: "LpxFile") -> None:
        old.check_length(exactly=True)
        if old.remainder_count:
            raise ValueError("cannot append to a file that keeps its source, which would be lost")
        for offset in range(old.slab_offsets[0], old.source.size, _COPY_BYTES):
            self.pieces.append(self._spool.add(old.source.read(offset, _COPY_BYTES)))
        self.version, self.codings = old.version, [*old.codings]
        self.lengths = np.diff(old.slab_offsets).tolist()

    def add_slabs(self, slabs: Iterable[PlannedSlab]) -> None:
        threads = self._settings.threads
        waiting: list[_Tile] = []
        waiting_bytes = 0
        for slab in slabs:
            if not isinstance(slab.samples, np.ndarray):
                self._add_tiles(waiting)
                self._add_slab(slab, self._encode_bands(slab))
                continue
            waiting += [_Tile(slab, n, slab.samples, 0) for n in range(slab.header.grid.tile_count)]
            waiting_bytes += slab.samples.nbytes
            del slab  # or it would stay in memory while the next one is gathered
            has_enough = threads == 1 or len(waiting) >= _TILES_PER_THREAD * threads
            if has_enough or waiting_bytes >= _WAITING_BYTES:
                self._add_tiles(waiting)
                waiting_bytes = 0
        self._add_tiles(waiting)

    def add_remainder(self, remainder: Iterable[bytes]) -> None:
        for piece in remainder:
            chunk = chunks.pack_chunk(chunks.REMAINDER, piece)
            self.pieces.insert(-self._last_tiles, self._spool.add(chunk))
            self.lengths[-1] += len(chunk)

    def _encode(self, tile: _Tile) -> Record:
        slab, number, rows, first_row = tile
        left, top, right, bottom = slab.header.grid.box(number)
        samples = rows[:, top - first_row : bottom - first_row, left:right]
        earlier = samples[:0] if slab.coding.is_sliced else None
        if slab.earlier is not None:
            earlier = slab.earlier[:, top:bottom, left:right]
        frames = range(slab.first_frame, slab.first_frame + slab.coding.depth)
        seed = slab.header.hash_seed(number, None if slab.coding == PICTURE else frames)
        return encode_tile(samples, earlier, self._settings.codec, seed)

    def _add_tiles(self, tiles: list[_Tile]) -> None:
        """Codes all the tiles of some slabs, and empties the list."""
        records = map_in_threads(self._encode, tiles, self._settings.threads)
        for start, (slab, number, _, _) in enumerate(tiles):
            if number == 0:
                self._add_slab(slab, records[start : start + slab.header.grid.tile_count])
        tiles.clear()

    def _encode_bands(self, slab: PlannedSlab) -> Iterator[Record]:
        grid, bottom = slab.header.grid, 0
        for rows in slab.samples:
            top, bottom = bottom, bottom + rows.shape[1]
            numbers = grid.tiles_touching((0, top, grid.width, bottom))
            tiles = [_Tile(slab, number, rows, top) for number in numbers]
            yield from map_in_threads(self._encode, tiles, self._settings.threads)
            del rows, tiles  # frees them before the next are read

    def _add_slab(self, slab: PlannedSlab, records: Iterable[Record]) -> None:
        lengths, tiles = [], []
        for data, version in records:
            lengths.append(len(data))
            tiles.append(self._spool.add(data))
            self.version = max(self.version, version)
        head = _head(slab.header, lengths, slab.palette, slab.entries)
        self.pieces += [self._spool.add(head), *tiles]
        self._last_tiles = len(tiles)
        self.lengths.append(len(head) + sum(lengths))
        self.codings.append(slab.coding)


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
    record, version = encode_tile(image[None], None, codec, header.hash_seed(0, None))
    head = _head(header, [len(record)], frame.palette, [entries])
    return [_start(Directory(version, None, [len(head) + len(record)], [PICTURE])) + head, record]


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


def write_file(
    file: IO[bytes],
    frames: Iterable[Frame],
    settings: Settings,
    *,
    stack: Stack | None = None,
    whole: Array | None = None,
    old: "LpxFile | None" = None,
    remainder: Callable[[], Iterable[bytes]] | None = None,
    spool_folder: str | os.PathLike[str] | None = None,
) -> None:
    """Holds only a few frames in memory, and writes nothing until all of them are coded.

    `whole` has the frames' samples along its first axis, which saves a copy. The slabs of `old`
    come first, as they are, and `file` may hold `old` itself. `remainder` is called after the last
    frame, and each of its pieces becomes a chunk.
    """
    is_picture = isinstance(frames, list) and len(frames) == 1 and not (stack or old or remainder)
    if is_picture and (pieces := _lone_tile(next(iter(frames)), settings)):
        _write_all(file, pieces)
        return
    if spool_folder is None and isinstance(name := getattr(file, "name", None), str):
        spool_folder = os.path.dirname(name) or os.curdir
    with closing(Spool(spool_folder, in_memory=isinstance(file, io.BytesIO))) as spool:
        body, planner = _Body(settings, spool), SlabPlanner(settings, stack, whole, old)
        if old:
            body.copy_slabs(old)
        body.add_slabs(planner.slabs(frames))
        if remainder:
            body.add_remainder(remainder())
        start = _start(Directory(body.version, planner.stack, body.lengths, body.codings))
        if old:
            _make_room(file, len(start) + sum(body.lengths))
        _write_all(file, spool.read([start, *body.pieces]))


def encode_file(frames: Iterable[Frame], settings: Settings, **keywords: Any) -> bytes:
    write_file(file := io.BytesIO(), frames, settings, **keywords)
    return file.getvalue()


def frames_of_stack(array: Array, stack: Stack) -> Iterator[Array]:
    check_array(array)
    check_form(array.dtype, stack.frame_shape)
    ordered = stack.in_frame_order(np.asarray(array))
    return map(ordered.__getitem__, np.ndindex(stack.counts))


def encode_stack(
    array: Array, stack: Stack, settings: Settings, metadata: dict[Any, Any] | None = None
) -> bytes:
    frames = (Frame(samples, metadata=metadata or {}) for samples in frames_of_stack(array, stack))
    ordered = stack.in_frame_order(np.asarray(array))
    is_list = len(stack.counts) == 1 or ordered.flags.c_contiguous  # else reshaping would copy it
    whole = ordered.reshape(-1, *stack.frame_shape) if is_list else None
    return encode_file(frames, settings, stack=stack, whole=whole)
