"""Tells whether values come in blocks, as in depth maps or an image enlarged and then turned.

Only the encoder needs this.
"""

from pil_lossless.aliases import Array
from pil_lossless.jit import kernel
from pil_lossless.jit.bits import divide, widen
from pil_lossless.models.linear.buffers import as_read_only_bytes

_SAMPLED_PIXELS = 2048
_LEAST_STEP = 4  # smaller ones recur by chance


def is_blocky(samples: Array) -> bool:
    """Whether many edges between two values go straight on. It reads one byte of each pixel."""
    pixel = samples.shape[3] * samples.itemsize
    return _is_blocky(as_read_only_bytes(samples), pixel, samples.shape[2] * pixel)


@kernel
def _is_blocky(samples: Array, pixel: int, row: int) -> bool:
    stride = (divide(len(samples), pixel * _SAMPLED_PIXELS) | 1) * pixel
    if divide(row, stride) * stride == row:  # it would see only a few columns
        stride += 2 * pixel
    pixels = edges = straight = 0
    for here in range(row + pixel, len(samples), stride):
        west, north = widen(samples[here - pixel]), widen(samples[here - row])
        corner = widen(samples[here - row - pixel])
        is_edge = ((west == corner) | (north == corner)) & (abs(west - north) >= _LEAST_STEP)
        pixels, edges = pixels + 1, edges + is_edge
        straight += is_edge & (samples[here] == west + north - corner)
    return 3 * straight > edges and 100 * straight > pixels
