"""The pixels that make each context of the strong bilevel model."""

from functools import cache

import numpy as np

from pil_lossless.aliases import Array
from pil_lossless.models.bilevel.page import CENTRE, ROW_BITS, ROWS_ABOVE

# (a, b, size) is the half ellipse of the known pixels with a * dx**2 + b * dy**2 <= size.
_ELLIPSES = (
    *((1, 1, size) for size in (2, 4, 5, 9, 10, 13, 18, 25, 36, 50, 80)),
    (1, 16, 40),
    (16, 1, 49),
    (1, 5, 36),
    (5, 1, 36),
    (1, 64, 256),
)
TEMPLATES = len(_ELLIPSES)


@cache
def template_masks() -> Array:
    """Each template's bits of the `near` word, then each one's bits of the `far` word."""
    up, bit = np.indices((ROWS_ABOVE + 1, ROW_BITS))
    across = np.where(up == 0, bit - ROW_BITS, bit - CENTRE)
    inside = np.array([a * across**2 + b * up**2 <= size for a, b, size in _ELLIPSES])
    words = np.packbits(inside.reshape(TEMPLATES, -1), axis=1, bitorder="little").view("<i8")
    return words.T.astype(np.int64, order="C")
