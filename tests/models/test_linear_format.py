"""A plain decoder, written from formats/linear-model.md, must read what the model writes."""

import itertools
import math
import re
from pathlib import Path

import numpy as np
import pytest

from pil_lossless.models import linear
from pil_lossless.models.linear.settings import Earlier, PlaneSettings
from pil_lossless.testing import make_tile
from pil_lossless.transform import packing
from pil_lossless.wire import Reader

pytestmark = pytest.mark.xdist_group("balanced")

PAGE = (Path(__file__).parents[2] / "formats" / "linear-model.md").read_text()
STEPS = [list(map(int, step)) for step in re.findall(r"\((-?\d),(-?\d),(-?\d),(-?\d)\)", PAGE)]
OWN_STEPS, EARLIER_STEPS = STEPS[:23], STEPS[23:]
EXTRA = [0] * 16 + [2] * 4 + [3] * 4 + [4] * 4 + [7, 8, 9, 16]
FIRSTS = [0, *itertools.accumulate(1 << bits for bits in EXTRA)]
V, E, M, A = range(4)
LANE = np.arange(16)
ABOVE = [7, *range(7), 15, *range(8, 15)]
ONES = np.ones(16, np.float32)
f32 = np.float32


class Context:
    def __init__(self, level, fraction, pattern):
        self.shift = max(level // 4 - 7, 0)
        size = (level % 4 + 4.5) * 2 ** (level // 4) / 136
        spread = 1.2 * size * size if size < 0.5 else 4 * size * size - 0.7

        def bell(edge):
            q = edge / math.sqrt(edge * edge + spread)
            return q * (0.75 - 0.25 * q * q)

        ends = [first << self.shift for first in FIRSTS[1:]]
        mass = [bell(e // 2 + 0.5 - fraction) + bell((e + 1) // 2 - 0.5 + fraction) for e in ends]
        uses = [9 if pattern and not pattern >> k & 1 else 64 for k in range(32)]
        self.counts = f32(uses * abs(np.diff(mass, prepend=0)))
        self.fresh, self.wait = np.zeros(32, f32), 0

    def share_out(self):
        uses = self.counts = self.counts + self.fresh
        while len(uses) > 1:
            uses = uses[: len(uses) // 2] + uses[len(uses) // 2 :]
        self.shares = (self.counts * (f32(32735) / uses)).astype(int) + 1
        self.shares[0] = 32768 - self.shares[1:].sum()
        self.fresh, self.wait = np.zeros(32, f32), min(int(uses[0]) >> 3, 512)
        if uses[0] > 8192:
            self.counts = self.counts * f32(0.5) + f32(2**-20)

    def read(self, states, reader):
        if self.wait == 0:
            self.share_out()
        state = states.pop(0)
        token = int(np.searchsorted(self.shares.cumsum(), state % 32768, "right"))
        start, share = int(self.shares[:token].sum()), int(self.shares[token])
        state = share * (state >> 15) + state % 32768 - start
        state, raw = divmod(state, 1 << min(EXTRA[token] + self.shift, 16))
        if state < 1 << 31:
            state = state << 32 | int.from_bytes(reader.take(4), "little")
        states.append(state)
        self.fresh[token] += 1
        self.wait -= 1
        return (FIRSTS[token] << self.shift) % 65536 + raw


def log(a, b):
    return f32(a.view(np.int32) - b.view(np.int32)) * f32(2**-23)


def learn(weights, push, inputs):
    for k, term in enumerate(inputs):
        weight = weights[k] + push * term
        weights[k] = (weight + weight[ABOVE]) * 0.5


class Plane:
    def __init__(self, reader, earlier, width):
        self.lattice, source = divmod(reader.varint(), 8)
        self.channel, self.relative = divmod(source, 2)
        self.rate, self.steps = reader.varint(), reader.varint()
        self.uses = [[reader.varint() for _ in range(3)] for _ in earlier[:2]]
        self.seen = set()
        self.planes, self.index = [self, *reversed(earlier)], len(earlier)
        self.fields = np.zeros((4, width + 90, 21), f32)  # time 0 is at 20, and lane 0 at 4
        self.weights = np.zeros((45, 16), f32)
        self.scale_weights = f32([0, 0.25, 0.3, 0.1, 0, 0, 0])[:, None] * ONES
        self.contexts = {}

    def at(self, field, dx, dy, lag=0):
        dy -= lag
        return self.planes[lag].fields[field, 20 + self.time + dx + 3 * dy, 4 + dy : 20 + dy]

    def inputs(self):
        at = self.at
        inputs = [at(V, a, b) - at(V, c, d) for a, b, c, d in OWN_STEPS[: self.steps]]
        for lag, (steps, step_gain, error_gain) in enumerate(self.uses, 1):
            for a, b, c, d in EARLIER_STEPS[:steps]:
                inputs.append((at(V, a, b, lag) - at(V, c, d, lag)) * (step_gain / 32))
            inputs.append(at(E, 0, 0, lag) * (error_gain / 32))
        return inputs

    def clues(self, average, power):
        at = self.at
        ring = (at(M, -1, -1) + at(M, 1, -1)) + (at(M, -2, 0) + at(M, 0, -2))
        clues = [ONES, log(at(M, -1, 0) + at(M, 0, -1), average) - 1, log(ring, average) - 2]
        clues.append(log(power + 1 / 256, average * average) * 0.5)
        if self.index > 0:
            clues.append(log(at(M, 0, 0, 1) + 0.25, at(A, 0, 0, 1)))
            clues.append(log(at(M, 1, 0, 1) + at(M, 0, 1, 1), at(A, 0, 0, 1)) - 1)
        if self.index > 1:
            clues.append(log(at(M, 0, 0, 2) + 0.25, at(A, 0, 0, 2)))
        return clues

    def candidates(self):
        at = self.at
        west, north = at(V, -1, 0), at(V, 0, -1)
        if self.index == 0:
            return west, (west == north) * (1 + (north == at(V, -1, -1)))
        follows_west, follows_north = (at(V, 0, 0, 1) == at(V, *p, 1) for p in ((-1, 0), (0, -1)))
        evidence = (west == north) * 1 + (follows_west | follows_north)
        return np.where(follows_west, west, north), evidence

    def colour(self, lane, value):
        terms = self.at(V, 0, 0, 2)[lane], self.at(V, 0, 0, 1)[lane], value
        return int.from_bytes(bytes(int(term) % 256 for term in terms), "big")

    def decode_front(self, band, ranks, top, states, reader):
        at, inputs = self.at, self.inputs()
        x, y = self.time - 3 * LANE, 16 * band + LANE - self.index
        inside = (x >= 0) & (x < ranks.shape[1]) & (y >= 0) & (y < len(ranks))
        base = at(V, 0, 0, self.index) * self.relative
        value = sum(map(np.multiply, inputs, self.weights), (at(V, -1, 0) + at(V, 0, -1)) * 0.5)
        energy = sum(term * term for term in inputs)
        prediction = (value + base).clip(0, top)
        guess = np.trunc(prediction + 0.5)
        direction = np.where(prediction < guess, -1, 1)
        average = np.maximum((at(A, -1, 0) + at(A, 1, -1)) * 0.5, 1 / 16)
        clues = self.clues(average, energy * (f32(1) / f32(len(inputs))))
        log_scale = sum(map(np.multiply, clues, self.scale_weights), log(average, ONES))
        log_scale = log_scale.clip(-5, 14)
        scale = ((log_scale * 2**23).astype(np.int32) + ONES.view(np.int32)).view(f32)
        candidate, evidence = self.candidates()

        rank = 0 * ONES
        for i in LANE[inside]:
            level = int((log_scale[i] + f32(5)) * 4)
            part = int(min(abs(prediction[i] - guess[i]) * 8, 3)) & (2 if level >= 24 else 3)
            place = {0: 1, 1: 2, -1: 3}.get((candidate[i] + base[i] - guess[i]) * direction[i])
            hint = place + 3 * (evidence[i] == 2) if place and evidence[i] else 0
            key = level if level >= 28 else (level, part, 7 if guess[i] in (0, top) else hint)
            fraction, pattern = (part + 0.5) / 8 if level < 28 else 0.25, 0
            if self.lattice and level < 32:
                near = self.colour(i, guess[i]) + direction[i] * np.array([0, 1, -1, 2, -2, 3, -3])
                pattern = sum(1 << k for k, colour in enumerate(near) if colour in self.seen)
            if pattern:
                level, fraction = level // 4 * 4 + 2, part // 2 / 4 + 0.125
                key = "seen", level, fraction, pattern
            if key not in self.contexts:
                self.contexts[key] = Context(level, fraction, pattern)
            number = self.contexts[key].read(states, reader)
            offset = (number + 1) // 2 if number % 2 else -number // 2
            rank[i] = (int(guess[i]) + offset * direction[i]) % 65536
            ranks[y[i], x[i], self.channel] = rank[i]
        if self.lattice:
            self.seen.update(self.colour(i, rank[i]) for i in LANE[inside])

        def stand_in(field):
            beside = np.where(x < 0, at(field, 1, -1), at(field, -1, 0))
            return np.where(y < 0, at(field, -4, 1), beside)

        error = np.where(inside, rank - prediction, f32(0))
        magnitude = np.where(inside, abs(error) + 1 / 16, np.maximum(stand_in(M), 1 / 16))
        now = self.fields[:, 20 + self.time]
        value = np.where(inside, rank - base, stand_in(V))
        now[:, 4:20] = value, error, magnitude, average + (magnitude - average) * 0.15
        if band == 0:
            now[:, :4] = now[:, 4:5]
        brake = energy + 1 + scale * scale * (len(inputs) * 0.5)
        learn(self.weights, error.clip(scale * -2, scale * 2) * (self.rate / 256) / brake, inputs)
        if self.time % 2:
            surprise = np.where(inside, magnitude / scale - 1, f32(0))
            learn(self.scale_weights, np.minimum(surprise, 4) * (1 / 256), clues)


def decode_as_specified(data, shape, dtype):
    height, width, channels = shape
    reader = Reader(data)
    sets = packing.read_sets(reader, channels, dtype)
    planes = []
    for _ in range(channels):
        planes.append(Plane(reader, planes, width))
    states = [int.from_bytes(reader.take(8), "little") for _ in range(2)]
    ranks = np.zeros(shape, np.uint16)
    for band, plane in itertools.product(range(-(-(height + channels - 1) // 16)), planes):
        plane.fields[:, 8 : 20 + width, :4] = plane.fields[:, 56 : 68 + width, 16:20]
        for plane.time in range(-3, width + 48):
            plane.decode_front(band, ranks, len(sets[plane.channel]) - 1, states, reader)
    assert (reader.remaining, states) == (0, [1 << 31] * 2)
    return packing.unpack(ranks, sets)


@pytest.mark.parametrize(
    ("pattern", "shape", "dtype"),
    [
        ("photo", (31, 60, 3), np.uint8),
        ("noise", (18, 9, 2), np.uint16),
        ("spikes", (64, 260, 1), np.uint16),
        ("blocks", (17, 20, 4), np.uint8),
    ],
)
def test_the_specification_decodes_the_payload(pattern, shape, dtype):
    tile = make_tile(pattern, shape, dtype)
    assert np.array_equal(decode_as_specified(linear.encode(tile), shape, tile.dtype), tile)


def test_settings_that_the_encoder_never_chooses(monkeypatch):
    widest = Earlier(10, 255, 0), Earlier(10, 1, 255)
    settings = [PlaneSettings(3 - p, int(p > 0), 85 * p, 23, widest[:p]) for p in range(4)]
    monkeypatch.setattr(linear, "choose_settings", lambda *_: settings)
    tile = make_tile("photo", (20, 24, 4), np.uint16)
    data = linear.encode(tile)
    assert np.array_equal(linear.decode(data, tile.shape, tile.dtype), tile)
    assert np.array_equal(decode_as_specified(data, tile.shape, tile.dtype), tile)


@pytest.mark.parametrize(("dtype", "scale"), [(np.uint8, 1), (np.uint16, 9)])
def test_the_colours_seen(monkeypatch, dtype, scale):
    monkeypatch.setattr(linear, "has_lattice", lambda ranks: True)
    tile = (make_tile("photo", (36, 50, 3), np.uint8) // 4).astype(dtype) * scale
    assert np.array_equal(decode_as_specified(linear.encode(tile), tile.shape, tile.dtype), tile)
