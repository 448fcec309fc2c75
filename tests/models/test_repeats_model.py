from collections import Counter, defaultdict

import numpy as np
import pytest

from pil_lossless.models import repeats
from pil_lossless.testing import make_tile
from tests.support.images import assert_same_array, awkward_tiles, recurring
from tests.support.plain_reader import Bytes, ContextCoder, neighbours, unfold

pytestmark = pytest.mark.xdist_group("balanced")

WINDOW = [(0, across) for across in range(-8, 0)]
WINDOW += [(up, across) for up in range(1, 8) for across in range(-4, 4)]


def test_any_tile_comes_back():
    for tile in awkward_tiles(np.uint16):
        assert_same_array(repeats.decode(repeats.encode(tile), tile.shape, tile.dtype), tile)


def weigh_window(rows, y, x, prediction, energy):
    weights, reach = Counter(), min(3 * energy >> 1, 65535)
    for up, across in WINDOW:
        is_inside = up <= y and 0 <= x + across < len(rows[y - up])
        value = rows[y - up][x + across] if is_inside else 0
        nearness = 1 + 1016 // ((up**2 + across**2) * (3 + up + abs(across)))
        likeness = 255 - (min(abs(value - prediction), reach) * (65535 // reach) >> 8)
        likeness = (likeness**2 >> 8) ** 2 >> 8
        weights[value] += (likeness * nearness >> 4) + 1
    return dict(sorted(weights.items()))


def decode_as_specified(data, height, width):
    stream = Bytes(data)
    low, top = unfold(stream.varint()), stream.varint()
    context, chances = ContextCoder(Bytes(stream.sized()), top, {}), defaultdict(lambda: 32768)
    rows, misses = [], set()
    for y in range(height):
        rows.append([])
        for x in range(width):
            near = w, n, _, _, ww, nn = neighbours(rows, y, x)
            dx, dy = (abs(w - ww), abs(n - nn)) if (w, n) != (ww, nn) else (1, 1)
            prediction = (w * dy + n * dx + (dx + dy >> 1)) // (dx + dy)
            weights = weigh_window(rows, y, x, prediction, context.energy(y, x, near))
            total = sum(weights.values())
            flags = (place in misses for place in ((y, x - 1), (y - 1, x), (y - 1, x + 1)))
            key = total.bit_length(), total >> total.bit_length() - 2 & 1, *flags
            is_repeat = context.coder.bit(chances[key])
            chances[key] += (65535 if is_repeat else 1) - chances[key] >> 6
            if is_repeat:
                value = list(weights)[context.coder.symbol(list(weights.values()))]
                context.magnitudes[y, x] = abs(value - prediction)
            else:
                value = context.pixel(y, x, near, prediction)
                misses.add((y, x))
            rows[y].append(value)
    return np.uint16(rows) + low


def test_the_specification_decodes_the_payload():
    for tile in (recurring()[:30, :40, None].copy(), make_tile("noise", (9, 12, 1), np.uint16)):
        decoded = decode_as_specified(repeats.encode(tile), *tile.shape[:2])
        assert np.array_equal(decoded, tile[:, :, 0])
