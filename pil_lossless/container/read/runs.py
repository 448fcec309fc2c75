"""Decodes one tile of a slab, after the slabs that it is predicted from."""

from collections.abc import Hashable
from functools import cache

import numpy as np
import xxhash

from pil_lossless.aliases import Array
from pil_lossless.codecs.base import Codec, no_slices
from pil_lossless.codecs.registry import ENTRY_POINT_GROUP, find_codec
from pil_lossless.container.format.chunks import UPGRADE_ADVICE
from pil_lossless.container.format.frame import FrameHeader
from pil_lossless.container.format.references import can_follow, last_frames, with_channels
from pil_lossless.container.format.tiles import TileDecoder
from pil_lossless.container.read.cache import RunCursor
from pil_lossless.container.read.reader import LpxFile, Slab
from pil_lossless.errors import DecoderError, LpxError


@cache
def _default_instance(codec: type[Codec]) -> Codec:
    return codec()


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
    return _default_instance(codec)


def decode_record(
    file: LpxFile, slab: Slab, codec: Codec, tile: int, earlier: Array | None, preview: int = 0
) -> Array:
    """The tile in each of the slab's frames, in native byte order."""
    header = slab.header
    left, top, right, bottom = header.grid.box(tile)
    shape = slab.coding.depth, bottom - top, right - left, header.channels
    dtype = header.dtype if header.dtype.isnative else header.dtype.newbyteorder("=")
    if earlier is None and slab.coding.is_sliced:
        if not codec.earlier_slices:
            raise LpxError(f"it holds slices, which {codec.name} does not code")
        earlier = no_slices(shape[1:], dtype)
    seed = header.hash_seed(tile, slab.first_frame, slab.coding)
    decoder = TileDecoder(codec, header.revision, dtype, preview)
    return decoder.decode(file.tile_record(slab, tile), shape, earlier, seed)


def advance(file: LpxFile, cursor: RunCursor, target: int, tile: int, preview: int = 0) -> Array:
    """The tile in each frame of the slab `target`. The cursor goes on holding these samples."""
    depth = file.codings[target].depth
    is_usable = 0 <= cursor.slab < target or (cursor.slab == target and len(cursor.frames) >= depth)
    for number in range(cursor.slab + 1 if is_usable else file.run_of(target).start, target + 1):
        try:
            _decode_next(file, cursor, file.slab(number), tile, preview)
        except LpxError as error:
            if number == target or isinstance(error, DecoderError):
                raise
            frame = file.first_frames[number]
            message = f"it is predicted from frame {frame}, which is damaged: {error}"
            raise LpxError(message) from error
    return cursor.frames[-depth:]


def advance_cached(file: LpxFile, target: int, tile: int) -> Array:
    """Like `advance`, from where an earlier read has left this tile of the run."""
    cache, run = file.cache, file.run_of(target)
    key = file.source.size, run, file.slab_offsets[run.stop], tile
    cursor = cache.cursor(key)
    with cursor.lock:
        if cache.is_shared and not (
            0 <= cursor.slab <= target and cursor.origin == _origin(file, cursor, tile)
        ):
            cursor.slab, cursor.origin = -1, None
        slab_before = cursor.slab
        try:
            samples = advance(file, cursor, target, tile)
            if cache.is_shared and slab_before != target:
                cursor.origin = _origin(file, cursor, tile)
        finally:
            cache.keep(key, cursor)
    return samples


def _origin(file: LpxFile, cursor: RunCursor, tile: int) -> Hashable:
    """The version of the file, or else a hash of the records that the cursor's frames are from."""
    if version := file.source.version():
        return version, cursor.slab
    first_frame = max(file.first_frames[cursor.slab + 1] - len(cursor.frames), 0)
    first = file.slab_of(first_frame)
    digest = xxhash.xxh3_128(repr((first_frame, file.codings[first : cursor.slab + 2])).encode())
    for slab in map(file.slab, range(first, cursor.slab + 1)):
        digest.update(repr((slab.header, slab.palette)).encode())
        if tile < slab.header.grid.tile_count:
            digest.update(file.tile_record(slab, tile))
    return digest.digest()


def _decode_next(file: LpxFile, cursor: RunCursor, slab: Slab, tile: int, preview: int) -> None:
    header, codec, earlier = slab.header, codec_for(slab.header), None
    if count := slab.coding.earlier:
        if not (codec.earlier_slices and can_follow(cursor.header, cursor.palette, header)):
            raise LpxError("it cannot be predicted from the frames before it")
        if len(cursor.frames) > count:  # a view would keep the whole slab before in memory
            cursor.frames = cursor.frames[-count:].copy()
        earlier = with_channels(cursor.frames, cursor.palette, header.channels)
    elif tile >= header.grid.tile_count:
        raise LpxError("its tiles differ from those of the frames after it")
    else:
        cursor.slab, cursor.frames = -1, np.empty(0)
    frames = decode_record(file, slab, codec, tile, earlier, preview)
    if earlier is not None and slab.number + 1 < len(file.codings):
        needed = max(file.codings[slab.number + 1].earlier, len(frames))
        frames = last_frames(earlier, frames, needed)
    cursor.slab = -1  # Ctrl-C may fall between these lines
    cursor.header, cursor.palette, cursor.frames = header, slab.palette, frames
    cursor.slab = slab.number
