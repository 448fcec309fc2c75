"""The encoder's choice of colour transform, predictor and search, made on a sample."""

from typing import NamedTuple

import numpy as np

from pil_lossless.aliases import Array
from pil_lossless.codecs.fast.code_lengths import entropy
from pil_lossless.codecs.fast.colours import COLOUR_TRANSFORMS, UNCHANGED, transform_with_slack
from pil_lossless.codecs.fast.huffman import SYMBOLS
from pil_lossless.codecs.fast.prediction import MEDIAN, PREDICTORS, Span, find_span
from pil_lossless.codecs.fast.raster import Raster
from pil_lossless.codecs.fast.sample import PATCH_WIDTH, spread
from pil_lossless.codecs.fast.words import hash_of, low_bytes, sum_of_bit_lengths
from pil_lossless.jit import helper, kernel, subroutine
from pil_lossless.jit.bits import load_word, widen
from pil_lossless.transform.mosaic import NO_MOSAIC
from pil_lossless.transform.pixel_words import bytes_of

_FLAT_BYTES = 16
_SEEN_BITS = 12
_SHARP_BITS = 7
# Drawings are partly flat, and their sharp pixels recur. Photographs may show either sign, but
# seldom both, so the test is on the product of the two shares.
_LEAST_EVIDENCE = 0.012
# Either sign is enough if it is strong. Grey images, such as scans, often have flat backgrounds.
_ENOUGH_RECURRING = 0.25
_ENOUGH_FLAT_COLOUR, _ENOUGH_FLAT_GREY = 0.4, 0.75
_LEAST_DRAWN, _ALL_FLAT = 0.1, 0.95
_ENOUGH_RUNS = 0.65
_STATIC_PLACES = 1024
_ENOUGH_STATIC = 0.2


class Choices(NamedTuple):
    colours: int = UNCHANGED
    predictor: int = MEDIAN
    has_repeats: bool = False  # whether a search for commands is likely to pay
    is_drawn: bool = False  # whether there is more to that than a flat background
    has_runs: bool = False  # whether most pixels equal their neighbours
    pattern: int = NO_MOSAIC


@helper
def _flat_share(sample: Raster) -> float:
    """The share of short runs that equal those above them."""
    data, row_bytes = sample.data, sample.row_bytes
    flat = 0
    for position in range(sample.start + row_bytes, sample.end, _FLAT_BYTES):
        first = load_word(data, position) ^ load_word(data, position - row_bytes)
        second = load_word(data, position + 8) ^ load_word(data, position + 8 - row_bytes)
        flat += (first | second) == 0
    return flat * _FLAT_BYTES / row_bytes


@helper
def _run_share(sample: Raster) -> float:
    """The share of bytes that equal those to the west and to the north."""
    data, row_bytes, equal = sample.data, sample.row_bytes, 0
    for position in range(sample.start + row_bytes, sample.end):
        is_west = data[position] == data[position - sample.pixel_bytes]
        equal += is_west & (data[position] == data[position - row_bytes])
    return equal / row_bytes


@helper
def _recurring_share(sample: Raster, seen: Array, is_repeat: Array) -> float:
    """The share of the residuals' cost that falls on sharp pixels of a colour seen before.

    `is_repeat` marks those in the second row, and the pixels that equal a neighbour.
    """
    data, pixel_bytes, row_bytes = sample.data, sample.pixel_bytes, sample.row_bytes
    pixel_mask = low_bytes(pixel_bytes)
    # Pixels of a byte or two recur by chance, so several are taken together.
    key_mask = pixel_mask if pixel_bytes > 2 else low_bytes(2 * pixel_bytes + 2)
    for position in range(sample.start, sample.start + row_bytes, pixel_bytes):
        key = load_word(data, position) & key_mask
        seen[hash_of(key, _SEEN_BITS)] = key
    cost = saved = 0
    for pixel in range(row_bytes // pixel_bytes):
        position = sample.start + row_bytes + pixel * pixel_bytes
        word = load_word(data, position)
        slot = hash_of(word & key_mask, _SEEN_BITS)
        bits = sum_of_bit_lengths(load_word(data, 2 * sample.end + position) & key_mask)
        saving = max(bits - _SHARP_BITS, 0) * (seen[slot] == (word & key_mask))
        cost += bits
        saved += saving
        is_west = ((word ^ load_word(data, position - pixel_bytes)) & pixel_mask) == 0
        is_north = ((word ^ load_word(data, position - row_bytes)) & pixel_mask) == 0
        is_repeat[pixel] = is_west | is_north | (saving > 0)
        seen[slot] = word & key_mask
    return saved / max(cost, 1)


@subroutine
def _try_tools(sample: Raster, samples: Array, colours: int, predictor: int) -> None:
    """Makes the second raster of the sample's data transformed, and the third its residuals."""
    shift = samples.itemsize - 1
    start, end, row = sample.start >> shift, sample.end >> shift, sample.row_bytes >> shift
    channels = sample.pixel_bytes >> shift
    transform_with_slack(samples[start:], samples[end + start :], 2 * row, channels, colours)
    find_span(predictor, Span(end + start + row, 2 * end, channels, row, -end), samples)


@subroutine
def _residual_bits(sample: Raster, places: Array, counts: Array) -> float:
    """Of the pixels at these places of the data, with a code for each plane of bytes."""
    bits = 0.0
    counts[:] = 0
    for plane in range(sample.pixel_bytes):
        residuals = sample.data[plane:]
        for place in range(len(places)):
            counts[plane * SYMBOLS + widen(residuals[places[place]])] += 1
        bits += entropy(counts, plane * SYMBOLS, len(places))
    return bits


@kernel
def _choose(
    sample: Raster, samples: Array, is_static: bool, seen: Array, work: Array
) -> tuple[int, int, bool, bool, bool]:
    """First the colour transform, under the median predictor, and then the predictor."""
    pixel_bytes, width = sample.pixel_bytes, sample.row_bytes // sample.pixel_bytes
    places, counts = work[:width], work[width:]
    transforms = COLOUR_TRANSFORMS if pixel_bytes >= 3 * samples.itemsize else 1
    _try_tools(sample, samples, transforms - 1, MEDIAN)
    flat, recurring = _flat_share(sample), _recurring_share(sample, seen, places)
    has_repeats = (
        flat >= (_ENOUGH_FLAT_COLOUR if pixel_bytes > 2 else _ENOUGH_FLAT_GREY)
        or recurring >= _ENOUGH_RECURRING
        or flat * recurring >= _LEAST_EVIDENCE
    )
    has_runs = _run_share(sample) >= _ENOUGH_RUNS
    count = 0
    for pixel in range(width):
        # At the ends of a patch, some neighbours belong to another. Pixels that commands will
        # copy are left out too, since they are not predicted.
        is_counted = 0 < pixel % PATCH_WIDTH < PATCH_WIDTH - 1 and not has_repeats & places[pixel]
        places[count] = 3 * sample.end - sample.row_bytes + pixel * pixel_bytes
        count += is_counted
    least, best_colours, best_predictor = np.inf, UNCHANGED, MEDIAN
    for trial in range(transforms + PREDICTORS - 1):
        colours, predictor = trial, MEDIAN
        if trial >= transforms:
            colours, predictor = best_colours, trial - transforms + 1
        _try_tools(sample, samples, colours, predictor)
        bits = _residual_bits(sample, places[:count], counts)
        if bits < least:
            least, best_colours, best_predictor = bits, colours, predictor
    is_drawn = has_repeats and (recurring >= _LEAST_DRAWN or flat >= _ALL_FLAT)
    return best_colours, best_predictor, has_repeats or is_static, is_drawn or is_static, has_runs


@kernel
def _static_share(later: Array, before: Array, row_bytes: int) -> float:
    """Among words of `later` that differ from those above, the share that is as in `before`."""
    rows, sharp, still = (len(later) - 8) // row_bytes - 1, 0, 0
    for place in range(_STATIC_PLACES if rows > 0 else 0):
        y, x = spread(place, _STATIC_PLACES, rows, row_bytes)
        position = (y + 1) * row_bytes + x
        word = load_word(later, position)
        is_sharp = word != load_word(later, position - row_bytes)
        sharp += is_sharp
        still += is_sharp & (word == load_word(before, position))
    return (still + 1) / (sharp + 1)


def is_static(slices: Array, earlier: Array) -> bool:
    """Whether much of each slice is exactly as in the one before."""
    if len(slices) == 1 and len(earlier) == 0:
        return False
    later, before = (slices[1:], slices[:-1]) if len(slices) > 1 else (slices, earlier[-1])
    row_bytes = slices.shape[2] * slices.shape[3] * slices.itemsize
    return _static_share(bytes_of(later), bytes_of(before), row_bytes) >= _ENOUGH_STATIC


def choose_tools(slices: Array, earlier: Array, sample: Raster) -> Choices:
    seen = np.zeros(1 << _SEEN_BITS, np.int64)
    work = np.empty(sample.row_bytes // sample.pixel_bytes + sample.pixel_bytes * SYMBOLS, np.int32)
    samples = sample.data.view(slices.dtype)
    return Choices(*_choose(sample, samples, is_static(slices, earlier), seen, work))
