"""A reader of the field model in plain Python, written from formats/field-model.md."""

import math
import re
import struct
from collections import defaultdict
from itertools import product

import numpy as np
import zstandard

from tests.support.images import ROOT
from tests.support.plain_counters import Counter
from tests.support.plain_reader import Distribution, RangeDecoder, clamp, token_start, unfold

PAGE = (ROOT / "formats/field-model.md").read_text()
OWN, OTHER = (
    [tuple(map(int, tap.split(","))) for tap in taps.split()]
    for taps in re.search(r"^own (.*?)^other (.*?)```", PAGE, re.MULTILINE | re.DOTALL).groups()
)
EXTRA = [0, 0, 0, 0, *sorted(2 * list(range(1, 9))), *range(10, 19)]
W, WW, N, NN, NW, NE, NWW, NEE = (OWN[i] for i in (0, 4, 1, 5, 2, 3, 6, 10))


def wrap(number):
    return (number + 2**63) % 2**64 - 2**63


def bits(value):
    return struct.unpack("<q", struct.pack("<d", value))[0]


def from_bits(number):
    return struct.unpack("<d", struct.pack("<q", wrap(number)))[0]


def half(value):
    return bits(abs(value)) - bits(1.0) >> 51


def order(number):
    return wrap(number) ^ (wrap(number) >> 63 & 2**63 - 1)


def total(a):
    return (a[0] + a[2]) + (a[1] + a[3])


class Plane:
    def __init__(self, height, width):
        self.height, self.width = height, width
        self.values, self.gaps = {}, defaultdict(int)

    def bordered(self, items, y, x):
        y, x = (y - 1, 0) if x < 0 else (y, min(x, self.width - 1))
        return items[min(y, self.height - 1), x] if y >= 0 else 0.0

    def value(self, y, x):
        return self.bordered(self.values, y, x)

    def put(self, y, x, gap, value):
        if gap:
            near = [tap for tap in (W, N, NE) if not self.gaps[y + tap[0], x + tap[1]]]
            down, right = (near or [W])[0]
            value = self.value(y + down, x + right)
        self.gaps[y, x], self.values[y, x] = gap, value


class Scan:
    def __init__(self, stream, specials, precision, finest):
        self.specials, self.precision, self.finest = specials, precision, finest
        self.tokens = stream.sized()
        self.rest = int.from_bytes(stream.rest(), "little")

    def raw(self, count):
        self.rest, number = divmod(self.rest, 2**count)
        return number


class Quick(Scan):
    def __init__(self, stream, *header):
        is_fixed = stream.varint()
        super().__init__(stream, *header)
        self.lift = 1.5 * 2.0 ** (52 + self.finest) if is_fixed else None
        self.tokens, self.levels = iter(zstandard.decompress(self.tokens)), defaultdict(int)

    def moved(self, p, marks):
        if self.lift:
            return from_bits(order(order(bits(p + self.lift)) + marks)) - self.lift
        u = 52 - self.precision
        return from_bits(order((order(bits(p) + (2**u >> 1)) >> u) + marks << u) >> u << u)

    def sample(self, plane, references, y, x, taps):
        if x == 0:
            self.level = self.levels[0]
        p, in_row = 0.0, {}
        for source, down, right, (weight,) in taps:
            if source is plane and down == 0:
                in_row[right] = weight
            else:
                p += source.value(y + down, x + right) * weight
        for right in (-3, -2, -1):
            p += plane.value(y, x + right) * in_row.get(right, 0.0)
        t, n = next(self.tokens), 0
        if t >= 34:
            a = 2 * self.level + self.levels[x] + self.levels[x + 1] >> 2
            length = clamp(t - 128 + (a + 8 >> 4), 1, 64)
            self.level, low = 3 * a + 16 * length + 4 >> 2, min(length - 1, 56)
            n = 2 ** (length - 1) + (self.raw(length - 1 - low) << 56) + self.raw(low)
        self.levels[x] = self.level
        if x == plane.width - 1:
            self.levels[x + 1] = self.level
        if t in (32, 33):
            return 0, plane.value(y, x - 1) if t == 32 else plane.value(y - 1, x)
        return t * (t < 32), self.moved(p if abs(p) < 2.0**1000 else 0.0, unfold(n))


class Blended(Scan):
    def __init__(self, *header):
        super().__init__(*header)
        self.coder, self.distributions = RangeDecoder(self.tokens), {}
        self.counters = defaultdict(lambda: Counter(1023))
        self.numbers = defaultdict(lambda: Distribution([1] * 32, 8))

    def gap(self, plane, references, y, x):
        context = [plane.gaps[y + j, x + i] > 0 for j, i in (W, WW, NW, N, NE, NEE, NN)]
        context += [r.gaps[y, x + i] > 0 for r in references[:1] for i in (0, 1, -1)]
        counter = self.counters[int("".join(str(int(bit)) for bit in context), 2)]
        gap = counter.decode(self.coder)
        if gap and self.specials > 1:
            return self.numbers[plane.gaps[y, x - 1] or plane.gaps[y - 1, x]].decode(self.coder)
        return gap

    def spacing(self, value):
        return max((bits(value) >> 52 & 2047) - 1023 - self.precision, self.finest)

    def token(self, z, *context):
        if (z, context) not in self.distributions:
            s, weights = (2 + z % 2 << z // 2) + 2, [256] * 32
            for token, extra in enumerate(EXTRA):
                share = (s << 10) // (s + 2 * token_start(EXTRA, token))
                weights[token] += (share**3 << extra) // s >> 12
            self.distributions[z, context] = Distribution(weights, 10)
        return self.distributions[z, context].decode(self.coder)

    def in_bucket(self, token, p, step):
        middle = math.floor(abs(p) * 2.0**-step + 0.5)
        middle = -1 - middle if bits(p) < 0 else middle
        bucket = middle + unfold(token_start(EXTRA, token) + self.raw(EXTRA[token]))
        count, last = max(bucket, -1 - bucket), max(step - 16, self.finest)
        while count == 0 and step > last:
            step, count = step - 1, self.raw(1)
        size = count * 2.0**step
        if count > 0 and step > self.spacing(size):
            size += self.raw(step - self.spacing(size)) * 2.0 ** self.spacing(size)
        return -size if bucket < 0 else size

    def sample(self, plane, references, y, x, taps):
        def root(tap):
            return plane.bordered(self.roots, y + tap[0], x + tap[1])

        def errors(tap):
            return self.errors.get((y + tap[0], x + tap[1]), np.zeros(4))

        if y == x == 0:
            self.roots, self.errors, self.repeats = {}, {}, defaultdict(bool)
        if self.specials and (gap := self.gap(plane, references, y, x)):
            self.roots[y, x], self.errors[y, x] = max(root(W), root(N)), errors(W)
            self.repeats[y, x] = self.repeats[y - 1, x]
            return gap, None

        q = np.zeros(4)
        for source, down, right, weights in reversed(taps):
            q += np.array(weights) * source.value(y + down, x + right)
        m = (errors(NW) + errors(NE) + 2.0**-1000) + (errors(NN) + errors(WW))
        m += (errors(N) + errors(W)) * 2
        t = np.square(np.square(m.min() / m))
        t /= total(t)
        p = float(total(q * t))
        p, spread = (p, total(abs(q - p) * t)) if abs(p) < 2.0**1000 else (0.0, 0.0)

        far = (root(NW) + root(NE) + root(NN) + root(WW)) + (root(NWW) + root(NEE)) * 0.5
        far, near = (far, root(N) + root(W)) if y else (5 * root(WW), 2 * root(W))
        r = far * (3 / 32) + near * (17 / 64)
        size = half(r * r)
        step = clamp(max((size >> 1) - 5, self.spacing(p)), -1000, 1000)
        token = self.token(
            clamp(size - 2 * step + 4, 0, 15),
            (far * (5 / 16) < near) + (far / 2 < near),
            clamp(half(spread) - size + 6 >> 1, 0, 3),
            *(self.repeats[y, x - 1], self.repeats[y - 1, x]),
        )
        if token < 29:
            value = self.in_bucket(token, p, step)
        elif token == 29:
            head = self.raw(12) << 52
            value = from_bits(head + (self.raw(self.precision) << 52 - self.precision))
        else:
            value = plane.value(y, x - 1) if token == 30 else plane.value(y - 1, x)
        self.errors[y, x], self.repeats[y, x] = abs(q - value), token > 29
        self.roots[y, x] = r if token > 29 else from_bits(bits(abs(value - p)) + bits(1.0) >> 1)
        return 0, value


def read_predictors(stream, planes_back, lanes):
    counts = [stream.varint() for _ in range(1 + len(planes_back))]
    lists = [OWN] + [OTHER] * len(planes_back)
    unit = 2 ** stream.varint()
    return planes_back, [
        (back, *tap, [unfold(stream.varint()) / unit for _ in range(lanes)])
        for back, taps, count in zip([0, *planes_back], lists, counts, strict=True)
        for tap in taps[:count]
    ]


def read_field(stream, shape, dtype, earlier):
    depth, height, width, channels = shape
    earlier, places = earlier[-2:], list(product(range(height), range(width)))
    specials = [stream.take(dtype.itemsize) for _ in range(stream.varint())]
    origin = (
        None if dtype.kind == "f" else int(np.frombuffer(stream.take(dtype.itemsize), dtype)[0])
    )
    precision, finest, is_blended = stream.varint(), unfold(stream.varint()), stream.varint()
    predictors = []
    while len(predictors) < depth * channels:
        first, length = len(earlier) + len(predictors) // channels, stream.varint()
        backs = ([1, 2][:c] + [channels, 2 * channels][:first] for c in range(channels))
        predictors += [read_predictors(stream, b, 4 if is_blended else 1) for b in backs] * length
    scan = (Blended if is_blended else Quick)(stream, len(specials), precision, finest)

    planes = []
    for samples in earlier.transpose(0, 3, 1, 2).reshape(-1, height, width):
        planes.append(Plane(height, width))
        for y, x in places:
            sample = samples[y, x]
            value = float(sample if origin is None else wrap(int(sample) - origin))
            planes[-1].put(y, x, sample.tobytes() in specials or not math.isfinite(value), value)
    found = b""
    for planes_back, taps in predictors:
        planes.append(Plane(height, width))
        references = [planes[-1 - back] for back in planes_back]
        taps = [(planes[-1 - back], *rest) for back, *rest in taps]
        for y, x in places:
            gap, value = scan.sample(planes[-1], references, y, x, taps)
            planes[-1].put(y, x, gap, value)
            if gap:
                found += specials[gap - 1]
            else:
                found += dtype.type(value if origin is None else origin + int(value)).tobytes()
    return np.frombuffer(found, dtype).reshape(depth, channels, height, width).transpose(0, 2, 3, 1)
