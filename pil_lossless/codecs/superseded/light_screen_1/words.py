"""A tile as one int64 word for each pixel, and the hashes of such words."""

from pil_lossless.jit import helper

MARGIN = 4  # zeros above the tile and on each side of it
FIELDS = 4
FIELD_BITS = 16
FIELD_MASK = (1 << FIELD_BITS) - 1

_FACTOR = 0x1E35A7BD9E3779B1
_SALT = 0x123456789ABCD


@helper
def field_of(pixel: int, field: int) -> int:
    return (pixel >> (FIELD_BITS * field)) & FIELD_MASK


@helper
def join(key: int, value: int) -> int:
    """Mixes a value into a hash. It wraps at 64 bits, and `>>` keeps the sign."""
    mixed = (key + value) * _FACTOR
    return mixed ^ (mixed >> 29)


@helper
def slot(key: int, salt: int) -> int:
    """A place in a table that several kinds of context share, each with a salt of its own."""
    return ((key + salt * _SALT) * _FACTOR) >> 36
