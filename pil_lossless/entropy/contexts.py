"""The bit operations from which models build their contexts and the indices of their tables."""

from pil_lossless.aliases import Array
from pil_lossless.jit import helper
from pil_lossless.jit.bits import bit_length, widen


@helper
def bit_mask(
    a: bool, b: bool, c: bool = False, d: bool = False, e: bool = False, f: bool = False
) -> int:
    """Up to six conditions as the bits of a number, the first lowest."""
    # A loop over `*conditions` compiles to more instructions.
    return widen(a) | widen(b) << 1 | widen(c) << 2 | widen(d) << 3 | widen(e) << 4 | widen(f) << 5


@helper
def bit_field(word: int, start: int, count: int) -> int:
    """`count` bits of a word, from bit `start` upwards."""
    return word >> start & (1 << count) - 1


@helper
def half_octaves(value: int) -> int:
    """A logarithm of a positive number: twice the place of its highest bit, plus the next bit."""
    octave = bit_length(value) - 1
    return 2 * octave + bit_field(2 * value, octave, 1)


@helper
def index_in(table: Array, key: int) -> int:
    """The key modulo the table's length, which must be a power of two."""
    return key & len(table) - 1
