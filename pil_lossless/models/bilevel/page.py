"""The scan that both bilevel models share: it codes solid areas in runs, other pixels singly.

A model sees a pixel's surroundings as two words of four 16-bit rows each. `near` holds the 16
pixels to its left, then the three rows above from 8 left to 7 right; `far` holds four more rows.
"""

from collections.abc import Callable
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from pil_lossless import threads
from pil_lossless.aliases import Array, DType, Shape
from pil_lossless.entropy import range_coder
from pil_lossless.entropy.bit_counters import EVEN_COUNTER, MOST_USES, chance_of, learn
from pil_lossless.entropy.contexts import bit_field
from pil_lossless.entropy.range_coder import (
    Coder,
    code_bit,
    is_decoding,
    is_exhausted,
)
from pil_lossless.entropy.uniform import code_uniform
from pil_lossless.jit import helper, kernel
from pil_lossless.jit.bits import bit_length, load_word, store_word, trailing_zeros, widen
from pil_lossless.wire import Reader

ROW_BITS = 16
CENTRE = 8  # the bit of a row that lies straight above the pixel
ROWS_ABOVE = 7
_ROW_MASK = (1 << ROW_BITS) - 1
_WORD_BYTES = 8
_LONGEST_RUN = 32
_GAP_CLASSES = 10
_RUN_CONTEXTS = 2 * 6 * _GAP_CLASSES  # colours, bit lengths of a run, gaps
_BAND_PIXELS = 1 << 18


class Page(NamedTuple):
    bits: Array  # eight pixels a byte, the leftmost lowest; zeros above and one byte to the left
    width: int
    run_counters: Array


Scan: TypeAlias = Callable[[Coder, Page, Any, int, int], Coder]


@helper
def _row_from(page: Page, y: int, x: int, up: int) -> int:
    """At least 57 pixels of the row that is `up` above `y`, from column `x - CENTRE` on."""
    start = (y + ROWS_ABOVE - up) * page.bits.shape[1]
    return load_word(page.bits, start + (x >> 3)) >> (x & 7)


@helper
def _window(page: Page, y: int, x: int, left: int) -> tuple[int, int]:
    near, far = widen(left), 0
    for up in range(1, 4):
        near |= (_row_from(page, y, x, up) & _ROW_MASK) << ROW_BITS * up
    for up in range(4, ROWS_ABOVE + 1):
        far |= (_row_from(page, y, x, up) & _ROW_MASK) << ROW_BITS * (up - 4)
    return near, far


@helper
def pixels_above(near: int, up: int, reach: int) -> int:
    """The pixels of a row of `near` that lie at most `reach` to either side."""
    return bit_field(near, ROW_BITS * up + CENTRE - reach, 2 * reach + 1)


@helper
def pixels_before(near: int, count: int) -> int:
    return bit_field(near, ROW_BITS - count, count)


@helper
def _unlike(pixels: int, colour: int) -> int:
    """A set bit for each pixel that does not have this colour."""
    return pixels ^ -colour


@helper
def _solid(colour: int, count: int) -> int:
    """This many pixels of one colour."""
    return (colour << count) - colour


@helper
def _paint(page: Page, y: int, x: int, pixels: int) -> None:
    position = (y + ROWS_ABOVE) * page.bits.shape[1] + (x + CENTRE >> 3)
    store_word(page.bits, position, load_word(page.bits, position) | pixels << (x & 7))


@helper
def _code_run(
    coder: Coder, page: Page, length: int, span: int, colour: int, gap: int
) -> tuple[Coder, int]:
    """Codes how many of `span` pixels go on in `colour`: nearly always all of them."""
    gap_class = min(bit_length(gap >> 3), _GAP_CLASSES - 1)
    context = ((bit_length(span) - 1) * _GAP_CLASSES + gap_class) * 2 + colour
    counter = page.run_counters[context]
    coder, is_broken = code_bit(coder, widen(length < span), chance_of(counter))
    page.run_counters[context] = learn(counter, is_broken, MOST_USES)
    if not is_broken:
        return coder, span
    return code_uniform(coder, length, span)


def make_scan(code_pixel: Callable[..., tuple[Coder, int]], rows: int, reach: int) -> Scan:
    """A kernel that codes a band of rows with `code_pixel(coder, bit, model, near, far)`.

    A run starts where all is of one colour, for `rows` rows above and `reach` pixels sideways.
    """

    @kernel
    def scan(coder: Coder, page: Page, model: Any, top: int, bottom: int) -> Coder:
        for y in range(top, bottom):
            x = left = 0
            last_break = -(8 << _GAP_CLASSES)  # in the last class
            while x < page.width:
                colour = left >> ROW_BITS - 1
                others = 0
                for up in range(1, rows + 1):
                    others |= _unlike(_row_from(page, y, x, up), colour)
                span = trailing_zeros(others >> CENTRE - reach) - 2 * reach
                ahead = 0 if is_decoding(coder) else _row_from(page, y, x, 0) >> CENTRE
                if span > 0 and pixels_before(_unlike(left, colour), reach) == 0:
                    span = min(span, _LONGEST_RUN, page.width - x)
                    length = trailing_zeros(_unlike(ahead, colour))
                    coder, length = _code_run(coder, page, length, span, colour, x - last_break)
                    count, pixels = length, _solid(colour, length)
                    if length < span:
                        count, pixels = length + 1, pixels | (1 - colour) << length
                        last_break = x + length
                else:
                    near, far = _window(page, y, x, left)
                    coder, pixels = code_pixel(coder, ahead & 1, model, near, far)
                    count = 1
                if is_decoding(coder) and pixels:
                    _paint(page, y, x, pixels)
                left = (left | pixels << ROW_BITS) >> count
                x += count
            if is_decoding(coder) and is_exhausted(coder):
                break
        return coder

    return scan


def _blank_page(height: int, width: int) -> Page:
    bits = np.zeros((ROWS_ABOVE + height, 1 + (width + 7) // 8 + _WORD_BYTES), np.uint8)
    return Page(bits, width, np.full(_RUN_CONTEXTS, EVEN_COUNTER, np.int32))


def _code_bands(coder: Coder, page: Page, scan: Scan, model: Any) -> Coder:
    height = len(page.bits) - ROWS_ABOVE
    band = max(_BAND_PIXELS // page.width, 1)
    for top in range(0, height, band):
        threads.check_cancelled()
        coder = scan(coder, page, model, top, min(top + band, height))
        range_coder.check_not_exhausted(coder)
    return coder


def encode_page(tile: Array, scan: Scan, model: Any) -> bytes:
    """Makes the commoner colour 0, like the margins, and codes the tile."""
    height, width, _ = tile.shape
    background = int(2 * np.count_nonzero(tile) > tile.size)
    packed = np.packbits(tile[..., 0], axis=1, bitorder="little")
    if background:
        packed ^= np.packbits(np.ones(width, np.uint8), bitorder="little")
    page = _blank_page(height, width)
    page.bits[ROWS_ABOVE:, 1:-_WORD_BYTES] = packed
    encoder = range_coder.new_encoder(3 * tile.size + _WORD_BYTES)
    return bytes([background]) + range_coder.finish(_code_bands(encoder, page, scan, model))


def decode_page(reader: Reader, shape: Shape, dtype: DType, scan: Scan, model: Any) -> Array:
    height, width, channels = shape
    if channels != 1:
        raise reader.error(f"a bilevel tile cannot have {channels} channels")
    background = reader.ranged("the background", 0, 1)
    page = _blank_page(height, width)
    _code_bands(range_coder.new_decoder(reader.rest()), page, scan, model)
    packed = page.bits[ROWS_ABOVE:, 1:] ^ np.uint8(0xFF * background)
    pixels = np.unpackbits(packed, axis=1, count=width, bitorder="little")
    return pixels.reshape(shape).astype(dtype, copy=False)
