"""Reads a fax's rows. It takes some streams that cannot be rebuilt, so its caller checks."""

from pil_lossless.aliases import Array
from pil_lossless.jit import kernel, subroutine
from pil_lossless.sources.streams.bit_strings import bit_count, get_bits
from pil_lossless.sources.streams.ccitt.codes import (
    BYTE_ALIGNED,
    EOL_BITS,
    GROUP_3,
    GROUP_3_2D,
    GROUP_4,
    HORIZONTAL,
    MAKE_UP,
    MODES,
    PASS,
    VERTICAL,
    b1_and_b2,
    end_row,
    fill_before_eol,
    get_symbol,
)


@subroutine
def _get_run(bits: Array, at: int, colour: int) -> tuple[int, int]:
    """The next position, and the run's length, or -1."""
    length = 0
    while True:
        at, symbol = get_symbol(bits, at, colour)
        if symbol < MAKE_UP:
            return at, -1 if symbol < 0 else length + symbol
        length += (symbol - MAKE_UP + 1) * MAKE_UP


@subroutine
def _get_row(bits: Array, at: int, is_2d: bool, above: Array, changes: Array, width: int) -> int:
    """The next position, or -1."""
    a0, count, index, runs = -1, 0, 0, 0
    while a0 < width or runs:
        if runs or not is_2d:
            at, length = _get_run(bits, at, count & 1)
            a1, runs = -1 if length < 0 else max(a0, 0) + length, max(runs - 1, 0)
        else:
            index, b1, b2 = b1_and_b2(above, index, a0, count & 1)
            at, mode = get_symbol(bits, at, MODES)
            if mode in (PASS, HORIZONTAL):
                a0, runs = (b2, 0) if mode == PASS else (a0, 2)
                continue
            a1 = -1 if mode < 0 else b1 + mode - VERTICAL
        if a1 > width or a1 < max(a0, 0) or (count and changes[count - 1] == a1 < width):
            return -1
        changes[count], a0, count = a1, a1, count + 1
    end_row(changes, count, width)
    return at


@subroutine
def _paint(changes: Array, width: int, row: Array) -> None:
    index = 0
    while changes[index] < width:
        start, end = changes[index], changes[index + 1]
        for byte in range(start >> 3, end + 7 >> 3):
            row[byte] |= 255 >> max(start - 8 * byte, 0) & ~(255 >> min(end - 8 * byte, 8))
        index += 2


@kernel
def decode_rows(
    bits: Array, at: int, kind: int, width: int, changes: Array, first: int, rows: Array
) -> tuple[int, int]:
    """Into white `rows`, from the stream's row `first` on. Gives the next position and the number
    of rows, which is lower if one is not valid or not all there.
    """
    for number in range(len(rows)):
        end, is_2d, turn = at, kind == GROUP_4, first + number & 1
        if kind in (GROUP_3, GROUP_3_2D):
            fill = fill_before_eol(bits, end)
            end += fill + EOL_BITS if fill >= 0 else 0
        if kind == GROUP_3_2D:
            end, is_2d = end + 1, get_bits(bits, end, 1, False) == 0
        end = _get_row(bits, end, is_2d, changes[1 - turn], changes[turn], width)
        if not 0 <= end <= bit_count(bits):
            return at, number
        _paint(changes[turn], width, rows[number])
        at = end + (-end & 7) if kind == BYTE_ALIGNED else end
    return at, len(rows)
