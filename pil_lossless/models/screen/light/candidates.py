"""Codes one pixel outside a span: as one of a few candidates, or else as a literal."""

import numpy as np

from pil_lossless.entropy.contexts import bit_field, bit_mask
from pil_lossless.entropy.direction import is_decoding
from pil_lossless.entropy.range_coder import Coder
from pil_lossless.jit import helper, simd
from pil_lossless.jit.bits import bit_length, choose, store_word, trailing_zeros, widen
from pil_lossless.jit.simd import Vector
from pil_lossless.models.screen.light import weights
from pil_lossless.models.screen.light.canvas import Canvas, pixel_at
from pil_lossless.models.screen.light.decisions import decide
from pil_lossless.models.screen.light.hash_tables import Pair, add_to_pair, find_pair, visit_patch
from pil_lossless.models.screen.light.literals import code_literal
from pil_lossless.models.screen.light.neighbours import Around, as_lanes, pattern_of
from pil_lossless.models.screen.light.state import LITERAL, Match, State

NO_PIXEL = -1
LONGEST_STREAK = 4095
_STREAK_TO_KEEP = 4  # a match that has been right this long is not given up for a newer one
_MOST_CANDIDATES, _CANDIDATES_AMONG_LITERALS = 4, 2
# Where candidates come from, in the order of trying. EXTRA is the pixel in the slice before, or NE
# without that slice. Masks such as `valid` have a bit for each source.
_MATCH, _LATEST, _WEST, _NORTH, _FORMER, _EXTRA = range(6)
_TWO_LITERALS = LITERAL << 2 | LITERAL
_ALWAYS_VALID = 1 << _WEST | 1 << _NORTH | 1 << _EXTRA


@helper
def _sources(extra: int, around: Around, pair: Pair) -> Vector:
    """The match's pixel is left out: it is known last, and can only be the first to be tried."""
    sources = simd.with_lane(simd.splat(extra, np.uint32, 8), _WEST, around.west)
    sources = simd.with_lane(sources, _NORTH, around.north)
    return simd.with_lane(simd.with_lane(sources, _LATEST, pair.latest), _FORMER, pair.former)


@helper
def _first_of(sources: Vector, untried: int) -> int:
    return widen(simd.lane(sources, trailing_zeros(untried | 1 << _EXTRA)))


@helper
def _likeness(canvas: Canvas, before: int, around: Around) -> int:
    """How the neighbourhood of a place in the slice before resembles this one; 1 to 16."""
    west, north = pixel_at(canvas, before - canvas.step), pixel_at(canvas, before - canvas.row)
    pixel = pixel_at(canvas, before)
    return 1 + bit_mask(west == around.west, north == around.north, pixel == west, pixel == north)


@helper
def try_match(
    coder: Coder, state: State, canvas: Canvas, place: int, around: Around, match: Match
) -> tuple[Coder, int, int]:
    """Tries the match's pixel without the slow hash tables. Returns it, and 1 if it was right."""
    source = place - match.distance
    matched = pixel_at(canvas, source)
    north_east = pixel_at(canvas, source - canvas.row + canvas.step)
    flags = bit_mask(
        matched == around.west, matched == around.north, north_east == around.north_east
    )
    slots = (
        weights.MATCH_GOES_ON
        + (min(match.streak, 7) << 8 | pattern_of(as_lanes(around)) << 3 | flags),
    )
    is_right = not is_decoding(coder) and pixel_at(canvas, place) == matched
    coder, answer = decide(coder, state.weights, slots, is_right)
    if is_decoding(coder):
        store_word(canvas.data, place, matched)
    return coder, matched, answer


@helper
def code_pixel(
    coder: Coder,
    state: State,
    canvas: Canvas,
    place: int,
    x: int,
    around: Around,
    match: Match,
    excluded: int,
) -> tuple[Coder, int, Match]:
    """`excluded` is a pixel that was already rejected, or NO_PIXEL."""
    actual = 0 if is_decoding(coder) else pixel_at(canvas, place)
    knows_patch, to_patch = visit_patch(state, canvas, place, around)
    pair, neighbours = find_pair(state, around), as_lanes(around)
    takes_patch = knows_patch & (match.streak < _STREAK_TO_KEEP)
    # The slow read starts before it is known whether there is a match at all.
    kept = choose(match.distance == 0, canvas.row, match.distance)
    matched = pixel_at(canvas, place - choose(takes_patch, to_patch, kept))
    distance = choose(takes_patch, choose(to_patch < canvas.step, 0, to_patch), match.distance)

    extra, likeness, before = around.north_east, 0, place - canvas.slice
    if before >= canvas.origin:
        extra, likeness = pixel_at(canvas, before), _likeness(canvas, before, around)
    sources, history = _sources(extra, around, pair), pair.history
    valid = bit_field(history, 0, 1) << _LATEST | bit_field(history, 1, 1) << _FORMER
    valid |= _ALWAYS_VALID
    # Everything below waits for the first candidate, so it is picked without the slower vector.
    pixel = choose(distance != 0, matched, choose(history != 0, pair.latest, around.west))
    untried, attempt, is_match = valid, 0, widen(distance != 0)
    if excluded != NO_PIXEL:
        untried, attempt = valid & ~simd.mask_bits(sources == excluded), 1
        is_match &= widen(matched != excluded)
        pixel = choose(is_match != 0, matched, _first_of(sources, untried))

    # How W, N and NE were coded. Where W and N were literals, few candidates are worth trying.
    outcomes = match.outcome | (state.columns[x] & 3) << 2 | (state.columns[x + 1] & 3) << 4
    expects_literal = (outcomes & 15 == _TWO_LITERALS) & ((history | distance) == 0)
    most = choose(expects_literal, _CANDIDATES_AMONG_LITERALS, _MOST_CANDIDATES)
    by_match = min(bit_length(match.streak), 7) << 7 | widen(knows_patch) << 6 | outcomes
    by_streak = weights.CANDIDATE_BY_STREAK + (by_match << 1)
    by_slice = weights.CANDIDATE_BY_SLICE + (likeness << 1)
    by_history = weights.CANDIDATE_BY_HISTORY + (history >> 2 << 5)
    by_pattern = weights.CANDIDATE_BY_PATTERN + (pattern_of(neighbours) << 6)
    is_right = 0
    while untried | is_match:
        agree = simd.mask_bits(sources == pixel) & valid
        is_retry, attempt_class = widen(attempt > 0), min(attempt, 2)
        slots = (
            by_streak + (attempt_class << 11) + is_match,
            by_slice + (attempt_class << 6) + (agree >> _EXTRA),
            by_history + (is_retry << 9) + is_match + (agree & 31),
            by_pattern + (is_retry << 11) + is_match + agree,
        )
        coder, is_right = decide(coder, state.weights, slots, pixel == actual)
        attempt += 1
        if is_right:
            break
        untried, is_match = choose(attempt < most, untried & ~agree, 0), 0
        pixel = _first_of(sources, untried)
    outcome = min(attempt, 2)
    if not is_right:
        reference, has_reference = choose(distance != 0, matched, extra), (distance | likeness) != 0
        coder, pixel = code_literal(
            coder, state, canvas.step, x, neighbours, reference, has_reference, actual
        )
        outcome = LITERAL
    if is_decoding(coder):
        store_word(canvas.data, place, pixel)
    add_to_pair(state, pair, pixel)

    was_matched = (distance != 0) & (matched == pixel)
    streak = choose(was_matched, min(match.streak + 1, LONGEST_STREAK), min(match.streak >> 2, 3))
    distance = choose(streak > 0, distance, 0)
    state.columns[x] = distance << 2 | outcome
    return coder, pixel, Match(distance, streak, outcome)
