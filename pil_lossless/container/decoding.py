"""Decodes a frame's tiles, on several threads."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from pil_lossless.aliases import Array, Box, DType, Shape
from pil_lossless.codecs.base import Codec
from pil_lossless.codecs.registry import ENTRY_POINT_GROUP, find_codec
from pil_lossless.container.chunks import UPGRADE_ADVICE
from pil_lossless.container.frame import FrameHeader
from pil_lossless.container.limits import check_pixels
from pil_lossless.container.reader import LpxFile, StoredFrame
from pil_lossless.container.tiles import TileDecoder, check_record
from pil_lossless.errors import LimitError, LpxError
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


def codec_for(header: FrameHeader) -> Codec:
    codec = find_codec(header.method)
    if codec is None:
        raise LpxError(
            f"the method {header.method!r} is not installed: install or import the package that "
            f"registers it (entry-point group {ENTRY_POINT_GROUP}), or {UPGRADE_ADVICE}"
        )
    if header.revision > codec.revision:
        raise LpxError(
            f"the file uses revision {header.revision} of {header.method}, and the installed one "
            f"is {codec.revision}; install a newer {codec.__module__.partition('.')[0]}"
        )
    return codec()


def deepest_preview(header: FrameHeader) -> int:
    """The highest `level` that `decode_tiles` takes for this frame; 0 if it has no previews."""
    codec = codec_for(header)
    if not codec.has_previews() or header.revision != codec.revision:
        return 0
    return max(n for n in range(MAX_PREVIEW_LEVEL + 1) if header.grid.is_aligned(1 << n))


def _shape(box: Box, channels: int) -> Shape:
    left, top, right, bottom = box
    return bottom - top, right - left, channels


def _reduced(box: Box, level: int) -> Box:
    left, top, right, bottom = (-(-edge >> level) for edge in box)
    return left, top, right, bottom


def _allocate(shape: Shape, dtype: DType) -> Array:
    try:
        return np.zeros(shape, dtype)
    except (MemoryError, ValueError):  # NumPy's ValueError is for sizes beyond the address space
        raise LimitError(f"there is not enough memory for {shape} samples of {dtype}") from None


def _paste(canvas: Array, region: Box, samples: Array, box: Box) -> None:
    left, top = max(region[0], box[0]), max(region[1], box[1])
    right, bottom = min(region[2], box[2]), min(region[3], box[3])

    def window(origin: Box) -> tuple[slice, slice]:
        x, y = origin[:2]
        return slice(top - y, bottom - y), slice(left - x, right - x)

    canvas[window(region)] = samples[window(box)]


def _visit_tiles(
    frame: StoredFrame,
    tiles: Sequence[int] | None,
    read: Callable[[int], Any],
    threads: int,
    go_on: bool,
    use: Callable[[int, Any], None] | None = None,
) -> list[DamagedTile]:
    """Without `tiles`, all of them. Only an error from `read` is damage."""

    def attempt(tile: int) -> DamagedTile | None:
        try:
            content = read(tile)
        except LpxError as error:
            damage = DamagedTile(frame.number, tile, frame.header.grid.box(tile), str(error))
            if go_on:
                return damage
            raise LpxError(str(damage)) from error
        if use:
            use(tile, content)
        return None

    if tiles is None:
        tiles = range(frame.header.grid.count)
    return [damage for damage in map_in_threads(attempt, tiles, threads) if damage]


def _tile_reader(file: LpxFile, frame: StoredFrame, level: int) -> Callable[[int], Array]:
    header = frame.header
    native = np.dtype(header.dtype.name)
    decoder = TileDecoder(codec_for(header), header.revision, native, level)

    def read(tile: int) -> Array:
        shape = _shape(header.grid.box(tile), header.channels)
        return decoder.decode(file.tile_record(frame, tile), shape, header.hash_seed(tile))

    return read


def decode_tiles(
    file: LpxFile,
    frame: StoredFrame,
    receive: Callable[[Array, Box], None],
    *,
    tiles: Sequence[int] | None = None,
    threads: int | None = None,
    level: int = 0,
) -> list[DamagedTile]:
    """Hands each tile's samples and box, reduced by `2**level`, to `receive` on its own thread."""
    if not file.salvage:
        file.check_length()

    def deliver(tile: int, samples: Array) -> None:
        receive(samples, _reduced(frame.header.grid.box(tile), level))

    read = _tile_reader(file, frame, level)
    return _visit_tiles(frame, tiles, read, thread_count(threads), file.salvage, deliver)


def decode_frame(
    file: LpxFile, frame: StoredFrame, *, threads: int | None = None, region: Box | None = None
) -> Decoded:
    """The samples of a frame, or of a region inside it."""
    header, grid = frame.header, frame.header.grid
    region = region or (0, 0, grid.width, grid.height)
    height, width, channels = shape = _shape(region, header.channels)
    check_pixels(width, height, channels)
    tiles = grid.tiles_touching(region)
    is_one_tile = grid.box(tiles[0]) == region and not file.salvage
    found = [] if is_one_tile else [_allocate(shape, header.dtype)]

    def place(samples: Array, box: Box) -> None:
        if is_one_tile:
            found.append(np.require(samples, header.dtype, ["C", "W"]))
        else:
            _paste(found[0], region, samples, box)

    damage = decode_tiles(file, frame, place, tiles=tiles, threads=threads)
    return Decoded(found[0] if header.has_channel_axis else found[0][:, :, 0], damage)


def find_damage(
    file: LpxFile, frame: StoredFrame, *, decode: bool = True, threads: int | None = None
) -> list[DamagedTile]:
    """Checks every tile without keeping any: by decoding it, or by its stored checksum alone."""

    def check_stored(tile: int) -> None:
        check_record(file.tile_record(frame, tile))

    check = _tile_reader(file, frame, 0) if decode else check_stored
    return _visit_tiles(frame, None, check, thread_count(threads), go_on=True)
