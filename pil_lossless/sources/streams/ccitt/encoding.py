"""Writes a fax's rows, and records or replays the choices that the standards leave open."""

from typing import NamedTuple

from pil_lossless.aliases import Array
from pil_lossless.jit import helper, kernel, subroutine
from pil_lossless.jit.bits import bit_length, widen
from pil_lossless.sources.streams.bit_strings import get_bits, put_bits
from pil_lossless.sources.streams.ccitt.codes import (
    BYTE_ALIGNED,
    EOL_BITS,
    GROUP_3,
    GROUP_3_2D,
    GROUP_4,
    HORIZONTAL,
    MAKE_UP,
    MODES,
    MOST_FILL,
    MOST_MAKE_UPS,
    PASS,
    VERTICAL,
    b1_and_b2,
    end_row,
    fill_before_eol,
    get_symbol,
    word_of,
)
from pil_lossless.sources.streams.misses import Misses, choice

# The choices at a row's start. `_ALIGNED_EOL + n` is an EOL after n zeros.
_NO_EOL, _EOL, _ALIGNED_EOL = range(3)
_MOST_START = MOST_FILL + 32
_VERTICAL, _PASS, _HORIZONTAL = range(3)  # the choices of a mode


class History(NamedTuple):
    """What the next row needs to know of those before."""

    changes: Array
    rows: int = 0
    start: int = _EOL
    last_1d: int = 0  # the last row that was coded in one dimension
    k: int = 0  # its distance from the one before, which T.4 calls K


@subroutine
def _find_changes(row: Array, width: int, changes: Array) -> None:
    """The columns whose pixel differs from the one to its left."""
    count = before = 0
    for index in range(len(row)):
        byte = widen(row[index])
        differing, before = byte ^ (before << 7 | byte >> 1), byte & 1
        while differing:
            bit = bit_length(differing)
            changes[count], differing = 8 * index + 8 - bit, differing ^ 1 << bit - 1
            count += changes[count] < width
    end_row(changes, count, width)


@helper
def _put_symbol(bits: Array, at: int, alphabet: int, symbol: int) -> int:
    word, length = word_of(alphabet, symbol)
    return put_bits(bits, at, word, length, False)


@subroutine
def _put_run(bits: Array, at: int, colour: int, length: int) -> int:
    while length >= MAKE_UP:
        units = min(length // MAKE_UP, MOST_MAKE_UPS)
        at, length = _put_symbol(bits, at, colour, MAKE_UP - 1 + units), length - MAKE_UP * units
    return _put_symbol(bits, at, colour, length)


@subroutine
def _put_row(
    misses: Misses,
    real: Array,
    bits: Array,
    at: int,
    is_2d: bool,
    above: Array,
    changes: Array,
    width: int,
) -> tuple[Misses, int]:
    a0, count, index, runs = -1, 0, 0, 0
    while a0 < width or runs:
        a1 = widen(changes[count])
        if runs or not is_2d:
            at = _put_run(bits, at, count & 1, a1 - max(a0, 0))
            a0, count, runs = a1, count + 1, max(runs - 1, 0)
            continue
        index, b1, b2 = b1_and_b2(above, index, a0, count & 1)
        is_near = abs(a1 - b1) <= VERTICAL
        predicted = _PASS if b2 < a1 else _VERTICAL if is_near else _HORIZONTAL
        mode = get_symbol(real, at, MODES)[1] if misses.is_recording else 0
        misses, chosen = choice(misses, predicted, max(mode - PASS + _PASS, _VERTICAL))
        if chosen == _VERTICAL and is_near:
            mode, a0, count = VERTICAL + a1 - b1, a1, count + 1
        elif chosen == _PASS and b2 <= a1:
            mode, a0 = PASS, b2
        elif chosen == _HORIZONTAL:
            mode, runs = HORIZONTAL, 2
        else:
            return misses, -1
        at = _put_symbol(bits, at, MODES, mode)
    return misses, at


@helper
def _real_start(real: Array, at: int, predicted: int) -> int:
    """Some fills can be told in two ways, of which the predicted one is free."""
    fill = fill_before_eol(real, at)
    if fill < 0:
        return _NO_EOL
    counted = _ALIGNED_EOL + fill if fill else _EOL
    return _ALIGNED_EOL if fill == -(at + EOL_BITS) & 7 and counted != predicted else counted


@kernel
def encode_rows(
    rows: Array,
    kind: int,
    width: int,
    history: History,
    misses: Misses,
    real: Array,
    bits: Array,
    at: int,
) -> tuple[History, Misses, int]:
    """Also gives the next position, or -1 if a choice is impossible. `real` is for recording."""
    changes, first, start, last_1d, k = history
    for number in range(first, first + len(rows)):
        is_2d, turn = kind == GROUP_4, number & 1
        if kind in (GROUP_3, GROUP_3_2D):
            misses, start = choice(misses, start, _real_start(real, at, start))
            if start > _MOST_START:
                return history, misses, -1
            at += -(at + EOL_BITS) & 7 if start == _ALIGNED_EOL else max(start - _ALIGNED_EOL, 0)
            at = put_bits(bits, at, 1, EOL_BITS, False) if start != _NO_EOL else at
        if kind == GROUP_3_2D:
            misses, tag = choice(misses, widen(number == last_1d + k), get_bits(real, at, 1, False))
            if tag > 1:
                return history, misses, -1
            at, is_2d = put_bits(bits, at, tag, 1, False), tag == 0
            last_1d, k = (last_1d, k) if is_2d else (number, number - last_1d)
        _find_changes(rows[number - first], width, changes[turn])
        misses, at = _put_row(
            misses, real, bits, at, is_2d, changes[1 - turn], changes[turn], width
        )
        if at < 0:
            return history, misses, -1
        if kind == BYTE_ALIGNED:
            count = -at & 7
            misses, padding = choice(misses, 0, get_bits(real, at, 8, False) >> 8 - count)
            if padding >> count:
                return history, misses, -1
            at = put_bits(bits, at, padding, count, False) if count else at
    return History(changes, first + len(rows), start, last_1d, k), misses, at
