"""A plain decoder of the linear model, written from formats/linear-model.md."""

import itertools
import math
import re
from pathlib import Path

import numpy as np

from pil_lossless.transform.number_lists import read_list
from pil_lossless.transform.packing import read_sets
from pil_lossless.wire import Reader

PAGE = (Path(__file__).parents[2] / "formats" / "linear-model.md").read_text()
GRADIENTS = [list(map(int, step)) for step in re.findall(r"\((-?\d),(-?\d),(-?\d),(-?\d)\)", PAGE)]
OWN_GRADIENTS, EARLIER_GRADIENTS = GRADIENTS[:22], GRADIENTS[22:]
CELL_PLACES = {1: ((0, 0), (1, 1), (0, 1), (1, 0)), 2: ((0, 1), (1, 0), (0, 0), (1, 1))}
LANE = np.arange(16)
ABOVE = [7, *range(7), 15, *range(8, 15)]
f32 = np.float32
ONES = np.ones(16, f32)
SEGMENT = 32768


def decode(data, shape, dtype, earlier):
    reader = Reader(data)
    arrangement = reader.varint()
    if arrangement == 0:
        return decode_sequence(reader, shape, dtype, earlier)
    if arrangement == 3:
        return decode_grids(reader, shape, dtype, earlier)
    depth, height, width, _ = shape
    places, sides = CELL_PLACES[arrangement], (-(-height // 2), -(-width // 2))

    def lines(first, length):
        return [
            line if line < length else line - 2 for line in range(first, length + length % 2, 2)
        ]

    parted = [old[lines(y, height)][:, lines(x, width)] for old in earlier for y, x in places]
    planes = iter(decode_sequence(reader, (4 * depth, *sides, 1), dtype, parted))
    slices = np.zeros((depth, 2 * sides[0], 2 * sides[1], 1), dtype)
    for picture, (y, x) in itertools.product(slices, places):
        picture[y::2, x::2] = next(planes)
    return slices[:, :height, :width]


def decode_grids(reader, shape, dtype, earlier):
    count, numbers = reader.varint(), list(reader.take(shape[0]))
    slices, earlier = np.zeros(shape, dtype), list(earlier)
    for grid in range(count):
        edges = []
        for length in shape[1:3]:
            repeats = reader.varint()
            sides = read_list(reader, length - repeats) + 1 if repeats else [1] * length
            edges.append([slice(*ends) for ends in itertools.pairwise(np.cumsum([0, *sides]))])
        means = [
            np.array([[old[y, x].mean(axis=(0, 1)) for x in edges[1]] for y in edges[0]], dtype)
            for old in earlier
        ]
        members = [index for index, number in enumerate(numbers) if number == grid]
        cells = len(members), *map(len, edges), shape[3]
        reduced = decode_sequence(Reader(reader.sized()), cells, dtype, means)
        for (row, y), (column, x) in itertools.product(*map(enumerate, edges)):
            slices[members, y, x] = reduced[:, row, column, None, None]
        earlier += list(slices[members])
    return slices


def first_number(token, shift):
    return (min(token, 9) + 2 ** max(token - 9, 0) - 2 << shift) + 1 if 0 < token < 15 else 0


class Context:
    def __init__(self, level, offset, pattern):
        self.shift = max(level - 20 >> 2, 0)
        size = ((level + 2) % 4 + 4.5) * 2 ** ((level + 2) // 4) / 118
        spread = max(3 * size * size, 4 * size * size - 0.7)

        def bell(edge):
            q = edge / math.sqrt(edge * edge + spread)
            return q * (0.75 - 0.25 * q * q)

        ends = [(min(k, 9) + 2 ** (max(k - 9, 0) + 1) - 2 << self.shift) + 1 for k in range(16)]
        mass = [bell(e // 2 + 0.5 - offset) + bell((e + 1) // 2 - 0.5 + offset) for e in ends]
        uses = [3 if pattern and not (k < 7 and pattern[k]) else 100 for k in range(16)]
        self.priors = (abs(np.diff(mass, prepend=0)) * uses * 256 + 1).astype(int)
        self.counts = np.zeros(16, int)
        self.refresh()

    def refresh(self):
        weights = 256 * self.counts + self.priors
        frequencies = (f32(weights) * (f32(32751) / f32(weights.sum()))).astype(int) + 1
        self.frequencies = [32768 - int(frequencies[1:].sum()), *frequencies[1:].tolist()]
        if weights.sum() > 2**21:
            self.counts //= 2


class Coder:
    def __init__(self, reader, lanes):
        self.reader, self.times = reader, 0
        self.states = [int.from_bytes(reader.take(4), "little") for _ in range(lanes)]

    def refill(self, lanes):
        for i in lanes:
            if self.states[i] < 1 << 16:
                word = int.from_bytes(self.reader.take(2), "little")
                self.states[i] = self.states[i] << 16 | word

    def numbers(self, contexts, bits):
        """For each lane that has a context."""
        tokens, numbers = {}, {}
        for i, context in contexts.items():
            rest, token = self.states[i] % 32768, 0
            while rest >= context.frequencies[token]:
                rest, token = rest - context.frequencies[token], token + 1
            self.states[i] = context.frequencies[token] * (self.states[i] >> 15) + rest
            context.counts[token] = (context.counts[token] + 1) % 65536
            tokens[i] = token
        self.refill(contexts)
        for i, token in tokens.items():
            shift = contexts[i].shift
            raw_bits = {0: 0, 15: bits}.get(token, min(max(token - 9, 0) + shift, bits))
            self.states[i], raw = divmod(self.states[i], 1 << raw_bits)
            numbers[i] = first_number(token, shift) + raw
        self.refill(contexts)
        self.times += 1
        return numbers


class Field:
    def __init__(self, height, width):
        self.height, self.places = height, np.zeros((height + 17, width + 140), f32)

    def __call__(self, x, y):
        return self.places[np.maximum(y, 0), 70 + x + 3 * np.minimum(y, 0)]

    def record(self, x, y, found, inside):
        beside = np.where(x < 0, self(x + 1, y - 1), self(x - 1, y))
        stand_in = np.where(y >= self.height, self(x, y - 1), beside)
        self.places[y, 70 + x] = np.where(inside, found, stand_in)


def log(a, b, octaves):
    return f32(a.view(np.int32) - b.view(np.int32) - octaves * 2**23)


def spread(weights):
    return (weights + weights[ABOVE]) * 0.5


class Plane:
    def __init__(self, word, before, lags, sides):
        self.channel, self.relative, self.lattice = word & 3, word >> 2 & 1, word >> 3 & 1
        self.blocky, self.own_gradients, self.rate = word >> 4 & 1, word >> 5 & 15, word >> 9 & 15
        self.plane_gradients, self.slice_gradients = word >> 13 & 1, word >> 14
        self.before, self.lags, self.sides = before[::-1], lags, sides
        self.values = [Field(*sides)] * lags  # the latest first
        self.errors = self.averages = None
        self.weights, self.usual = np.zeros((40, 16), f32), 0 * ONES
        self.scale_weights = f32([0, 0.25, 0.3, 0, 0, 0, 0.1])[:, None] * ONES
        self.contexts, self.seen = {}, set()

    def begin_slice(self, is_known):
        self.values = [Field(*self.sides), *self.values]
        if not is_known:
            past = [(self.errors, self.averages)] if self.lags and self.errors else []
            self.references = ([(plane.errors, plane.averages) for plane in self.before] + past)[:2]
            self.errors, self.averages = Field(*self.sides), Field(*self.sides)

    def fronts(self, band):
        height, width = self.sides
        self.update, self.inputs = 0 * ONES, []
        for self.time in range(-3, width + 3 * min(height - 16 * band, 16)):
            self.x, self.y = self.time - 3 * LANE, 16 * band + LANE
            self.inside = (self.x >= 0) & (self.x < width) & (self.y < height)
            self.base = self.at(self.before[-1].values[0]) if self.relative else 0 * ONES
            yield self.x.clip(0, width - 1), self.y.clip(0, height - 1)

    def at(self, field, dx=0, dy=0):
        rows = np.minimum(self.y + dy, self.sides[0] - 1) if dy > 0 else self.y + dy
        return field(self.x + dx, rows)

    def gradients(self, field, gradients):
        return [self.at(field, a, b) - self.at(field, c, d) for a, b, c, d in gradients]

    def fitted(self, weights):
        at, values = self.at, self.values
        terms = [
            16,
            at(values[0], -1),
            *self.gradients(values[0], OWN_GRADIENTS[:5] + OWN_GRADIENTS[6:10]),
        ]
        for k in range(1, self.lags + 1):
            terms += self.gradients(values[k], EARLIER_GRADIENTS[: 6 if k == 1 else 2])
            terms.append(at(values[k], -1) - at(values[k - 1], -1))
        return sum(map(np.multiply, terms, weights), 0 * ONES)

    def predict(self, filter_weights):
        at, own, gain = self.at, self.values[0], 0.375 if len(self.before) % 2 else 1
        for k, old in enumerate(self.inputs):
            self.weights[k] += self.update * old
        inputs, fitted = self.gradients(own, OWN_GRADIENTS[: 7 + self.own_gradients]), 0 * ONES
        if self.lags:
            inputs += self.gradients(self.values[1], EARLIER_GRADIENTS[: 2 * self.slice_gradients])
        if self.plane_gradients:
            inputs += [
                u * gain for u in self.gradients(self.before[0].values[0], EARLIER_GRADIENTS[:2])
            ]
        if self.lags:
            fitted = self.fitted(filter_weights)
            inputs.append(fitted * 2)
        inputs += [at(e) * g for (e, _), g in zip(self.references, (gain, 0.5), strict=False)]
        value = sum(map(np.multiply, self.weights, inputs), (at(own, -1) + at(own, 0, -1)) * 0.5)
        self.inputs = inputs
        return self.base + fitted + value, sum((u * u for u in inputs), ONES / 32)

    def features(self, average, energy):
        def size(dx, dy, errors=self.errors):
            return abs(self.at(errors, dx, dy))

        ring = size(-1, -1) + size(1, -1) + 0.25 + (size(-2, 0) + size(0, -2))
        features = {0: ONES * 2**23, 1: log(size(0, -1) + 0.125 + size(-1, 0), average, 1)}
        features[2] = log(ring, average, 2)
        for k, (errors, averages) in zip((3, 5), self.references, strict=False):
            features[k] = log(size(0, 0, errors) + 5 / 16, self.at(averages), 0)
            if k == 3:
                below = np.where(LANE == 15, size(3, 0, errors), size(0, 1, errors))
                features[4] = log(size(1, 0, errors) + below + 0.125, self.at(averages), 1)
        return features | {6: log(energy, average * average, 3) * 0.5}

    def candidates(self):
        west, north, corner = (self.at(self.values[0], *p) for p in ((-1, 0), (0, -1), (-1, -1)))
        if self.blocky:
            return np.where(west == corner, north, west), 2 * ((west == corner) | (north == corner))
        if not self.before:
            return west, (west == north) * (1 + (north == corner))
        reference = self.before[0].values[0]
        as_west, as_north = (
            self.at(reference) == self.at(reference, *p) for p in ((-1, 0), (0, -1))
        )
        return np.where(as_west, west, north), (west == north) * 1 + (as_west | as_north)

    def colour(self, i, rank):
        first, second = (int(self.at(plane.values[0])[i]) for plane in self.before[::-1])
        return first % 256 * 4096 + second % 64 * 64 + int(rank - self.base[i]) % 64

    def choose(self, i, prediction, level, top, repeat, evidence):
        """A lane's guess, direction and context."""
        guess, eighth = divmod(int(prediction * f32(8) + f32(4)), 8)
        direction, fraction = (1, eighth - 4) if eighth >= 4 else (-1, 3 - eighth)
        offset, pattern = (fraction + 0.5) / 8, ()
        if level >= 24:
            guess, offset = repeat if evidence == 2 else guess, 0.25
            key = level, 2 if guess in (0, top) else evidence >> 1
        else:
            place = {0: 1, 1: 2, -1: 3}.get((repeat - guess) * direction)
            hint = place + 3 * (evidence == 2) if place and evidence else 0
            key = level, fraction, 7 if guess in (0, top) else hint
            if self.lattice:
                colour = self.colour(i, guess)
                near = tuple(colour + direction * d in self.seen for d in (0, 1, -1, 2, -2, 3, -3))
                if any(near):
                    level, offset, pattern = level // 4 * 4 + 2, fraction // 2 / 4 + 0.125, near
                    key = level, offset, pattern
        if key not in self.contexts:
            self.contexts[key] = Context(level, offset, pattern)
        return guess, direction, self.contexts[key]

    def decode_front(self, coder, top, filter_weights, period):
        prediction, energy = self.predict(filter_weights)
        prediction = prediction.clip(0, top)
        average = (self.at(self.averages, -1) + self.at(self.averages, 1, -1)) * 0.5
        average = np.maximum(average, 1 / 16)
        features = self.features(average, energy)
        terms = (feature * self.scale_weights[k] for k, feature in features.items())
        log_scale = sum(terms, log(average, ONES, 0)).clip(-4.5 * 2**23, 14 * 2**23)
        log_scale = log_scale.astype(np.int32)
        levels, (candidate, evidence) = (log_scale >> 21) + 18, self.candidates()
        repeats = candidate + self.base
        choices = {
            i: self.choose(i, prediction[i], int(levels[i]), top, int(repeats[i]), evidence[i])
            for i in LANE[self.inside]
        }
        contexts, ranks = {i: choice[2] for i, choice in choices.items()}, 0 * ONES
        for i, number in coder.numbers(contexts, top.bit_length()).items():
            offset = (number + 1) // 2 if number % 2 else -number // 2
            ranks[i] = (choices[i][0] + offset * choices[i][1]) % 2 ** top.bit_length()
        if self.lattice:
            self.seen.update(self.colour(i, ranks[i]) for i in contexts)
        if self.time % period == 1 and self.time // period % 16 in contexts:
            contexts[self.time // period % 16].refresh()
        self.errors.record(self.x, self.y, ranks - prediction, self.inside)
        self.learn(average, energy, (log_scale + ONES.view(np.int32)).view(f32), features)
        return ranks

    def learn(self, average, energy, scale, features):
        error, limit = self.at(self.errors), scale * 2.25
        magnitude = abs(error) + 1 / 16
        self.averages.record(self.x, self.y, average + (magnitude - average) * 0.125, True)
        norm = energy + self.usual * 0.1875 if self.lags else energy
        update = error.clip(-limit, limit) * (self.rate / 16 / (norm + 8 + limit * limit))
        self.update = np.where(self.inside, update, f32(0))
        self.usual = np.where(self.inside, self.usual + (energy - self.usual) / 64, self.usual)
        if self.time % 2 == 0:
            for k in range(len(self.inputs)):
                self.weights[k] = spread(self.weights[k])
        if self.time % 4 == 3:
            excess = np.where(self.inside, np.minimum(magnitude / scale - 1, 4), f32(0))
            for k, feature in features.items():
                self.scale_weights[k] = spread(self.scale_weights[k] + excess * 2**-30 * feature)


def read_filters(reader):
    """One for each slice of each plane."""
    count = reader.varint()
    runs, terms, precisions = (read_list(reader, count) for _ in range(3))
    others, filters = iter(read_list(reader, int(sum(terms + 1))).tolist()), []
    for run, more, precision in zip(runs, terms + 1, precisions, strict=True):
        numbers = [reader.varint(), *itertools.islice(others, more)]
        weights = [-(n + 1) // 2 if n % 2 else n // 2 for n in numbers]
        filters += [f32(weights / 2.0**precision)] * (run + 1)
    return filters


def known_ranks(picture, sets):
    has_gaps = any(len(values) <= int(values[-1]) - int(values[0]) for values in sets)
    ranks = picture.astype(int) - [int(values[0]) for values in sets]
    for channel, values in enumerate(sets if has_gaps else ()):
        ranks[..., channel] = (np.searchsorted(values, picture[..., channel], "right") - 1).clip(0)
    return ranks


def decode_sequence(reader, shape, dtype, earlier):
    depth, height, width, channels = shape
    sets, lags, planes = read_sets(reader, channels, dtype), reader.varint(), []
    for _ in range(channels):
        word = int.from_bytes(reader.take(2), "little")
        planes.append(Plane(word, planes, lags, (height, width)))
    filters = read_filters(reader) if lags else [None] * channels * depth
    known = [known_ranks(picture, sets) for picture in earlier[max(len(earlier) - lags, 0) :]]
    slices, coder = np.zeros(shape, dtype), Coder(reader, min(height, 16))
    for index in range(-len(known), depth):
        for plane in planes:
            plane.begin_slice(is_known=index < 0)
        for band, (number, plane) in itertools.product(range(-(-height // 16)), enumerate(planes)):
            if coder.times >= SEGMENT:
                assert set(coder.states) == {1 << 16}
                coder = Coder(reader, min(height, 16))
            period = 2 if plane.lattice or (index * height + 16 * band) * width < 32768 else 8
            values = sets[plane.channel]
            for x, y in plane.fronts(band):
                if index < 0:
                    ranks = f32(known[index][y, x, plane.channel])
                else:
                    weights = filters[number * depth + index]
                    ranks = plane.decode_front(coder, len(values) - 1, weights, period)
                    found = values[ranks[plane.inside].astype(int)]
                    slices[index, y[plane.inside], x[plane.inside], plane.channel] = found
                plane.values[0].record(plane.x, plane.y, ranks - plane.base, plane.inside)
    assert (reader.remaining, set(coder.states)) == (0, {1 << 16})
    return slices
