"""Arrays of any number of dimensions as .lpx files, for the Zarr codecs (formats/container.md)."""

import math

from pil_lossless.aliases import Array, Buffer
from pil_lossless.arrays.lazy import LpxArray
from pil_lossless.container.format.axes import Stack
from pil_lossless.container.format.frame import Frame
from pil_lossless.container.format.references import MOST_CHANNELS
from pil_lossless.container.read.byte_sources import MemorySource
from pil_lossless.container.read.decoding import decode_frame
from pil_lossless.container.read.reader import LpxFile
from pil_lossless.container.write.writer import Settings, encode_file, encode_stack
from pil_lossless.errors import LpxError

_SHAPE_KEY = "shape"
# Smaller slices are coded better, and far more quickly, one below the other.
_LEAST_SLICE_PIXELS = 256


def _as_slices(volume: Array) -> Array:
    """`(slices, height, width)`, and channels if the last axis is short enough for colours."""
    sides = [side for side in volume.shape if side != 1]
    has_channels = len(sides) >= 3 and sides[-1] <= MOST_CHANNELS
    return volume.reshape(-1, *[1, 1, *sides][-2 - has_channels :])


def encode_volume(volume: Array, settings: Settings) -> bytes:
    slices = _as_slices(volume)
    count, height, width = slices.shape[:3]
    is_stack = settings.codec.earlier_slices and count > 1 and height * width >= _LEAST_SLICE_PIXELS
    stored = slices if is_stack else slices.reshape(-1, *slices.shape[2:])
    metadata = {} if stored.shape == volume.shape else {_SHAPE_KEY: volume.shape}
    if is_stack:
        return encode_stack(stored, Stack("zyxc"[: stored.ndim], stored.shape), settings, metadata)
    return encode_file([Frame(stored, metadata=metadata)], settings)


def decode_volume(data: Buffer, size: int | None = None) -> Array:
    """A chunk is as large as its array says, so `size`, in items, replaces the limit on pixels."""
    file = LpxFile(MemorySource(data), max_pixels=None)
    frame = file.frame(0)
    shape = file.stack.shape if file.stack else frame.header.shape
    if size not in (None, math.prod(shape)):
        raise LpxError(f"the chunk holds {math.prod(shape):,} samples, not {size:,}")
    samples = LpxArray(file, 1)[...] if file.stack else decode_frame(file, frame, threads=1).samples
    try:
        return samples.reshape(frame.metadata.get(_SHAPE_KEY, shape))
    except (TypeError, ValueError) as error:
        raise LpxError(f"the chunk's shape does not fit its samples: {error}") from None
