"""What the encoder finds out before it codes: a constant alpha, and how the slices change."""

import numpy as np

from pil_lossless.aliases import Array
from pil_lossless.jit import helper, kernel
from pil_lossless.jit.bits import choose, divide, load_word
from pil_lossless.models.screen.light.canvas import Canvas, matching_pixels, pixel_at
from pil_lossless.models.screen.light.state import HASH_FACTOR, MOST_MEMORY_BITS, VARYING, Plan

_SLOTS = 1 << 12
_FEWEST_VOTES = 16
_PATCH_BYTES = 24
_LANDMARK_BITS = 0x7 << 32  # one patch in eight is a landmark: those whose hash lacks these bits
# The earlier slice is worth studying if as many pixels change as this share of one slice.
_CHANGE_WORTH_STUDY = 1 / 32
# Beside a slice before, a memory that is small enough for the cache loses little, and is quicker.
_MEMORY_BITS_FOR_SLICES = 13


@kernel
def _alpha_varies(canvas: Canvas) -> bool:
    mask = choose(canvas.step == 2, -0x00FF00FF00FF0100, -0x00FFFFFF01000000)
    first, data = pixel_at(canvas, canvas.start), canvas.data
    word = first * choose(canvas.step == 2, 0x0001000100010001, 0x100000001)
    whole = canvas.stop - (canvas.stop - canvas.start) % 8
    for place in range(canvas.start, whole, 8):
        if (load_word(data, place) ^ word) & mask:
            return True
    for place in range(whole, canvas.stop, canvas.step):
        if (pixel_at(canvas, place) ^ first) & mask:
            return True
    return False


def _constant_alpha(canvas: Canvas) -> int:
    if canvas.step % 2 or _alpha_varies(canvas):
        return VARYING
    return int(canvas.data[canvas.start + canvas.step - 1])


@helper
def _patch_hash(canvas: Canvas, place: int) -> int:
    """Of the bytes before a place, in its row and the one above."""
    key = 0
    for offset in range(8, _PATCH_BYTES + 1, 8):
        key = (key + load_word(canvas.data, place - offset)) * HASH_FACTOR
        key = (key ^ key >> 29) + load_word(canvas.data, place - canvas.row - offset)
    return key * HASH_FACTOR


@helper
def _next_change(canvas: Canvas, place: int, stop: int) -> int:
    step = canvas.step
    while place < stop:
        pixel = pixel_at(canvas, place)
        if pixel == pixel_at(canvas, place - canvas.slice):
            place += step * matching_pixels(canvas, place, canvas.slice, divide(stop - place, step))
        else:
            return place
    return stop


@kernel
def _find_motion(canvas: Canvas, start: int, tables: Array) -> tuple[int, int]:
    """The shift that most landmarks among the changed pixels vote for; and how many changed."""
    keys, places, shifts, votes = tables[0], tables[1], tables[2], tables[3]
    stop, changed, best, most = start + canvas.slice, 0, 0, _FEWEST_VOTES
    for back in (canvas.slice, 0 * start):  # notes the slice before's landmarks, then seeks them
        place = _next_change(canvas, start + _PATCH_BYTES, stop)
        while place < stop:
            key = _patch_hash(canvas, place - back)
            slot, changed = key >> 52 & _SLOTS - 1, changed + 1
            is_edge = pixel_at(canvas, place - back) != pixel_at(canvas, place - back - canvas.step)
            if key & _LANDMARK_BITS == 0 and is_edge:
                if back:
                    keys[slot], places[slot] = key, place - back
                elif keys[slot] == key:
                    shift = place - places[slot]
                    slot = shift * HASH_FACTOR >> 52 & _SLOTS - 1
                    votes[slot] += choose((shifts[slot] == shift) | (votes[slot] == 0), 1, -1)
                    shifts[slot] = choose(votes[slot] == 1, shift, shifts[slot])
                    if votes[slot] > most:
                        best, most = shifts[slot], votes[slot]
            place = _next_change(canvas, place + canvas.step, stop)
        if changed < _FEWEST_VOTES:
            break
    return choose(best == canvas.slice, 0, best), changed // 2


def make_plan(canvas: Canvas) -> Plan:
    starts = range(canvas.start, canvas.stop, canvas.slice)
    motions, changed = np.zeros(len(starts), np.int64), 0
    for index, start in enumerate(starts):
        if start > canvas.origin:
            motions[index], count = _find_motion(canvas, start, np.zeros((4, _SLOTS), np.int64))
            changed += count
    has_earlier, size = canvas.start > canvas.origin, canvas.stop - canvas.origin
    studies = has_earlier and changed * canvas.step > canvas.slice * _CHANGE_WORTH_STUDY
    most_bits = _MEMORY_BITS_FOR_SLICES if size > canvas.slice else MOST_MEMORY_BITS
    memory_bits = min((size // canvas.step).bit_length() + 2, most_bits)
    return Plan(_constant_alpha(canvas), motions, studies, memory_bits)
