"""Hashes of pixels and contexts. They wrap at 64 bits, and `>>` keeps the sign."""

from pil_lossless.jit import helper
from pil_lossless.models.screen.strong.canvas import FIELD_BITS, FIELD_MASK

_FACTOR = 0x1E35A7BD9E3779B1
_SALT = 0x123456789ABCD


@helper
def join(key: int, value: int) -> int:
    mixed = (key + value) * _FACTOR
    return mixed ^ mixed >> 29


@helper
def slot(key: int, salt: int) -> int:
    """A place in a table that several kinds of context share, each with a salt of its own."""
    return (key + salt * _SALT) * _FACTOR >> 36


@helper
def field_of(pixel: int, field: int) -> int:
    return pixel >> FIELD_BITS * field & FIELD_MASK


@helper
def within(value: int, reach: int) -> int:
    return min(max(value, -reach), reach)
