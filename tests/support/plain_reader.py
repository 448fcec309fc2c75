"""A reader in plain Python, written from formats/ alone, to check that the pages are enough.

It knows the container and the method `med`, with each of its three coders.
"""

import struct
import zlib
from fractions import Fraction

import xxhash

TYPES = "?BbHhIiefQqd"
MODES = "1 L LA La P PA RGB RGBA RGBa RGBX CMYK YCbCr LAB HSV I F I;16 I;16L I;16B I;16N"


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


def read_layers(stream, layer_bits, height, width, channels):
    """Each layer as a flat list of samples."""
    groups = [min(4, channels - first) for first in range(0, channels, 4)]
    lengths = [stream.varint() for _ in range(len(layer_bits) * len(groups) - 1)]
    parts = [stream.take(length) for length in lengths] + [stream.rest()]
    for bits in layer_bits:
        pixels = [()] * (height * width)
        for group in groups:
            part, code = parts.pop(0), f"<{group}{'B' if bits <= 8 else 'H'}"
            if len(part) == height * width * struct.calcsize(code):
                more = struct.iter_unpack(code, part)
            else:
                more = med_pixels(part, height, width, group)
            pixels = [old + new for old, new in zip(pixels, more, strict=True)]
        yield [sample for pixel in pixels for sample in pixel]


def key_to_bytes(key, code):
    size = struct.calcsize(code)
    top_bit = 1 << 8 * size - 1
    if code in "bhiq" or (code in "efd" and key & top_bit):
        key ^= top_bit
    elif code in "efd":
        key ^= 2 * top_bit - 1
    return key.to_bytes(size, "little")


def sample_bytes(stream, code, height, width, channels):
    layout, shape = stream.varint(), (height, width, channels)
    if layout == 0 and code == "?":
        bits = "".join(f"{byte:08b}" for byte in stream.rest())
        return bytes(map(int, bits[: height * width * channels]))
    if layout == 0:
        return stream.rest()
    if layout == 1:
        (keys,) = read_layers(stream, [8 * struct.calcsize(code)], *shape)
    elif layout == 4:
        count, planes = stream.varint(), zlib.decompress(stream.sized())
        steps = [int.from_bytes(planes[i::count], "little") for i in range(count)]
        (indices,) = read_layers(stream, [(count - 1).bit_length()], *shape)
        keys = [sum(steps[: index + 1]) for index in indices]
    else:
        is_wide = struct.calcsize(code) == 8
        base = int.from_bytes(stream.take(8), "little") if is_wide else stream.varint()
        shift, bits, low = (stream.varint() for _ in range(3))
        layers = list(read_layers(stream, [bits - low, low] if low else [bits], *shape))
        rests = layers[1] if low else [0] * len(layers[0])
        keys = [base + ((h << low) + r << shift) for h, r in zip(layers[0], rests, strict=True)]
    if layout == 3:
        return b"".join(struct.pack(f"<{code}", key - 2 ** (63 if is_wide else 31)) for key in keys)
    return b"".join(key_to_bytes(key, code) for key in keys)


def read_value(stream, inherited=None):
    match stream.varint():
        case 0 | 1 | 2 as tag:
            return (None, False, True)[tag]
        case 3:
            return int.from_bytes(stream.sized(), "little", signed=True)
        case 4:
            return struct.unpack("<d", stream.take(8))[0]
        case 5:
            return stream.sized()
        case 6:
            return stream.sized().decode("utf-8", "surrogatepass")
        case 7 | 8 as tag:
            return (tuple if tag == 7 else list)(read_value(stream) for _ in range(stream.varint()))
        case 9:
            return {read_value(stream): read_value(stream) for _ in range(stream.varint())}
        case 10:
            return Fraction(read_value(stream)) / Fraction(read_value(stream))
        case 11:
            text, _language, _key = (read_value(stream) for _ in range(3))
            return text
        case 12:
            return inherited
    raise AssertionError("unknown tag")


def read_metadata(stream, first, depth):
    """One map for each frame; with a depth, from a chunk n."""
    if stream.varint():
        stream = Bytes(zlib.decompress(stream.rest()))
    maps = []
    for entries in [Bytes(stream.sized()) for _ in range(depth)] if depth else [stream]:
        inherited = first or (maps[0] if maps else {})
        keys = (read_value(entries) for _ in range(entries.varint() if entries.data else 0))
        maps.append({key: read_value(entries, inherited.get(key)) for key in keys})
    return maps


def varint(value):
    return bytes([value]) if value < 128 else bytes([128 | value & 127]) + varint(value >> 7)


def as_channels(frame, channels):
    """The pixels of an earlier frame, as rows of tuples with this many channels."""
    rows = frame["pixels"]
    if len(rows[0][0]) == 1 and channels > 1:
        mode, colours = frame["palette"]
        colours = colours.ljust(256 * len(mode), b"\0")
        rows = [[tuple(colours[i * len(mode) :][: len(mode)]) for (i,) in row] for row in rows]
    return [[(*pixel, 255)[:channels] for pixel in row] for row in rows]


def sliced_bytes(stream, code, shape, earlier, read_slices):
    """Only for the layouts of uint8 and uint16. Slices are rows of tuples."""
    depth, height, width, channels = shape
    layout = stream.varint()
    if layout == 0:
        return stream.rest()
    if layout == 127:
        frames = earlier[-1:] * depth
    elif channels <= 4:
        frames = read_slices(stream.rest(), code, shape, earlier)
    else:
        bands = read_slices(stream.rest(), code, (depth * channels, height, width, 1), [])
        frames = [
            [
                [sum(pixel, ()) for pixel in zip(*rows, strict=True)]
                for rows in zip(*own, strict=True)
            ]
            for own in (bands[n * channels :][:channels] for n in range(depth))
        ]
    samples = [sample for frame in frames for row in frame for pixel in row for sample in pixel]
    return struct.pack(f"<{len(samples)}{code}", *samples)


def read_slab(stream, before, depth, coding, read_slices):
    kind, header = stream.chunk()
    assert kind == b"F"
    width, height, channels, sample_type, mode = (header.varint() for _ in range(5))
    across, down = header.varint() or width, header.varint() or height
    description = header.data[: header.at]
    assert (header.sized(), header.varint()) == (b"med", 1) or coding
    corners = [(x, y) for y in range(0, height, down) for x in range(0, width, across)]
    index = [header.varint() for _ in corners]
    shared = {"mode": [None, *MODES.split()][mode], "palette": None, "remainder": []}
    maps, first_metadata = [{}] * depth, before[0]["metadata"] if before else {}
    while stream.at < len(stream.data) - sum(index):
        kind, body = stream.chunk()
        if kind == b"P":
            shared["palette"] = ("RGB", "RGBA", "CMYK")[body.varint()], body.rest()
        elif kind == b"m":
            maps = read_metadata(body, first_metadata, None) * depth
        elif kind == b"n":
            maps = read_metadata(body, first_metadata, depth)
        elif kind == b"s":
            shared["remainder"].append(body.rest())
        else:
            assert kind.islower()
    code, rows = TYPES[sample_type & 31], [[b""] * height for _ in range(depth)]
    earlier = before[-1]["known"][len(before[-1]["known"]) + 1 - coding :] if coding > 1 else []
    earlier = [as_channels(before[-1] | {"pixels": pixels}, channels) for pixels in earlier]
    place = b"" if (depth, coding) == (1, 0) else varint(len(before)) + varint(depth)
    for number, ((left, top), length) in enumerate(zip(corners, index, strict=True)):
        record = stream.take(length)
        assert zlib.crc32(record[:-4]) == int.from_bytes(record[-4:], "little")
        tall, wide, content = min(down, height - top), min(across, width - left), Bytes(record[:-8])
        if coding:
            boxes = [[row[left:][:wide] for row in pixels[top:][:tall]] for pixels in earlier]
            samples = sliced_bytes(content, code, (depth, tall, wide, channels), boxes, read_slices)
        else:
            samples = sample_bytes(content, code, depth * tall, wide, channels)
        seed = xxhash.xxh3_64_intdigest(description + varint(number) + place)
        digest = xxhash.xxh3_64_intdigest(samples, seed)
        assert digest % 2**32 == int.from_bytes(record[-8:-4], "little")
        step = len(samples) // (depth * tall)
        for y in range(depth * tall):
            rows[y // tall][top + y % tall] += samples[y * step : (y + 1) * step]
    pixels = [[list(struct.iter_unpack(f"<{channels}{code}", row)) for row in f] for f in rows]
    shared |= {"shape": (height, width, channels), "known": earlier + pixels}
    return [
        shared | {"samples": b"".join(frame), "metadata": metadata}
        for frame, metadata in zip(rows, maps, strict=True)
    ]


def read_file(data, read_slices=None):
    """Each frame as a dict. Its `samples` are little-endian bytes."""
    stream = Bytes(data)
    assert stream.take(8) == bytes.fromhex("894C50580D0A1A0A")
    kind, directory = stream.chunk()
    version = directory.varint()
    assert (kind, version) in ((b"D", 1), (b"D", 2))
    lengths = [directory.varint() for _ in range(directory.varint())]
    codings = [(directory.varint(), directory.varint()) if version > 1 else (1, 0) for _ in lengths]
    axes = {chr(letter): directory.varint() for letter in directory.sized()} if version > 1 else {}
    frames = []
    for length, (depth, coding) in zip(lengths, codings, strict=True):
        frames += read_slab(Bytes(stream.take(length)), frames, depth, coding, read_slices)
    return [frame | {"axes": axes} for frame in frames]
