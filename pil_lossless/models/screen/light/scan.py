import numpy as np
from pil_lossless.entropy.range_coder import *
from pil_lossless.jit import helper, kernel, subroutine
from pil_lossless.jit.bits import *
from pil_lossless.jit.simd import *
from pil_lossless.jit.indexed import gather, scatter
from pil_lossless.models.screen.canvas import MARGIN
from pil_lossless.models.screen.strong.state import T, TUNE
LAST=[None]
STATE = np.dtype([("sources", np.int64, 8), ("depths", np.int64, 4), ("flat", np.int64, 64), ("errors", np.int64, 4), ("rates", np.int64, 16), ("tune", np.float32, 64), ("stats", np.float64, 16),
  ("chances", np.uint16, 1024), ("tallies", np.int32, 1), ("offers", np.int64), ("misses", np.int64), ("width", np.int64)], align=True)
COLUMN = np.dtype([("shift", np.int32), ("outcome", np.int32), ("errors", np.uint16, 4)])
_FACTOR = 0x1E35A7BD9E3779B1

@helper
def join(key, value):
    key = (key + value) * _FACTOR
    return key ^ key >> 29

@helper
def decide(state, weights, coder, bit, a, b, c, d):
    mask = len(weights) - 1
    a, b, c, d = a & mask, b & mask, c & mask, d & mask
    wa, wb, wc, wd = widen(weights[a]), widen(weights[b]), widen(weights[c]), widen(weights[d])
    chance = widen(state.chances[min(max(((wa + wb + wc + wd) >> 15) + 512, 0), 1023)])
    coder, bit = code_bit(coder, bit, chance)
    error = (bit << 16) - chance
    weights[a] = wa + (error * state.rates[wa & 15] >> 12 << 4) + ((wa & 15) < 15)
    weights[b] = wb + (error * state.rates[wb & 15] >> 12 << 4) + ((wb & 15) < 15)
    weights[c] = wc + (error * state.rates[wc & 15] >> 12 << 4) + ((wc & 15) < 15)
    weights[d] = wd + (error * state.rates[wd & 15] >> 12 << 4) + ((wd & 15) < 15)
    return coder, bit

@helper
def slot(key, salt):
    return (key + salt * 0x123456789ABCD) * _FACTOR >> 36

@helper
def spell(state, weights, followers, columns, x, coder, actual, w, n, nw, ne):
    pixel, slip, surprise, was = 0, 0, 0, 0
    state.misses += 1
    for field in range(4):
        depth, place = state.depths[field], 16 * field
        if depth == 0:
            continue
        top = (1 << depth) - 1
        west, north, north_west, north_east = w >> place & 0xFFFF, n >> place & 0xFFFF, nw >> place & 0xFFFF, ne >> place & 0xFFFF
        value = actual >> place & 0xFFFF
        plain = min(max(west + north - north_west, min(west, north)), max(west, north))
        guess = min(max(plain + slip, 0), top)
        level = bit_length(state.errors[field] + columns[x + 1].errors[field] + (columns[x + 2].errors[field] >> 1))
        busy = bit_length(abs(west - north_west) + abs(north - north_west) + abs(north - north_east))
        at = slot(pixel, field) & len(followers) - 1
        follower = widen(followers[at])
        known, is_known = follower & 0xFFFF, 0
        if was and follower:
            gap = bit_length(abs(known - guess))
            coder, is_known = decide(state, weights, coder, widen(value == known), slot(follower >> 16 << 8 | field << 2 | was, 5), slot(gap << 8 | level, 6), slot(gap << 12 | surprise << 4 | field << 2 | was, 7), slot(pixel, 8 + field))
        if is_known:
            value = known
        else:
            kind = field << 2 | widen((follower != 0) & (was != 0)) << 1 | widen(known == guess)
            a = slot(level << 8 | kind, 12)
            b = slot(busy << 16 | surprise << 8 | field, 13)
            c = slot((guess << 2 | field) << 2 | min(surprise, 3), 14)
            d = slot(((min(max(north - guess + slip, -4), 4) * 16 + min(max(west - guess + slip, -4), 4)) * 16 + min(max(north_east - north, -2), 2)) * 4 + min(max(slip, -1), 1), 15)
            size, length, node = abs(value - guess), 0, 0
            # length in unary, sign, then mantissa
            more = 1
            while more and length < depth:
                coder, more = decide(state, weights, coder, widen(size >> length != 0), a + length, b + length, c + length, d + length)
                length += more
            error = 0
            if length:
                node = 17 + 4 * length
                coder, down = decide(state, weights, coder, widen(value < guess), a + node, b + node, c + node, d + node)
                error = 1
                if length > 1:
                    node += 1 + down
                    coder, more = decide(state, weights, coder, size >> length - 2 & 1, a + node, b + node, c + node, d + node)
                    coder, rest = code_raw_bits(coder, size & (1 << length - 2) - 1, length - 2)
                    error = (2 + more) << length - 2 | rest
                error = choose(down != 0, -error, error)
            value = guess + error & top
        followers[at] = (choose(follower != 0, (follower >> 16 << 1 | (value == known)) & 15, 0) | 16) << 16 | value
        size = abs(value - guess)
        state.errors[field] = columns[x + 1].errors[field] = (state.errors[field] + columns[x + 1].errors[field] + 2 * size + 2) >> 2
        pixel |= value << place
        slip, surprise, was = value - plain, bit_length(size), 1 + is_known
        if field == 0 and state.depths[3]:
            slip = 0
    return coder, pixel

@helper
def recall(memory, key):
    at = key >> 32 & len(memory) - 4
    return at, choose((memory[at] ^ key) >> 16 == 0, memory[at] & 0xFFFF, 0)

@helper
def remember(memory, at, key, record, pixel, place):
    first, second = memory[at + 1], memory[at + 2]
    is_first = (pixel == first) & (record != 0)
    held = choose(record == 0, 1, choose(is_first, record & 3, 3))
    history = (record >> 2 << 2 | choose(is_first, 1, choose(pixel == second, 2, 3))) & 0x3F
    memory[at] = key >> 16 << 16 | history << 2 | held
    memory[at + 1] = pixel
    memory[at + 2] = choose(is_first, second, first)
    memory[at + 3] = place

@kernel
def scan(states, canvas, columns, memory, weights, followers, coder, start, stop):
    state = states[0]
    width, sources = state.width, state.sources
    stride = width + 2 * MARGIN
    most, lazy = int(T(state, 0, 6)), int(T(state, 1, 16))
    for y in range(start, stop):
        row = (y + MARGIN) * stride + MARGIN
        shift, streak, outcome = 0, 0, 0
        for x in range(width):
            at, column = row + x, columns[x + 1]
            up = at - stride
            w, n, nw, ne, actual = canvas[at - 1], canvas[up], canvas[up - 1], canvas[up + 1], canvas[at]
            ww, nn = canvas[at - 2], canvas[up - stride]
            is_flat = (w ^ n) | (w ^ nw) | (w ^ ne) | (w ^ ww) | (w ^ nn) == 0
            if shift == 0:
                shift = widen(column.shift)
            match = canvas[at - choose(shift != 0, shift, 1)]
            is_sure = (is_flat & (match == w)) | (streak >= lazy)
            if is_sure:
                context = widen(is_flat) | widen(canvas[up + 2] == w) << 1 | widen(shift == 0) << 2 | widen(match == n) << 3 | widen(column.shift == shift) << 4 | widen(streak > 63) << 5
                word = state.flat[context]
                chance, uses = word >> 16, word & 0xFFFF
                coder, is_other = code_bit(coder, widen(actual != match), min(max(chance >> 14, 1), CERTAIN - 1))
                state.flat[context] = chance + ((is_other << 30) - chance >> bit_length(uses)) << 16 | min(uses + 1, 1023)
                if not is_other:
                    canvas[at] = match
                    outcome = column.outcome = 0
                    streak += not is_flat
                    column.shift = shift
                    continue
            state.stats[2] += 1
            short = join(join(1, w), n)
            middle = join(join(short, nw), ne)
            long = join(join(middle, ww * 3 + nn * 0x10003 + canvas[up - 2] * 0x7654321), canvas[up + 2] * 5 + canvas[up - stride - 1] * 0x50301 + canvas[up - stride + 1] * 0x1234567 + canvas[at - 3] * 0x3779B1)
            long_at, long_record = recall(memory, long)
            middle_at, middle_record = recall(memory, middle)
            short_at, short_record = recall(memory, short)
            if (streak < 2) & (long_record != 0) & (not is_sure):
                shift = at - memory[long_at + 3]
            sources[0], sources[1], sources[2], sources[3] = canvas[at - choose(shift != 0, shift, 1)], memory[middle_at + 1], memory[short_at + 1], w
            sources[4], sources[5], sources[6], sources[7] = n, memory[middle_at + 2], memory[short_at + 2], ne
            valid = 0x98 | widen(shift != 0) | (middle_record & 1) << 1 | (short_record & 1) << 2 | (middle_record & 2) << 4 | (short_record & 2) << 5
            all_sources = load(sources, 0, 8)
            waiting = valid & ~choose(is_sure, mask_bits(all_sources == match), 0)
            shape = widen(w == n) | widen(w == nw) << 1 | widen(n == nw) << 2 | widen(w == ww) << 3 | widen(n == nn) << 4
            outcomes = outcome | column.outcome << 2 | columns[x + 2].outcome << 4
            turn, is_right, pixel = widen(is_sure), 0, 0
            p0 = coder.position
            while waiting and turn < most and not is_right:
                pixel = sources[trailing_zeros(waiting)]
                agree = mask_bits(all_sources == pixel) & valid
                late = min(turn, 2)
                state.offers += 1
                coder, is_right = decide(state, weights, coder, widen(pixel == actual),
                    slot((agree << 6 | shape) << 2 | late, 1),
                    slot(((long_record >> 2 & 15) << 12 | bit_length(streak) << 8 | outcomes << 2 | late) << 1 | agree & 1, 2),
                    slot((middle_record >> 2 << 6 | short_record >> 2 & 15) << 8 | agree & 0x66 | (turn > 0), 3),
                    slot(pixel * 0x3779B1 + short + (turn > 0), 4))
                waiting &= ~agree
                turn += 1
            outcome = min(turn, 2)
            p1 = coder.position
            state.stats[0] += p1 - p0
            if not is_right:
                coder, pixel = spell(state, weights, followers, columns, x, coder, actual, w, n, nw, ne)
                outcome = 3
                state.stats[1] += coder.position - p1
            canvas[at] = pixel
            remember(memory, long_at, long, long_record, pixel, at)
            remember(memory, middle_at, middle, middle_record, pixel, at)
            remember(memory, short_at, short, short_record, pixel, at)
            streak = choose((sources[0] == pixel) & (shift != 0), streak + 1, min(streak >> 2, 3))
            shift = choose(streak > 0, shift, 0)
            column.shift, column.outcome = shift, outcome
    return coder

CH = np.clip(65536 / (1 + np.exp(-(np.arange(1024) - 511.5) / 48)), 1, 65535)
def new_model(canvas):
    states = np.zeros(1, STATE)
    LAST[0] = state = states[0]
    t = lambda i, d: d if np.isnan(TUNE[i]) else TUNE[i]
    state["width"], state["depths"], state["tune"], state["chances"] = canvas.width, canvas.depths, TUNE, CH
    state["flat"] = 1 << 26 + 16 | 4
    r = t(2, 0.8) / (1 + np.arange(16) / t(3, 8)); r[15] = t(4, 0.06)
    state["rates"] = r * 48 * 32768 / 65536 * 256
    size = canvas.size_class
    tables = (np.zeros(canvas.width + 2, COLUMN), np.zeros(4 << min(size + 1, int(t(5,17))), np.int64), np.zeros(1 << min(size + 5, int(t(6,18))), np.int32), np.zeros(1 << min(size+2, 16), np.int32))
    return lambda coder, start, stop: scan(states, canvas.words, *tables, coder, start, stop)
