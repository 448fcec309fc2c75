"""The encoder's choice of the header: a constant alpha, the slices' motion, the tables' size."""

import numpy as np

from pil_lossless.aliases import Array
from pil_lossless.entropy.contexts import bit_field
from pil_lossless.jit import helper, kernel
from pil_lossless.jit.bits import choose, divide, load_word, widen
from pil_lossless.models.screen.light.canvas import Canvas, matching_pixels, pixel_at
from pil_lossless.models.screen.light.state import HASH_FACTOR, MOST_HASH_BITS, VARYING, Header

_SLOT_BITS = 12
_FEWEST_VOTES = 16
_PATCH_BYTES = 24
_ANCHOR_BITS = 0x7 << 32  # a patch is an anchor if its hash lacks these bits, as one in eight does
# Priming the hash tables pays if the changed pixels amount to this share of one slice.
_CHANGE_WORTH_PRIMING = 1 / 32
# With a slice before, tables that fit the processor's cache are quicker and lose little.
_HASH_BITS_FOR_SLICES = 13


@kernel
def _alpha_varies(canvas: Canvas) -> bool:
    """Compares eight bytes at a time with the first pixel, under a mask of the alpha bytes."""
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
    """A hash of the bytes before a place, in its row and the one above."""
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
    """The distance by which a slice has moved, or 0; and the number of its changed pixels.

    A first pass lists the anchors of the slice before. A second finds them again in this slice, and
    each votes for its distance. Both look only at the pixels that have changed.
    """
    keys, places, distances, votes = tables[0], tables[1], tables[2], tables[3]
    stop, changed, best, most = start + canvas.slice, 0, 0, _FEWEST_VOTES
    for back in (canvas.slice, widen(0)):
        place = _next_change(canvas, start + _PATCH_BYTES, stop)
        while place < stop:
            key = _patch_hash(canvas, place - back)
            slot, changed = bit_field(key, 52, _SLOT_BITS), changed + 1
            is_edge = pixel_at(canvas, place - back) != pixel_at(canvas, place - back - canvas.step)
            if key & _ANCHOR_BITS == 0 and is_edge:
                if back:
                    keys[slot], places[slot] = key, place - back
                elif keys[slot] == key:
                    distance = place - places[slot]
                    slot = bit_field(distance * HASH_FACTOR, 52, _SLOT_BITS)
                    # Distances that share a slot cancel each other's votes.
                    votes[slot] += choose((distances[slot] == distance) | (votes[slot] == 0), 1, -1)
                    distances[slot] = choose(votes[slot] == 1, distance, distances[slot])
                    if votes[slot] > most:
                        best, most = distances[slot], votes[slot]
            place = _next_change(canvas, place + canvas.step, stop)
        if changed < _FEWEST_VOTES:
            break
    return choose(best == canvas.slice, 0, best), changed // 2


def choose_header(canvas: Canvas) -> Header:
    starts = range(canvas.start, canvas.stop, canvas.slice)
    motions, changed = np.zeros(len(starts), np.int64), 0
    for index, start in enumerate(starts):
        if start > canvas.origin:
            motions[index], count = _find_motion(
                canvas, start, np.zeros((4, 1 << _SLOT_BITS), np.int64)
            )
            changed += count
    has_earlier, size = canvas.start > canvas.origin, canvas.stop - canvas.origin
    is_primed = has_earlier and changed * canvas.step > canvas.slice * _CHANGE_WORTH_PRIMING
    most_bits = _HASH_BITS_FOR_SLICES if size > canvas.slice else MOST_HASH_BITS
    hash_bits = min((size // canvas.step).bit_length() + 2, most_bits)
    return Header(_constant_alpha(canvas), motions, is_primed, hash_bits)
