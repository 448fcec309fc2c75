"""The bilevel models, against decoders written from formats/bilevel-model.md."""

import zlib
from collections import defaultdict
from itertools import product

import numpy as np
import pytest

from pil_lossless import LpxError, threads
from pil_lossless.models.bilevel import light, strong
from tests.support.images import sample
from tests.support.plain_counters import Counter
from tests.support.plain_reader import Bytes, RangeDecoder, clamp

pytestmark = pytest.mark.xdist_group("bilevel")
both_models = pytest.mark.parametrize("model", [light, strong], ids=["light", "strong"])
UINT8 = np.dtype(np.uint8)


class PlainLight:
    rows, reach = 3, 3
    SMALL = (*product([2], range(-1, 2)), *product([1], range(-2, 3)), (0, -2), (0, -1))
    LARGE = (*SMALL, (3, -1), (3, 0), (3, 1), (2, -2), (2, 2), (1, -3), (1, 3), (0, -3))

    def __init__(self, limit):
        self.small, self.large = defaultdict(lambda: Counter(limit)), {}

    def pixel(self, coder, p):
        small = self.small[tuple(p(*at) for at in self.SMALL)]
        fresh = Counter(small.limit, small.chance, 2)
        large = self.large.setdefault(tuple(p(*at) for at in self.LARGE), fresh)
        return small.learn(large.decode(coder))


def wrapped(number):
    return (number + 2**63) % 2**64 - 2**63


def halving_sum(items):
    while len(items) > 1:
        items = items[: len(items) // 2] + items[len(items) // 2 :]
    return items


def squash(x):
    odds = ((x * 2**23).astype(np.int32) + (127 << 23)).view(np.float32)
    return odds / (odds + 1)


class PlainStrong:
    rows, reach = 6, 7
    WINDOW = (*product([0], range(-16, 0)), *product(range(1, 8), range(-8, 8)))

    def __init__(self, slot_bits):
        shapes = [(1, 1, size) for size in (2, 4, 5, 9, 10, 13, 18, 25, 36, 50, 80)]
        shapes += [(1, 16, 40), (16, 1, 49), (1, 5, 36), (5, 1, 36), (1, 64, 256)]
        self.masks = [
            sum(1 << i for i, (up, dx) in enumerate(self.WINDOW) if a * dx**2 + b * up**2 <= size)
            for a, b, size in shapes
        ]
        self.slot_bits, self.slots = slot_bits, {}
        self.histories = defaultdict(lambda: Counter(1023))
        self.sets = defaultdict(lambda: np.full(32, 3 / 64, np.float32))
        self.v = np.full(4, 1 / 4, np.float32)

    def slot(self, t, window):
        far, near = divmod(window & self.masks[t], 2**64)
        h = wrapped(near * 0x2545F4914F6CDD1D)
        h = wrapped(((h ^ h >> 32) + far) * 0x5851F42D4C957F2D)
        h = wrapped((h ^ h >> 32) * 0x2545F4914F6CDD1D)
        place, check = (t, (h >> 40) % 2**self.slot_bits), (h >> 16) % 2**23
        if self.slots.get(place, {}).get("check") != check:
            self.slots[place] = {"check": check, "history": 1, "counter": None}
        return self.slots[place]

    def pixel(self, coder, p):
        window = sum(p(*at) << i for i, at in enumerate(self.WINDOW))
        slots = [self.slot(t, window) for t in range(16)]
        known = [slot["counter"] is not None for slot in slots]
        c = np.full(32, 32768, np.float32)
        for t in np.flatnonzero(known):
            c[t] = slots[t]["counter"].chance
            c[16 + t] = self.histories[t, slots[t]["history"]].chance
        x = ((c / (65536 - c)).view(np.int32) - (127 << 23)).astype(np.float32) * 2**-23
        nearest = (p(0, -2), p(0, -1), p(1, -1), p(1, 0), p(1, 1), p(2, 0))
        picks = (sum(known), nearest, tuple(known[8:]), slots[6]["history"])
        w = [self.sets[pick] for pick in enumerate(picks)]
        y = np.concatenate([halving_sum(weights * x) for weights in w]).clip(-16, 16)
        final = squash(halving_sum(self.v * y).clip(-16, 16))
        chance = clamp(int((final * 65536)[0]), 1, 65535)
        bit = coder.bit(chance)
        self.v += y * ((bit - final) * 2**-11)
        for weights, step in zip(w, (bit - squash(y)) * 2**-9, strict=True):
            weights += x * step
        for t, slot in enumerate(slots):
            slot["counter"] = slot["counter"] or Counter(255, chance)
            slot["counter"].learn(bit)
            history = 2 * slot["history"] + self.histories[t, slot["history"]].learn(bit)
            slot["history"] = history if history < 256 else 128 + history % 128
        return bit


def plain_decode(payload, height, width, new_model):
    stream = Bytes(payload)
    model, background = new_model(stream.varint()), stream.varint()
    coder, runs = RangeDecoder(stream.rest()), defaultdict(lambda: Counter(1023))
    rows = []

    def p(up, dx):
        x = len(rows[-1]) + dx
        return rows[-1 - up][x] if up < len(rows) and 0 <= x < width else 0

    def is_quiet(dx):
        above = product(range(1, model.rows + 1), range(dx - model.reach, dx + model.reach + 1))
        return all(p(*at) == p(0, -1) for at in above)

    for _ in range(height):
        rows.append(row := [])
        last_break = None
        while len(row) < width:
            colour, most = p(0, -1), min(32, width - len(row))
            span = next((dx for dx in range(most) if not is_quiet(dx)), most)
            if not span or any(p(0, dx) != colour for dx in range(-model.reach, 0)):
                row.append(model.pixel(coder, p))
                continue
            gap = 9 if last_break is None else min((len(row) - last_break >> 3).bit_length(), 9)
            if runs[colour, span.bit_length(), gap].decode(coder):
                unit = coder.width // span
                length = coder.offset // unit
                coder.narrow(unit * length, unit)
                row += [colour] * length + [1 - colour]
                last_break = len(row) - 1
            else:
                row += [colour] * span
    return np.array(rows)[..., None] ^ background


def drawing(height=36, width=150):
    """Blank paper, a solid bar with a hole in it, a slanted line, and specks."""
    y, x = np.indices((height, width))
    ink = (y > 8) & (y < 24) & (x > 60) & (x < 125) | (x == y + 5)
    ink ^= (np.random.default_rng(0).random(ink.shape) < 0.002) | (y == 20) & (x == 90)
    return ink.astype(np.uint8)[..., None]


@pytest.mark.parametrize(("model", "plain"), [(light, PlainLight), (strong, PlainStrong)])
def test_the_page_is_enough_to_decode(model, plain):
    noise = np.random.default_rng(1).integers(0, 2, (12, 21, 1), np.uint8)
    for tile in (drawing(), 1 - noise, noise):
        assert np.array_equal(plain_decode(model.encode(tile), *tile.shape[:2], plain), tile)


@both_models
def test_any_size_and_density_comes_back(model):
    random = np.random.default_rng(2)
    for height, width, ink in product((1, 9, 40), (1, 7, 8, 33, 130), (0, 0.01, 0.5, 0.99, 1)):
        tile = (random.random((height, width, 1)) < ink).astype(np.uint8)
        tile.flags.writeable = False
        result = model.decode(model.encode(tile), tile.shape, UINT8)
        assert result.dtype == UINT8
        assert np.array_equal(result, tile)


@both_models
def test_a_page_of_several_bands_can_be_cancelled_between_them(model, monkeypatch):
    checks = []
    monkeypatch.setattr(threads, "check_cancelled", lambda: checks.append(True))
    tile = drawing(700, 900)
    payload = model.encode(tile)
    assert len(checks) > 1
    assert np.array_equal(model.decode(payload, tile.shape, UINT8), tile)


@both_models
def test_a_negative_differs_only_in_its_header(model):
    assert model.encode(drawing())[2:] == model.encode(1 - drawing())[2:]


def test_strong_beats_light_which_beats_deflate():
    grey = sample("camera")
    tile = (grey > np.median(grey)).astype(np.uint8)[..., None]
    deflated = zlib.compress(np.packbits(tile), 9)
    assert len(strong.encode(tile)) < len(light.encode(tile)) < len(deflated)


@both_models
def test_bad_payloads_are_refused(model):
    payload = model.encode(drawing())
    for data, shape, problem in [
        (b"\0" + payload[1:], (36, 150, 1), "outside"),
        (payload[:1] + b"\2" + payload[2:], (36, 150, 1), "background"),
        (payload, (36, 150, 3), "channels"),
        (payload[:12], (4096, 4096, 1), "ends early"),
    ]:
        with pytest.raises(LpxError, match=problem):
            model.decode(data, shape, UINT8)
