"""PNG's five filters, which predict each byte of a line from those to its left and above."""

import zlib

import numpy as np
from PIL import Image

from pil_lossless.aliases import Array

FILTER_COUNT = 5
_SUB, _UP, _AVERAGE = 1, 2, 3
_MODES_BY_BYTES = {1: "L", 2: "LA", 3: "RGB", 4: "RGBA"}


def _prediction(kind: int, left: Array, above: Array, corner: Array) -> Array:
    if kind == _SUB:
        return left
    if kind == _UP:
        return above
    if kind == _AVERAGE:
        return (left & above) + ((left ^ above) >> 1)
    down, across = above.astype(np.int16) - corner, left.astype(np.int16) - corner
    from_left, from_above, from_corner = np.abs(down), np.abs(across), np.abs(down + across)
    is_left = (from_left <= from_above) & (from_left <= from_corner)
    return np.where(is_left, left, np.where(from_above <= from_corner, above, corner))


def apply_filters(lines: Array, kinds: Array, before: Array | None, pixel_bytes: int) -> bytes:
    """Each line's kind, then its bytes less their predictions. `before` lies above the first."""
    framed = np.pad(lines, ((1, 0), (pixel_bytes, 0)))
    if before is not None:
        framed[0, pixel_bytes:] = before
    result = np.column_stack([kinds, lines])
    for kind in np.unique(kinds[kinds > 0]):
        rows = np.flatnonzero(kinds == kind)
        own, upper = framed[rows + 1], framed[rows]
        left, corner = own[:, :-pixel_bytes], upper[:, :-pixel_bytes]
        result[rows, 1:] -= _prediction(kind, left, upper[:, pixel_bytes:], corner)
    return result.tobytes()


def undo_filters(filtered: Array, before: Array | None, pixel_bytes: int) -> Array:
    """The inverse, by Pillow's decoder. `filtered` has the kinds in its first column."""
    filtered = np.pad(filtered, ((1, 0), (0, 0)))
    if before is not None:
        filtered[0, 1:] = before
    height = len(filtered)
    # Pillow's pixels have at most four bytes. Each byte of a pixel is filtered on its own, so
    # deeper pixels can go through in two halves.
    halves = np.split(filtered[:, 1:].reshape(height, -1, pixel_bytes), 1 + (pixel_bytes > 4), 2)
    plain = []
    for half in halves:
        _, width, depth = half.shape
        stream = zlib.compress(np.hstack([filtered[:, :1], half.reshape(height, -1)]).data, 0)
        mode = _MODES_BY_BYTES[depth]
        image = Image.frombytes(mode, (width, height), stream, "zip", mode)
        plain.append(np.frombuffer(image.tobytes(), np.uint8).reshape(half.shape))
    return np.concatenate(plain, axis=2).reshape(height, -1)[1:]
