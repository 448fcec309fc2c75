"""The bilevel model of `max`: logistic mixing of the predictions of 16 templates."""

from typing import NamedTuple

import numpy as np

from pil_lossless.aliases import Array, DType, Shape
from pil_lossless.entropy.bit_counters import EVEN_COUNTER, MOST_USES, chance_of, counter_of, learn
from pil_lossless.entropy.contexts import bit_field
from pil_lossless.entropy.float_math import clamp, rough_exp2, rough_log2
from pil_lossless.entropy.range_coder import CERTAIN, Coder, code_bit
from pil_lossless.jit import helper, simd
from pil_lossless.jit.bits import count_ones, widen
from pil_lossless.jit.simd import Vector
from pil_lossless.models.bilevel import page
from pil_lossless.models.bilevel.page import pixels_above, pixels_before
from pil_lossless.models.bilevel.templates import TEMPLATES, template_masks
from pil_lossless.wire import Reader, varint

_INPUTS = 2 * TEMPLATES
_MIXERS = 4
_SETS = 256  # of weights, for each mixer
_HISTORIES = 256  # up to seven bits, the latest lowest, under a leading 1
_HISTORY_MASK = _HISTORIES - 1
_SLOT_BITS = (8, 18)  # the least and the most, for each template
_NEAR_FACTOR = 0x2545F4914F6CDD1D
_FAR_FACTOR = 0x5851F42D4C957F2D
_CHECK_MASK = 0x7FFFFF00
_LOGIT_LIMIT = 16.0
_SLOT_LIMIT = 255
_FIRST_WEIGHT = 3 / 64
_MIXER_RATE = 1 / 512
_FINAL_RATE = 1 / 2048
_GUIDE = 6  # the template whose history picks the last mixer's weights
_NO_HISTORY = 1


class Model(NamedTuple):
    masks: Array
    slot_bits: int
    slots: Array  # for each context, a tag (a check above a history; 0 if unused) and a counter
    history_counters: Array
    weights: Array
    final_weights: Array
    # What the pixel being coded has looked up:
    hashes: Array
    places: Array
    chances: Array
    sets: Array


@helper
def _stretch(chances: Vector) -> Vector:
    """Roughly the base-2 logarithm of the odds."""
    ones = simd.convert(chances, np.float32)
    return rough_log2(ones / (CERTAIN - ones))


@helper
def _squash(logits: Vector) -> Vector:
    """The reverse of `_stretch`, from 0 to 1."""
    odds = rough_exp2(logits)
    return odds / (odds + 1)


@helper
def _look_up(model: Model, near: int, far: int) -> int:
    """Finds each template's slot and two chances. Returns a bit for each context seen before."""
    mixed = (simd.load(model.masks, 0, TEMPLATES) & near) * _NEAR_FACTOR
    mixed = (mixed ^ mixed >> 32) + (simd.load(model.masks, TEMPLATES, TEMPLATES) & far)
    mixed = mixed * _FAR_FACTOR
    simd.store(model.hashes, 0, (mixed ^ mixed >> 32) * _NEAR_FACTOR)
    known = 0
    for template in range(TEMPLATES):
        hashed = model.hashes[template]
        place = template << model.slot_bits | bit_field(hashed, 40, model.slot_bits)
        tag = model.slots[place, 0]
        is_known = tag != 0 and ((tag ^ hashed >> 8) & _CHECK_MASK) == 0
        history = tag & _HISTORY_MASK if is_known else _NO_HISTORY
        model.places[template] = place
        model.slots[place, 0] = hashed >> 8 & _CHECK_MASK | history
        by_context = chance_of(model.slots[place, 1])
        by_history = chance_of(model.history_counters[template, history])
        model.chances[template] = by_context if is_known else CERTAIN // 2
        model.chances[TEMPLATES + template] = by_history if is_known else CERTAIN // 2
        known |= widen(is_known) << template
    return known


@helper
def _choose_weights(model: Model, near: int, known: int) -> None:
    nearest = pixels_above(near, 2, 0) << 5 | pixels_above(near, 1, 1) << 2 | pixels_before(near, 2)
    model.sets[0] = count_ones(known)
    model.sets[1] = _SETS + nearest
    model.sets[2] = 2 * _SETS + (known >> 8)
    model.sets[3] = 3 * _SETS + (model.slots[model.places[_GUIDE], 0] & _HISTORY_MASK)


@helper
def _update_slots(model: Model, bit: int, chance: int) -> None:
    for template in range(TEMPLATES):
        place = model.places[template]
        tag, counter = model.slots[place, 0], widen(model.slots[place, 1])
        history = tag & _HISTORY_MASK
        if history == _NO_HISTORY:
            counter = counter_of(chance)  # a new context starts from the mixed chance
        model.slots[place, 1] = learn(counter, bit, _SLOT_LIMIT)
        seen = model.history_counters[template, history]
        model.history_counters[template, history] = learn(seen, bit, MOST_USES)
        history = history << 1 | bit
        if history >= _HISTORIES:  # the oldest bit gives way to the leading 1
            history = history & _HISTORY_MASK | _HISTORIES // 2
        model.slots[place, 0] = tag & _CHECK_MASK | history


@helper
def _code_pixel(coder: Coder, bit: int, model: Model, near: int, far: int) -> tuple[Coder, int]:
    _choose_weights(model, near, _look_up(model, near, far))
    inputs = _stretch(simd.load(model.chances, 0, _INPUTS))
    logits = simd.splat(0, np.float32, _MIXERS)
    for mixer in range(_MIXERS):
        weights = simd.load(model.weights, model.sets[mixer] * _INPUTS, _INPUTS)
        logits = simd.with_lane(logits, mixer, simd.total(weights * inputs))
    logits = clamp(logits, _LOGIT_LIMIT)
    final_weights = simd.load(model.final_weights, 0, _MIXERS)
    final_logit = simd.splat(simd.total(final_weights * logits), np.float32, _MIXERS)
    final = _squash(clamp(final_logit, _LOGIT_LIMIT))
    chance = min(max(int(simd.lane(final * CERTAIN, 0)), 1), CERTAIN - 1)
    coder, bit = code_bit(coder, bit, chance)

    simd.store(model.final_weights, 0, final_weights + logits * ((bit - final) * _FINAL_RATE))
    steps = (bit - _squash(logits)) * _MIXER_RATE
    for mixer in range(_MIXERS):
        start = model.sets[mixer] * _INPUTS
        weights = simd.load(model.weights, start, _INPUTS)
        simd.store(model.weights, start, weights + inputs * simd.lane(steps, mixer))
    _update_slots(model, bit, chance)
    return coder, bit


_scan = page.make_scan(_code_pixel, rows=6, reach=7)


def _new_model(slot_bits: int) -> Model:
    return Model(
        masks=template_masks(),
        slot_bits=slot_bits,
        slots=np.zeros((TEMPLATES << slot_bits, 2), np.int32),
        history_counters=np.full((TEMPLATES, _HISTORIES), EVEN_COUNTER, np.int32),
        weights=np.full(_MIXERS * _SETS * _INPUTS, _FIRST_WEIGHT, np.float32),
        final_weights=np.full(_MIXERS, 1 / _MIXERS, np.float32),
        hashes=np.zeros(TEMPLATES, np.int64),
        places=np.zeros(TEMPLATES, np.int64),
        chances=np.zeros(_INPUTS, np.int32),
        sets=np.zeros(_MIXERS, np.int64),
    )


def encode(tile: Array) -> bytes:
    """Codes a `(height, width, 1)` tile of zeros and ones."""
    least, most = _SLOT_BITS
    slot_bits = min(max(tile.size.bit_length(), least), most)
    return varint(slot_bits) + page.encode_page(tile, _scan, _new_model(slot_bits))


def decode(data: bytes, shape: Shape, dtype: DType) -> Array:
    reader = Reader(data)
    slot_bits = reader.ranged("the size of the tables", *_SLOT_BITS)
    return page.decode_page(reader, shape, dtype, _scan, _new_model(slot_bits))
