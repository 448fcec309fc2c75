"""rANS with a state for each lane, all fed from one stream of 16-bit words.

A step codes a token, whose frequency is out of TOTAL, and then up to 16 raw bits. rANS decodes in
the reverse order of encoding, so an Encoder lists its steps, and codes each segment backwards.
"""

from typing import NamedTuple, TypeAlias

import numpy as np

from pil_lossless.aliases import Array
from pil_lossless.entropy.direction import declare_directions
from pil_lossless.jit import Polymorphic, helper, simd, subroutine
from pil_lossless.jit.bits import count_ones
from pil_lossless.jit.permute import permute
from pil_lossless.jit.simd import Vector
from pil_lossless.models.linear.buffers import LANES, SKEW, TWICE_LANES, Geometry, at
from pil_lossless.wire import Reader

TOTAL_BITS = 15
TOTAL = 1 << TOTAL_BITS
#: A segment ends with the first band that brings it to this many steps. It bounds the list.
SEGMENT_STEPS = 1 << 15

_WORD_BITS = 16
_LEAST_STATE = 1 << _WORD_BITS
_HALF = LANES // 2
_SPARE_WORDS = 5 * LANES  # the states and a step read no further
# The rows of a listed step.
_START, _FREQUENCY, _RAW_BITS, _RAW = range(0, 4 * LANES, LANES)
_STEP = 4 * LANES

# For each set of lanes in a half: which of the next words each takes, and the reverse, which
# gathers their words in the last lanes.
_IS_IN_SET = (np.arange(1 << _HALF)[:, None] >> np.arange(_HALF)) & 1
_WORD_OF_LANE = (_IS_IN_SET.cumsum(axis=1) - _IS_IN_SET).astype(np.uint8).ravel()
_LANE_OF_WORD = _IS_IN_SET.argsort(axis=1, kind="stable").astype(np.uint8).ravel()

_lower, _upper = simd.shuffler(range(_HALF)), simd.shuffler(range(_HALF, LANES))
_joined = simd.shuffler(range(LANES))


class Encoder(NamedTuple):
    words: Array
    steps: Array


class Decoder(NamedTuple):
    words: Array  # the stream, then spare words


class Cursor(NamedTuple):
    """What changes as a coder goes. It is passed by value, so that it stays in registers."""

    word: int
    step: int  # in this segment
    states: Vector  # a Decoder's


Coder: TypeAlias = Encoder | Decoder
declare_directions(encoder=Encoder, decoder=Decoder)


def new_encoder(geometry: Geometry) -> Encoder:
    """It has room for the worst case. The pages that stay untouched cost nothing."""
    planes, longest_band = geometry.depth * geometry.channels, geometry.width + SKEW * (LANES + 1)
    samples = planes * geometry.height * geometry.width
    steps = planes * -(-geometry.height // LANES) * longest_band
    words = np.empty(2 * samples + 2 * LANES * (steps // SEGMENT_STEPS + 1), np.uint16)
    listed = min(steps, SEGMENT_STEPS + longest_band) + 1
    return Encoder(words, np.empty(listed * _STEP, np.uint16))


def new_decoder(reader: Reader) -> Decoder:
    if reader.remaining % 2:
        raise reader.error("its coded data is malformed")
    padded = b"".join((reader.view(reader.remaining), bytes(2 * _SPARE_WORDS)))
    return Decoder(np.frombuffer(padded, np.uint16))


def word_count(decoder: Decoder) -> int:
    return len(decoder.words) - _SPARE_WORDS


@helper
def first_cursor(word: int) -> Cursor:
    return Cursor(word, 0, simd.splat(_LEAST_STATE, np.uint32, LANES))


@helper
def _last_word(decoder: Coder) -> int:
    return len(decoder.words) - _SPARE_WORDS


@helper
def has_run_out(decoder: Coder, cursor: Cursor) -> bool:
    return cursor.word > _last_word(decoder)


@helper
def _unsigned(numbers: Vector) -> Vector:
    return simd.reinterpret(numbers, np.uint32)


@helper
def _wide(words: Vector) -> Vector:
    return simd.convert(words, np.uint32)


@helper
def open_segment(decoder: Coder, cursor: Cursor, lanes: int) -> Cursor:
    """Reads the states of the first `lanes` lanes. The others are never inside the tile."""
    states = simd.reinterpret(simd.load(decoder.words, cursor.word, TWICE_LANES), np.uint32)
    states = simd.where(simd.lane_numbers(states) < lanes, states, _LEAST_STATE)
    return Cursor(cursor.word + 2 * lanes, 0, states)


@Polymorphic
def close_segment(coder: Coder, cursor: Cursor, lanes: int) -> Cursor:
    raise NotImplementedError


@close_segment.register(Decoder)
def _check_states(coder: Decoder, cursor: Cursor, lanes: int) -> Cursor:
    """A sound segment ends in the states that the encoder began with. Any other is damaged, and
    its cursor is put past the end.
    """
    is_sound = simd.mask_bits(cursor.states != _LEAST_STATE) == 0
    return first_cursor(cursor.word if is_sound else len(coder.words))


@close_segment.register(Encoder)
def _write_segment(coder: Encoder, cursor: Cursor, lanes: int) -> Cursor:
    return first_cursor(_encode_backwards(coder, cursor.word, cursor.step, lanes))


@helper
def slots(cursor: Cursor) -> Vector:
    """A Decoder's next tokens are those whose ranges hold these numbers."""
    return simd.reinterpret(cursor.states & (TOTAL - 1), np.int32)


@helper
def _refill_half(words: Array, word: int, states: Vector) -> tuple[int, Vector]:
    is_low = (states >> _WORD_BITS) == 0
    lanes = simd.mask_bits(is_low)
    order = _wide(simd.load(_WORD_OF_LANE, lanes * _HALF, _HALF))
    fresh = permute(_wide(simd.load(words, word, _HALF)), order)
    return word + count_ones(lanes), simd.where(is_low, states << _WORD_BITS | fresh, states)


@helper
def _refill(words: Array, word: int, states: Vector) -> tuple[int, Vector]:
    word, lower = _refill_half(words, word, _lower(states, states))
    word, upper = _refill_half(words, word, _upper(states, states))
    return word, _joined(lower, upper)


@Polymorphic
def code_token(coder: Coder, cursor: Cursor, start: Vector, frequency: Vector) -> Cursor:
    """Begins a step. A lane with all of TOTAL stays as it is."""
    raise NotImplementedError


@code_token.register(Decoder)
def _read_token(coder: Decoder, cursor: Cursor, start: Vector, frequency: Vector) -> Cursor:
    states = _unsigned(frequency) * (cursor.states >> TOTAL_BITS) + _unsigned(slots(cursor) - start)
    word, states = _refill(coder.words, min(cursor.word, _last_word(coder) + 1), states)
    return Cursor(word, cursor.step + 1, states)


@code_token.register(Encoder)
def _list_token(coder: Encoder, cursor: Cursor, start: Vector, frequency: Vector) -> Cursor:
    step = cursor.step + 1
    simd.store(coder.steps, step * _STEP + _START, simd.convert(start, np.uint16))
    simd.store(coder.steps, step * _STEP + _FREQUENCY, simd.convert(frequency, np.uint16))
    return Cursor(cursor.word, step, cursor.states)


@Polymorphic
def code_raw(coder: Coder, cursor: Cursor, bits: Vector, value: Vector) -> tuple[Cursor, Vector]:
    """Ends a step, and returns the raw bits' value. A Decoder may skip it if there are none."""
    raise NotImplementedError


@code_raw.register(Decoder)
def _read_raw(coder: Decoder, cursor: Cursor, bits: Vector, value: Vector) -> tuple[Cursor, Vector]:
    word, states = _refill(coder.words, cursor.word, cursor.states >> _unsigned(bits))
    value = simd.reinterpret(cursor.states, np.int32) & ((1 << bits) - 1)
    return Cursor(word, cursor.step, states), value


@code_raw.register(Encoder)
def _list_raw(coder: Encoder, cursor: Cursor, bits: Vector, value: Vector) -> tuple[Cursor, Vector]:
    step = cursor.step * _STEP
    simd.store(coder.steps, step + _RAW_BITS, simd.convert(bits, np.uint16))
    simd.store(coder.steps, step + _RAW, simd.convert(value & ((1 << bits) - 1), np.uint16))
    return cursor, value


@helper
def _spill_half(words: Array, word: int, states: Vector, lanes: int) -> int:
    order = _wide(simd.load(_LANE_OF_WORD, lanes * _HALF, _HALF))
    simd.store(words, word - _HALF, simd.convert(permute(states, order), np.uint16))
    return word - count_ones(lanes)


@helper
def _spill(words: Array, word: int, states: Vector, is_full: Vector) -> tuple[int, Vector]:
    lanes = simd.mask_bits(is_full)
    word = _spill_half(words, word, _upper(states, states), lanes >> _HALF)
    word = _spill_half(words, word, _lower(states, states), lanes & ((1 << _HALF) - 1))
    return word, simd.where(is_full, states >> _WORD_BITS, states)


@helper
def _real(number: Vector) -> Vector:
    return simd.convert(simd.reinterpret(number, np.int32), np.float32)


@helper
def _encode_tokens(states: Vector, start: Vector, frequency: Vector) -> Vector:
    """The step of rANS. Vectors have no integer division, so it divides in floats."""
    # The quotient has 17 bits, so this estimate, which errs low, is at most 1 short.
    whole = _real(states >> 8) * 256 + _real(states & 0xFF)
    estimate = simd.convert(whole * ((1 - 2.0**-19) / _real(frequency)), np.int32)
    quotient = _unsigned(estimate)
    remainder = states - quotient * frequency
    carry = simd.where(remainder >= frequency, TOTAL - frequency, 0)
    return (quotient << TOTAL_BITS) + start + remainder + carry


@subroutine
def _encode_backwards(encoder: Encoder, written: int, step_count: int, lanes: int) -> int:
    """Appends a segment to the words. It is put together in the place of the steps just read."""
    words, steps = encoder
    word = end = (step_count + 1) * _STEP
    states = first_cursor(0).states
    for step in range(step_count * _STEP, 0, -_STEP):
        start, frequency = _wide(at(steps, step + _START)), _wide(at(steps, step + _FREQUENCY))
        raw_bits, raw = _wide(at(steps, step + _RAW_BITS)), _wide(at(steps, step + _RAW))
        word, states = _spill(steps, word, states, (states >> 1 >> (31 - raw_bits)) != 0)
        states = states << raw_bits | raw
        word, states = _spill(steps, word, states, (states >> (32 - TOTAL_BITS)) >= frequency)
        states = _encode_tokens(states, start, frequency)
    simd.store(steps, 0, simd.reinterpret(states, np.uint16))
    for index in range(2 * lanes):
        words[written + index] = steps[index]
    written += 2 * lanes
    for index in range(end - word):
        words[written + index] = steps[word + index]
    return written + end - word
