"""What a file may claim. Writers obey the fixed limits too, so each file written can be read."""

import warnings

from PIL import Image

from pil_lossless.errors import LimitError

MAX_SIDE = 2**31 - 1
MAX_CHANNELS = 2**16 - 1
MAX_FRAMES = 2**20
MAX_TILES = 2**20  # in one frame
MAX_TILE_SIDE = 2**16
MAX_TILE_PIXELS = 2**24
MAX_TILE_SAMPLES = 2**26
MAX_SLAB_SAMPLES = 2**26  # in a slab of several frames
MAX_EARLIER_FRAMES = 4
MAX_METADATA_BYTES = 2**28  # in one slab, uncompressed
MAX_METADATA_VALUES = 2**17
MAX_METADATA_DEPTH = 32
MAX_INTEGER_BYTES = 128

#: As a limit on pixels: whatever `PIL.Image.MAX_IMAGE_PIXELS` is at the time.
PILLOWS_LIMIT = -1

_SAMPLES_PER_PIXEL = 4  # what Pillow's own limit allows for


def check_limit(what: str, value: int, limit: int, error: type[Exception] = LimitError) -> None:
    if value > limit:
        raise error(f"too many {what}: {value:,}, where the limit is {limit:,}")


def check_pixels(
    width: int, height: int, channels: int, limit: int | None = PILLOWS_LIMIT, *, warn: bool = True
) -> None:
    """Pillow's rule for decompression bombs. Beyond four, channels count as further pixels."""
    limit = Image.MAX_IMAGE_PIXELS if limit == PILLOWS_LIMIT else limit
    pixels = width * height * max(channels, _SAMPLES_PER_PIXEL) // _SAMPLES_PER_PIXEL
    if limit is None or pixels <= limit:
        return
    subject = f"an image of {width} x {height} pixels and {channels} channels"
    advice = "if you trust the file, raise PIL.Image.MAX_IMAGE_PIXELS or set it to None"
    if pixels > 2 * limit:
        raise LimitError(f"{subject} is over the limit of {2 * limit:,} pixels; {advice}")
    if warn:
        message = f"{subject} could be a decompression bomb; {advice}"
        warnings.warn(message, Image.DecompressionBombWarning, stacklevel=4)


def check_whole_stack(samples: int, file_bytes: int) -> None:
    """A long stack counts as a bomb only if it also expands more than zlib can, 1,024 times."""
    limit = Image.MAX_IMAGE_PIXELS
    if limit is not None and samples > max(2 * limit * _SAMPLES_PER_PIXEL, 1024 * file_bytes):
        raise LimitError(
            f"a file of {file_bytes:,} bytes that holds {samples:,} samples could be a "
            "decompression bomb; if you trust it, read it with pil_lossless.open_array, or raise "
            "PIL.Image.MAX_IMAGE_PIXELS"
        )
