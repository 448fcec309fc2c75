"""Fields, entropy coders and the method `med` in plain Python, written from formats/ alone."""

import zlib


class Bytes:
    def __init__(self, data):
        self.data, self.at = data, 0

    def take(self, count):
        assert self.at + count <= len(self.data)
        self.at += count
        return self.data[self.at - count : self.at]

    def rest(self):
        return self.take(len(self.data) - self.at)

    def varint(self):
        byte = self.take(1)[0]
        return byte if byte < 128 else byte - 128 + (self.varint() << 7)

    def sized(self):
        return self.take(self.varint())

    def chunk(self):
        start = self.at
        kind, body = self.take(1), self.sized()
        assert zlib.crc32(self.data[start : self.at]) == int.from_bytes(self.take(4), "little")
        return kind, Bytes(body)


def unfold(number):
    return -(number + 1) // 2 if number % 2 else number // 2


def clamp(value, low, high):
    return min(max(value, low), high)


def huffman_list(stream, count):
    lengths = [n for byte in stream.take(stream.varint()) for n in divmod(byte, 16)]
    codes, code, previous = {}, -1, 0
    for length, symbol in sorted((n, s) for s, n in enumerate(lengths) if n):
        code = (code + 1) << (length - previous)
        codes[f"{code:0{length}b}"], previous = symbol, length
    bits = iter("".join(f"{byte:08b}" for byte in stream.rest()))
    for _ in range(count):
        word = ""
        while word not in codes:
            word += next(bits)
        number = codes[word]
        if number >= 512:
            t = number - 512
            n = 5 + (t >> 4)
            number = ((16 + (t & 15)) << n) + int("".join(next(bits) for _ in range(n)), 2)
        yield number


class RangeDecoder:
    def __init__(self, data):
        self.stream = Bytes(data + bytes(7))
        self.width, self.offset = 2**56, int.from_bytes(self.stream.take(7), "big")

    def narrow(self, start, size):
        self.offset, self.width = self.offset - start, size
        if self.width < 2**32:
            self.offset = self.offset << 24 | int.from_bytes(self.stream.take(3), "big")
            self.width <<= 24

    def raw(self, count):
        unit = self.width >> count
        value = self.offset // unit
        self.narrow(unit * value, unit)
        return value

    def bit(self, chance):
        split = (self.width >> 16) * chance
        bit = int(self.offset < split)
        self.narrow(*((0, split) if bit else (split, self.width - split)))
        return bit

    def symbol(self, counts):
        unit = self.width // sum(counts)
        symbol = below = 0
        while self.offset // unit >= below + counts[symbol]:
            symbol, below = symbol + 1, below + counts[symbol]
        self.narrow(unit * below, unit * counts[symbol])
        return symbol


class Distribution:
    R = 2**30 - 8192

    def __init__(self, weights, slowest):
        self.c = [sum(weights[:i]) * self.R // sum(weights) + 256 * i for i in range(33)]
        self.uses, self.slowest = 12, slowest

    def decode(self, coder):
        c, unit = self.c, coder.width >> 22
        symbol = max(s for s in range(32) if c[s] >> 8 <= coder.offset // unit)
        coder.narrow(unit * (c[symbol] >> 8), unit * ((c[symbol + 1] >> 8) - (c[symbol] >> 8)))
        for i in range(32):
            c[i] += (256 * i + self.R * (i > symbol) - c[i]) >> self.uses.bit_length()
        self.uses = min(self.uses + 1, 2 ** (self.slowest - 1))
        return symbol


EXTRA = [0] * 16 + [3, 3, 4, 4, 5, 5, 6, 6, 8, 9, 10, 11, 12, 13, 14, 20]


def token_start(extra, token):
    return sum(2**bits for bits in extra[:token])


def arithmetic_list(stream, count):
    extra = [*EXTRA[:16], 4, *[5] * 7, *EXTRA[24:]]
    coder, tokens = RangeDecoder(stream.rest()), Distribution([1] * 32, 10)
    highs = [Distribution([int(s < 2 ** min(e, 5)) for s in range(32)], 10) for e in extra]
    for _ in range(count):
        token = tokens.decode(coder)
        raw = max(extra[token] - 5, 0)
        high = highs[token].decode(coder) if extra[token] else 0
        yield token_start(extra, token) + (high << raw) + coder.raw(raw)


class ContextCoder:
    def __init__(self, stream, top, surprises):
        self.coder, self.top, self.surprises = RangeDecoder(stream.rest()), top, surprises
        self.magnitudes, self.biases, self.distributions = {}, {}, {}

    def distribution(self, group, surprise):
        if (group, surprise) not in self.distributions:
            spread = (5 + 2 * (group & 1)) << min(group // 2, 5)
            starts = [token_start(EXTRA, t) for t in range(32)]
            tails = [((spread << 15) // (spread + 8 * s)) ** 4 >> 32 for s in starts] + [0]
            weights = [tails[t] - tails[t + 1] for t in range(32)]
            self.distributions[group, surprise] = Distribution(weights, 9)
        return self.distributions[group, surprise]

    def energy(self, y, x, near):
        w, n, nw, ne, _, _ = near
        around = {(0, -1): 3, (0, -2): 1, (-1, -1): 1, (-1, 0): 2, (-1, 1): 2, (-2, 0): 1}
        energy = sum(k * self.magnitudes.get((y + j, x + i), 0) for (j, i), k in around.items())
        return energy + 1 + abs(n - nw) + abs(w - nw) + abs(n - ne)

    def pixel(self, y, x, near, prediction):
        energy = self.energy(y, x, near)
        octave, surprise = energy.bit_length() - 1, self.surprises.get((y, x), 0)
        context = octave, surprise, *(value < prediction for value in near)
        bias = self.biases.get(context, 0)
        correction = bias + 2048 >> 12
        expected = clamp(prediction + correction, 0, self.top)
        shift = max(octave - 5, 0)
        group = 2 * octave + (2 * energy >> octave & 1)
        token = self.distribution(group, abs(surprise)).decode(self.coder)
        number = (token_start(EXTRA, token) << shift) + self.coder.raw(
            min(EXTRA[token] + shift, 20)
        )
        error = (-1 if bias > correction << 12 else 1) * unfold(number)
        reach = 1 + (energy >> 3)
        pull = expected - prediction + clamp(error, -reach, reach)
        self.biases[context] = bias + ((pull << 12) - bias >> 6)
        size = 16 * abs(error)
        steps = (2 * size > energy) + (2 * size > 3 * energy + 32) + (size > 3 * energy + 32)
        self.magnitudes[y, x], self.surprises[y, x] = abs(error), -steps if error < 0 else steps
        return expected + error


def neighbours(rows, y, x):
    """W, N, NW, NE, WW and NN."""
    west = rows[y][x - 1] if x else rows[y - 1][0] if y else 0
    west_west = rows[y][x - 2] if x > 1 else west
    if y == 0:
        return west, west, west, west, west_west, west
    above = rows[y - 1]
    corners = above[max(x - 1, 0)], above[min(x + 1, len(above) - 1)]
    return west, above[x], *corners, west_west, rows[max(y - 2, 0)][x]


def med_plane(stream, height, width, top, surprises):
    coder = stream.varint()
    if coder == 0:
        context = ContextCoder(stream, top, surprises)
    else:
        numbers = (arithmetic_list if coder == 1 else huffman_list)(stream, height * width)
    rows = []
    for y in range(height):
        rows.append([])
        for x in range(width):
            near = w, n, nw, *_ = neighbours(rows, y, x)
            prediction = clamp(w + n - nw, min(w, n), max(w, n))
            if coder == 0:
                rows[y].append(context.pixel(y, x, near, prediction))
            else:
                rows[y].append((prediction + unfold(next(numbers))) % (top + 1))
    return [value for row in rows for value in row]


def untransform(transform, a, b, c):
    if transform == 0:
        return a, b, c
    if transform == 4:
        blue = a - (c >> 1) - (b >> 1)
        return b + blue, c + a - (c >> 1), blue
    green = a - (b + c >> 2) if transform == 3 else a
    return b + green, green, c + green + (b >> 1 if transform == 2 else 0)


def med_pixels(payload, height, width, channels):
    stream, planes, surprises = Bytes(payload), [], {}
    transform = stream.varint() if channels >= 3 else None
    for _ in range(channels):
        low, top = unfold(stream.varint()), stream.varint()
        flat = [0] * (height * width)
        values = med_plane(Bytes(stream.sized()), height, width, top, surprises) if top else flat
        planes.append([low + value for value in values])
    pixels = list(zip(*planes, strict=True))
    return pixels if channels < 3 else [(*untransform(transform, *p[:3]), *p[3:]) for p in pixels]
