"""The encoder's test of whether slices hold labels, on a sample of their rows."""

from pil_lossless.aliases import Array
from pil_lossless.jit import kernel, read_only

_SAMPLED_PIXELS = 1 << 15
_FEWEST_ROWS = 16
_LEAST_SHARE_KNOWN = 0.8


@kernel
def _count_borders(rows: Array, stride: int) -> tuple[int, int]:
    """Pixels that differ from W or from N, and those of them that equal some neighbour."""
    borders = known = 0
    for y in range(1 + stride // 2, len(rows), stride):
        for x in range(1, rows.shape[1] - 1):
            label, west, north = rows[y, x], rows[y, x - 1], rows[y - 1, x]
            if label != west or label != north:
                corners = (label == rows[y - 1, x - 1]) | (label == rows[y - 1, x + 1])
                borders, known = borders + 1, known + ((label == west) | (label == north) | corners)
    return borders, known


def looks_like_labels(slices: Array) -> bool:
    """Whether regions meet without any blending, as they also do in drawings with a palette."""
    width, channels = slices.shape[2:]
    if channels != 1:
        return False
    rows = read_only(slices.reshape(-1, width))
    stride = len(rows) // max(_SAMPLED_PIXELS // width, _FEWEST_ROWS) | 1
    borders, known = _count_borders(rows, stride)
    return known >= _LEAST_SHARE_KNOWN * borders
