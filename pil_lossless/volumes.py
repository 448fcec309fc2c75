"""Arrays of any number of dimensions as .lpx files, for the Zarr codecs (formats/container.md)."""

import math

from pil_lossless.aliases import Array, Buffer
from pil_lossless.container.decoding import decode_frame
from pil_lossless.container.frame import Frame
from pil_lossless.container.reader import LpxFile
from pil_lossless.container.source import MemorySource
from pil_lossless.container.writer import Settings, encode_file
from pil_lossless.errors import LpxError

_SHAPE_KEY = "shape"
_MOST_CHANNELS = 4


def _as_image(volume: Array) -> Array:
    """Stacks the slices one below the other. A short last axis is taken for colour channels."""
    sides = [side for side in volume.shape if side != 1] or [1]
    has_channels = len(sides) >= 3 and sides[-1] <= _MOST_CHANNELS
    row = sides[-2:] if has_channels else sides[-1:]
    return volume.reshape(math.prod(sides[: -len(row)]), *row)


def encode_volume(volume: Array, settings: Settings) -> bytes:
    image = _as_image(volume)
    metadata = {} if image.shape == volume.shape else {_SHAPE_KEY: volume.shape}
    return b"".join(encode_file([Frame(image, metadata=metadata)], settings))


def decode_volume(data: Buffer) -> Array:
    file = LpxFile(MemorySource(data))
    frame = file.frame(0)
    image = decode_frame(file, frame, threads=1).samples
    try:
        return image.reshape(frame.metadata.get(_SHAPE_KEY, image.shape))
    except (TypeError, ValueError) as error:
        raise LpxError(f"the chunk's shape does not fit its samples: {error}") from None
