"""Decodes one tile of a slab, after the slabs that it is predicted from."""

from functools import cache

from pil_lossless.aliases import Array
from pil_lossless.codecs.base import Codec, no_slices
from pil_lossless.codecs.registry import ENTRY_POINT_GROUP, find_codec
from pil_lossless.container.format.chunks import UPGRADE_ADVICE
from pil_lossless.container.format.directory import PICTURE
from pil_lossless.container.format.frame import FrameHeader
from pil_lossless.container.format.references import can_follow, last_frames, with_channels
from pil_lossless.container.format.tiles import TileDecoder
from pil_lossless.container.read.reader import LpxFile, Slab
from pil_lossless.container.read.run_cache import Progress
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
    file: LpxFile, slab: Slab, codec: Codec, tile: int, earlier: Array | None, level: int = 0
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
    seed = header.hash_seed(tile, None if slab.coding == PICTURE else slab.frames)
    decoder = TileDecoder(codec, header.revision, dtype, level)
    return decoder.decode(file.tile_record(slab, tile), shape, earlier, seed)


def advance(file: LpxFile, progress: Progress, target: int, tile: int) -> Array:
    """The tile in each frame of the slab `target`. It stays in `progress`: do not change it."""
    with progress.lock:
        run = file.run_of(target)
        first = progress.slab + 1 if run.start <= progress.slab <= target else run.start
        if progress.failure is None or target < progress.failure[0]:
            try:
                for number in range(first, target + 1):
                    _decode_next(file, progress, file.slab(number), tile)
                return progress.frames
            except DecoderError:
                raise
            except LpxError as error:
                progress.failure = number, error
        number, cause = progress.failure
        start = f"it is predicted from frame {file.first_frames[number]}, which is damaged: "
        raise LpxError(f"{start * (number < target)}{cause}") from cause


def _decode_next(file: LpxFile, progress: Progress, slab: Slab, tile: int) -> None:
    earlier, codec = None, codec_for(slab.header)
    if count := slab.coding.earlier:
        if not codec.earlier_slices or not can_follow(
            progress.header, progress.palette, slab.header
        ):
            raise LpxError("it cannot be predicted from the frames before it")
        earlier = last_frames(progress.earlier, progress.frames, count)
        earlier = with_channels(earlier, progress.palette, slab.header.channels)
        if earlier.base is not None:
            earlier = earlier.copy()  # a view would keep the whole slab before in memory
    elif tile >= slab.header.grid.tile_count:
        raise LpxError("its tiles differ from those of the frames after it")
    # A decoder may run short of memory, and the frames before are no longer needed.
    progress.slab, progress.held_bytes = -1, 0
    progress.frames = progress.earlier = no_slices((0, 0, 0), slab.header.dtype)
    frames = decode_record(file, slab, codec, tile, earlier)
    progress.header, progress.palette = slab.header, slab.palette
    progress.earlier, progress.frames = frames[:0] if earlier is None else earlier, frames
    progress.slab, progress.held_bytes = slab.number, frames.nbytes + progress.earlier.nbytes
