"""Decoders of one plane of etec, ptec, spiht and the GCT methods, written from formats/ alone."""

from collections import defaultdict

import numpy as np

from tests.support.plain_reader import (
    Bytes,
    RangeDecoder,
    arithmetic_list,
    clamp,
    huffman_list,
    unfold,
)

FIGURE = """ 0  0  0 28 24 27  0  0  0
             0 30 22 18 14 17 21 29  0
             0 20 12 10  6  9 11 19  0
            26 16  8  4  2  3  7 15 25
            23 13  5  1"""
PLACES = {
    int(number): (y - 4, x - 4)
    for y, line in enumerate(FIGURE.splitlines())
    for x, number in enumerate(line.split())
}


def near(plane, y, x):
    """W, N, NW and NE."""
    if y == 0:
        return [plane[0, x - 1] if x else 0] * 4
    above = [plane[y - 1, clamp(x + step, 0, plane.shape[1] - 1)] for step in (0, -1, 1)]
    return [plane[y, x - 1] if x else above[0], *above]


def med(plane, y, x):
    west, north, north_west, _ = near(plane, y, x)
    return sorted((west, north, west + north - north_west))[1]


def j_bit_block(stream, count):
    read_list = (arithmetic_list, huffman_list)[stream.varint()]
    non_zero, long_runs = stream.varint(), stream.varint()
    map_bytes, magnitude_bytes = stream.sized(), stream.sized()
    magnitudes, errors = iter(read_list(Bytes(magnitude_bytes), non_zero) if non_zero else ()), []
    for token in read_list(Bytes(map_bytes), non_zero + long_runs) if non_zero + long_runs else ():
        errors += [0] * (token >> 1)
        if token >> 1 != 2**19 - 1:
            errors.append((next(magnitudes) + 1) * (-1) ** (token % 2))
    return errors + [0] * (count - len(errors))


def etec(stream, shape, top):
    plane, threshold, direction = np.zeros(shape, int), stream.varint(), 0
    for place, error in zip(np.ndindex(shape), j_bit_block(stream, plane.size), strict=True):
        plane[place] = near(plane, *place)[direction] + error
        direction ^= abs(error) > threshold
    return plane


def ptec_prediction(p, y, x, one_sided, diagonal):
    def between(a, b, bias=0):
        return abs(a - b) + bias, (a + b + 1) >> 1

    def onward(a, s, t):
        return abs(s) + abs(t) + one_sided, a + ((s + t + 1) >> 1)

    above, left = y - 1, max(x - 1, 0)
    below, right = y + 1 if y + 1 < len(p) else above, x + 1 if x + 1 < p.shape[1] else left
    if y % 2 == 0:
        ways = [between(p[y, left], p[y, right])]
        if y:
            ways.append(onward(p[y - 2, x], *(p[y, at] - p[y - 2, at] for at in (left, right))))
    else:
        ways = [between(p[above, x], p[below, x])]
        if x % 2:
            ways.append(between(p[y, left], p[y, right]))
        elif x:
            ways.append(onward(p[y, x - 2], *(p[at, x] - p[at, x - 2] for at in (above, below))))
        ways.append(between(p[above, left], p[below, right], diagonal))
        ways.append(between(p[above, right], p[below, left], diagonal))
    return min(ways, key=lambda way: way[0])[1]


def ptec(stream, shape, top):
    plane = np.zeros(shape, int)
    first = plane[::2, ::2]
    for place, error in zip(np.ndindex(first.shape), j_bit_block(stream, first.size), strict=True):
        first[place] = med(first, *place) + error
    biases = stream.varint(), stream.varint()
    for start in (0, 1), (1, 0), (1, 1):
        places = [(y, x) for y, x in np.ndindex(shape) if (y % 2, x % 2) == start]
        for place, error in zip(places, j_bit_block(stream, len(places)), strict=True):
            plane[place] = clamp(ptec_prediction(plane, *place, *biases), 0, top) + error
    return plane


def empty_bands(shape, levels):
    if levels == 0:
        return [np.zeros(shape, int)]
    low, *details = (np.zeros(shape, int)[y::2, x::2] for y, x in np.ndindex(2, 2))
    return empty_bands(low.shape, levels - 1) + details


def parent_of(bands, band, y, x):
    if band <= 3 or bands[band - 3].size == 0:
        return None
    height, width = bands[band - 3].shape
    return band - 3, min(y // 2, height - 1), min(x // 2, width - 1)


def unlift(line):
    def pair(i):
        return line[abs(i - 1)] + line[i + 1 if i + 1 < len(line) else i - 1]

    if len(line) > 1:
        line[0::2] -= [(pair(i) + 2) >> 2 for i in range(0, len(line), 2)]
        line[1::2] += [pair(i) >> 1 for i in range(1, len(line), 2)]


def synthesise(bands):
    if len(bands) == 1:
        return bands[0]
    four = [synthesise(bands[:-3]), *bands[-3:]]
    plane = np.zeros(np.add(four[0].shape, four[3].shape), int)
    for (y, x), band in zip(np.ndindex(2, 2), four, strict=True):
        plane[y::2, x::2] = band
    for line in *plane, *plane.T:
        unlift(line)
    return plane


class SetPartitioning:
    def __init__(self, coder, bands):
        self.coder, self.offspring = coder, defaultdict(list)
        self.magnitudes, self.signs = defaultdict(int), {}
        for band, values in enumerate(bands):
            for place in np.ndindex(values.shape):
                self.offspring[parent_of(bands, band, *place)].append((band, *place))
        self.lip, self.lsp = self.offspring[None], []
        self.lis = [("D", root) for root in self.lip if self.offspring[root]]

    def decide(self, context):
        chance, uses = self.contexts.get(context, (32768, 2))
        split = (self.coder.width >> 16) * chance
        bit = int(self.coder.offset < split)
        self.coder.narrow(*((0, split) if bit else (split, self.coder.width - split)))
        chance += ((65535 if bit else 1) - chance) >> uses.bit_length()
        self.contexts[context] = chance, min(uses + 1, 127)
        return bit

    def test(self, node, context):
        bit = self.decide(context)
        if bit:
            self.magnitudes[node], self.signs[node] = 2**self.p, (-1) ** self.coder.raw(1)
        (self.lsp if bit else self.lip).append(node)
        return bit

    def age(self, node):
        return min((self.magnitudes[node] >> self.p).bit_length(), 3)

    def sort_sets(self):
        queue, self.lis, last = self.lis, [], 0
        for kind, node in queue:
            children = self.offspring[node]
            n = sum(self.magnitudes[child] > 0 for child in children)
            last = self.decide(4 + 2 * self.age(node) + last if kind == "D" else 12 + min(n, 3))
            if not last:
                self.lis.append((kind, node))
            elif kind == "L":
                queue += [("D", child) for child in children]
            else:
                g, f = any(self.offspring[child] for child in children), 0
                for r, child in zip(reversed(range(len(children))), children, strict=True):
                    f += self.test(child, 16 + 16 * g + 4 * min(r, 3) + min(f, 3))
                queue += [("L", node)] * g

    def decode_plane(self, p):
        self.p, self.contexts, known = p, {}, self.lsp[:]
        waiting, self.lip, a, b = self.lip, [], 0, 0
        for node in waiting:
            a, b = b, self.test(node, 2 * a + b)
        self.sort_sets()
        for node in known:
            self.magnitudes[node] |= self.decide(46 + self.age(node)) << p


def spiht_block(coder, shape, levels, planes):
    bands = empty_bands(shape, levels)
    sets = SetPartitioning(coder, bands)
    for p in reversed(range(planes)):
        sets.decode_plane(p)
    for (band, y, x), sign in sets.signs.items():
        bands[band][y, x] = sign * sets.magnitudes[band, y, x]
    return synthesise(bands)


def spiht(stream, shape, top):
    (layout, levels), plane = divmod(stream.varint(), 32), np.zeros(shape, int)
    if layout:
        side = 2 ** (layout + 1)
        corners = [(y, x) for y, x in np.ndindex(shape) if y % side == x % side == 0]
        blocks = [plane[y : y + side, x : x + side] for y, x in corners]
        blocks.sort(key=lambda block: (block.shape[0] < side, block.shape[1] < side))
        counts = arithmetic_list(Bytes(stream.sized()), len(blocks))
    else:
        blocks, counts = [plane], [stream.varint()]
    coder = RangeDecoder(stream.rest())
    for block, planes in zip(blocks, counts, strict=True):
        block[:] = spiht_block(coder, block.shape, levels, planes)
    return plane


def read_alphabet(stream, a):
    alphabet, end = [], 0
    while len(alphabet) < a:
        head = stream.varint()
        size = stream.varint() if head & 2 else 1
        for _ in range(stream.varint() if head & 1 else 1):
            alphabet.append((end + head // 4, size))
            end += head // 4 + size
    return alphabet


class TreeStream:
    def __init__(self, stream, branching=None, a=None):
        def bits(count):
            return np.unpackbits(np.frombuffer(stream.take(-(-count // 8)), np.uint8))[:count]

        a = a or stream.varint()
        self.alphabet = read_alphabet(stream, a)
        self.increment, self.limit, self.template = stream.varint(), stream.varint(), stream.sized()
        self.nodes = stream.varint()
        inner, b = np.flatnonzero(bits(self.nodes)), branching or a
        branches = np.flatnonzero(bits(len(inner) * b))
        self.children = {(inner[at // b], at % b): k for k, at in enumerate(branches, 1)}
        self.counts = np.zeros((self.nodes, a), int)
        self.coder = RangeDecoder(stream.rest())

    def pick(self, weights):
        ends = np.cumsum(weights).tolist()
        unit = self.coder.width // ends[-1]
        k = int(np.searchsorted(ends, self.coder.offset // unit, "right"))
        self.coder.narrow(unit * (ends[k] - int(weights[k])), unit * int(weights[k]))
        return k

    def decode(self, neighbours):
        node = 0
        for neighbour in self.template:
            if (node, neighbours[neighbour]) not in self.children:
                break
            node = self.children[node, neighbours[neighbour]]
        symbol = self.pick(self.increment * self.counts[node] + 1)
        self.counts[node, symbol] += 1
        if self.counts[node].sum() == self.limit:
            self.counts[node] //= 2
        start, size = self.alphabet[symbol]
        return symbol, start + (self.pick(np.ones(size, int)) if size > 1 else 0)

    def fill(self, bands):
        symbols = defaultdict(int)
        places = [(k, place) for k, place in PLACES.items() if k in self.template]
        for band, values in enumerate(bands):
            for y, x in np.ndindex(values.shape):
                around = {k: symbols[band, y + dy, x + dx] for k, (dy, dx) in places}
                around[31] = symbols[parent_of(bands, band, y, x)]
                symbols[band, y, x], values[y, x] = self.decode(around)
        return bands


def gct_i(stream, shape, top):
    if a := stream.varint():
        return TreeStream(stream, a=a).fill(empty_bands(shape, 0))[0]
    samples = read_alphabet(stream, stream.varint())
    tree, plane, symbols = TreeStream(stream, len(samples)), np.zeros(shape, int), defaultdict(int)
    for y, x in np.ndindex(shape):
        around = {k: symbols[y + dy, x + dx] for k, (dy, dx) in PLACES.items()}
        plane[y, x] = med(plane, y, x) + unfold(tree.decode(around)[1])
        symbols[y, x] = sum(start <= plane[y, x] for start, _ in samples[1:])
    return plane


def gct_w(stream, shape, top):
    bands = empty_bands(shape, stream.varint())
    TreeStream(stream).fill(bands)
    return synthesise([np.vectorize(unfold, otypes=[int])(band) for band in bands])


def gct_g(stream, shape, top):
    first = stream.varint()
    bins, reach, plane = first or stream.varint(), stream.varint(), np.zeros(shape, int)
    tree = TreeStream(stream, bins)
    for place in np.ndindex(shape):
        west, north, north_west, north_east = near(plane, *place)
        gradients = {31: north_west - west, 32: north - north_west, 33: north_east - north}
        quantised = {
            k: (2 * (clamp(g, -reach, reach) + reach) + 1) * bins // (4 * reach + 2)
            for k, g in gradients.items()
        }
        number = tree.decode(quantised)[1]
        plane[place] = med(plane, *place) + unfold(number) if first else number
    return plane


def plane_stream(codec, tile):
    """The stream of a grey tile's plane, with the plane's `low` and `top`."""
    payload = Bytes(codec.encode(tile))
    if codec.name == "gct-i":
        assert payload.varint() == 0
    low, top = unfold(payload.varint()), payload.varint()
    return Bytes(payload.sized()), low, top


def check_against_specification(codec, tile):
    stream, low, top = plane_stream(codec, tile)
    plane = globals()[codec.name.replace("-", "_")](stream, tile.shape[:2], top)
    assert np.array_equal(plane + low, tile[..., 0])
