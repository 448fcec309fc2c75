"""Codes one pixel outside a span: as one of a few candidates, or else as a literal."""

from pil_lossless.entropy.contexts import bit_mask
from pil_lossless.entropy.direction import is_decoding
from pil_lossless.entropy.range_coder import Coder
from pil_lossless.jit import helper, simd
from pil_lossless.jit.bits import bit_length, choose, store_word, trailing_zeros, widen
from pil_lossless.jit.simd import Vector
from pil_lossless.models.screen.light import weights
from pil_lossless.models.screen.light.canvas import Canvas, pixel_at
from pil_lossless.models.screen.light.decisions import decide
from pil_lossless.models.screen.light.hash_tables import (
    HOLDS_BOTH,
    OUTCOMES,
    Keys,
    add_to_pair,
    visit_pair,
    visit_patch,
)
from pil_lossless.models.screen.light.literals import code_literal
from pil_lossless.models.screen.light.neighbours import NE, N, W, lane_of, pattern_of
from pil_lossless.models.screen.light.state import FORMER, HISTORY, LATEST, LITERAL, Match, State

NO_PIXEL = -1
LONGEST_STREAK = 4095
_STREAK_TO_KEEP = 4  # a match that has been right this long is not given up for a newer one
_MOST_CANDIDATES, _CANDIDATES_AMONG_LITERALS = 4, 2
# Where candidates come from, in the order of trying. EXTRA is the pixel in the slice before, or NE
# without that slice. Masks such as `valid` have a bit for each source, and the HOLDS bits of a
# pair's history are those of LATEST and FORMER.
_MATCH, _LATEST, _WEST, _NORTH, _FORMER, _EXTRA = range(6)
_TWO_LITERALS = LITERAL << 2 | LITERAL
_ALWAYS_VALID = 1 << _WEST | 1 << _NORTH | 1 << _EXTRA
# This moves W, N and NE to their lanes among the sources. The other lanes are filled later.
_neighbours_as_sources = simd.shuffler([W, W, W, N, W, NE, W, W])


@helper
def _sources(state: State, around: Vector, pair: int, matched: int) -> Vector:
    sources = _neighbours_as_sources(around, around)
    sources = simd.with_lane(sources, _LATEST, state.pairs[pair + LATEST])
    sources = simd.with_lane(sources, _FORMER, state.pairs[pair + FORMER])
    return simd.with_lane(sources, _MATCH, matched)


@helper
def _likeness(canvas: Canvas, before: int, around: Vector) -> int:
    """How the neighbourhood of a place in the slice before resembles this one; 1 to 16."""
    west, north = pixel_at(canvas, before - canvas.step), pixel_at(canvas, before - canvas.row)
    pixel = pixel_at(canvas, before)
    return 1 + bit_mask(
        west == lane_of(around, W), north == lane_of(around, N), pixel == west, pixel == north
    )


@helper
def try_match(
    coder: Coder, state: State, canvas: Canvas, place: int, around: Vector, match: Match
) -> tuple[Coder, int, int]:
    """Tries the match's pixel without the slow hash tables. Returns it, and 1 if it was right."""
    source = place - match.distance
    matched = pixel_at(canvas, source)
    north_east = pixel_at(canvas, source - canvas.row + canvas.step)
    flags = bit_mask(
        matched == lane_of(around, W),
        matched == lane_of(around, N),
        north_east == lane_of(around, NE),
    )
    slots = (weights.MATCH_GOES_ON + (min(match.streak, 7) << 8 | pattern_of(around) << 3 | flags),)
    is_right = not is_decoding(coder) and pixel_at(canvas, place) == matched
    coder, answer = decide(coder, state.weights, slots, is_right)
    if is_decoding(coder):
        store_word(canvas.data, place, matched)
    return coder, matched, answer


@helper
def _slots(contexts: tuple[int, ...], attempt: int, agree: int) -> tuple[int, ...]:
    """`agree` is the mask of the sources that have this candidate."""
    by_streak, by_slice, by_history, by_pattern = contexts
    is_retry, attempt_class = min(attempt, 1), min(attempt, 2)
    return (
        weights.CANDIDATE_BY_STREAK + (attempt_class << 11) + by_streak + (agree & 1),
        weights.CANDIDATE_BY_SLICE + (attempt_class << 6) + by_slice + (agree >> _EXTRA),
        weights.CANDIDATE_BY_HISTORY + (is_retry << 9) + by_history + (agree & 31),
        weights.CANDIDATE_BY_PATTERN + (is_retry << 11) + by_pattern + agree,
    )


@helper
def code_pixel(
    coder: Coder,
    state: State,
    canvas: Canvas,
    place: int,
    x: int,
    around: Vector,
    keys: Keys,
    match: Match,
    excluded: int,
) -> tuple[Coder, int, Match]:
    """`excluded` is a pixel that was already rejected, or NO_PIXEL. It counts as an attempt."""
    actual = 0 if is_decoding(coder) else pixel_at(canvas, place)
    knows_patch, to_patch = visit_patch(state, keys, place)
    pair = visit_pair(state, keys)
    history = widen(state.pairs[pair + HISTORY])
    distance = choose(knows_patch & (match.streak < _STREAK_TO_KEEP), to_patch, match.distance)
    # The slow read starts before it is known whether there is a match at all.
    matched = pixel_at(canvas, place - distance)
    distance = choose(distance < canvas.step, 0, distance)
    valid = _ALWAYS_VALID | history & HOLDS_BOTH | widen(distance != 0) << _MATCH

    sources, likeness, before = _sources(state, around, pair, matched), 0, place - canvas.slice
    if before >= canvas.origin:
        sources = simd.with_lane(sources, _EXTRA, pixel_at(canvas, before))
        likeness = _likeness(canvas, before, around)

    # How W, N and NE were coded.
    outcomes = match.outcome | (state.columns[x] & 3) << 2 | (state.columns[x + 1] & 3) << 4
    by_match = min(bit_length(match.streak), 7) << 7 | widen(knows_patch) << 6 | outcomes
    contexts = (by_match << 1, likeness << 1, history & OUTCOMES, pattern_of(around) << 6)
    # Everything below waits for the first candidate, so it is picked without the slower vector.
    likeliest = choose(history != 0, state.pairs[pair + LATEST], lane_of(around, W))
    pixel = choose(distance != 0, matched, likeliest) if excluded == NO_PIXEL else excluded
    equal, is_right, outcome = simd.mask_bits(sources == pixel), 0, 1
    if excluded == NO_PIXEL:
        slots = _slots(contexts, 0, equal & valid)
        coder, is_right = decide(coder, state.weights, slots, pixel == actual)
    if not is_right:
        # Where W and N were literals, few candidates are worth trying.
        expects_literal = (outcomes & 15 == _TWO_LITERALS) & (valid == _ALWAYS_VALID)
        most = choose(expects_literal, _CANDIDATES_AMONG_LITERALS, _MOST_CANDIDATES)
        untried, outcome = valid, 2
        for attempt in range(1, _MOST_CANDIDATES):
            untried &= ~equal
            if untried == 0 or attempt == most:
                break
            pixel = lane_of(sources, trailing_zeros(untried))
            equal = simd.mask_bits(sources == pixel)
            slots = _slots(contexts, attempt, equal & valid)
            coder, is_right = decide(coder, state.weights, slots, pixel == actual)
            if is_right:
                break
    if not is_right:
        reference = choose(distance != 0, lane_of(sources, _MATCH), lane_of(sources, _EXTRA))
        coder, pixel = code_literal(
            coder, state, canvas.step, x, around, reference, (distance | likeness) != 0, actual
        )
        outcome, equal = LITERAL, simd.mask_bits(sources == pixel)
    if is_decoding(coder):
        store_word(canvas.data, place, pixel)
    add_to_pair(state, pair, pixel, equal)

    was_matched = equal & valid & 1 << _MATCH != 0
    streak = choose(was_matched, min(match.streak + 1, LONGEST_STREAK), min(match.streak >> 2, 3))
    distance = choose(streak > 0, distance, 0)
    state.columns[x] = distance << 2 | outcome
    return coder, pixel, Match(distance, streak, outcome)
