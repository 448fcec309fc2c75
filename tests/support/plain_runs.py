"""The head, the layouts and the runs of a remainder in plain Python, from formats/source.md."""

from itertools import product

import zstandard

from tests.support.plain_container import read_file
from tests.support.plain_reader import Bytes, unfold


def reverse_bits(data):
    return bytes(int(f"{byte:08b}"[::-1], 2) for byte in data)


def bits_to_bytes(bits):
    bits += "0" * (-len(bits) % 8)
    return int(bits, 2).to_bytes(len(bits) // 8)


def differences(values, distance, modulus):
    earlier = [0] * distance + list(values)
    return [(value - earlier[at]) % modulus for at, value in enumerate(values)]


def pixel_at(frame, row, column, channels):
    height, width, count = frame["shape"]
    size = len(frame["samples"]) // (height * width * count)
    starts = (((row * width + column) * count + channel) * size for channel in channels)
    return [frame["samples"][start : start + size] for start in starts]


def words_of(samples, layout):
    bits, flags, used, *_, masks = layout
    words = [int.from_bytes(sample, "little") for sample in samples]
    if masks:
        words = [
            sum((w >> 8 - m.bit_count()) * (m & -m) for w, m in zip(words, masks, strict=True))
        ]
    return [word % 2 ** (used or bits) ^ (2 ** (bits - 1) if flags & 2 else 0) for word in words]


def line_bytes(words, per_pixel, layout):
    bits, flags, _, alignment, _, _, predictor, _ = layout
    if predictor == 1:
        words = differences(words, per_pixel, 2**bits)
    if bits % 8:
        line = bits_to_bytes("".join(f"{word:0{bits}b}" for word in words))
    else:
        line = b"".join(
            word.to_bytes(bits // 8, "big" if flags & 1 else "little") for word in words
        )
    if predictor == 2:
        planes = b"".join(line[first :: bits // 8] for first in range(bits // 8))
        line = bytes(differences(planes, per_pixel, 256))
    return line + bytes(-len(line) % alignment)


def packed_run(frames, axes, unchanged, layout):
    _, flags, _, _, extra_rows, extra_columns, _, masks = layout
    numbers, rows, columns, channels = axes
    sides = len(numbers), len(rows) + extra_rows, len(columns) + extra_columns
    per_pixel, pixels = 1 if masks else len(channels), {}
    for (f, number), (y, row), (x, column) in product(*map(enumerate, axes[:3])):
        pixel = pixel_at(frames[number], row, column, channels)
        if unchanged and pixel == pixel_at(frames[number - 1], row, column, channels):
            pixel = [
                unchanged[at:][: len(pixel[0])] for at in range(0, len(unchanged), len(pixel[0]))
            ]
        pixels[f, y, x] = words_of(pixel, layout)
    places = list(product(*map(range, (*sides, per_pixel))))
    if flags & 16:
        places.sort(key=lambda place: place[::-1])
    words = [pixels.get(place[:3], [0] * per_pixel)[place[3]] for place in places]
    length = len(words) if flags & 48 else sides[2] * per_pixel
    lines = (words[at : at + length] for at in range(0, len(words), length))
    data = b"".join(line_bytes(line, per_pixel, layout) for line in lines)
    if flags & 8:
        data = bytes(data[at ^ 1] for at in range(len(data)))
    return reverse_bits(data) if flags & 4 else data


def filtered(data, filters, above, distance):
    made, length = bytearray(), len(data) // len(filters)
    above = bytes(distance) + (above or bytes(length))
    for number, kind in enumerate(filters):
        line = bytes(distance) + data[number * length :][:length]
        made.append(kind)
        for a, b, c, byte in zip(line, above[distance:], above, line[distance:], strict=False):
            nearest = min((a, b, c), key=lambda value, aim=a + b - c: abs(aim - value))
            made.append((byte - (0, a, b, (a + b) // 2, nearest)[kind]) % 256)
        above = line
    return bytes(made), above[distance:]


class Remainder:
    def __init__(self, lpx):
        self.frames = frames = read_file(lpx)
        # The frames of a slab share one list of its chunks.
        slabs = {id(frame["remainder"]): frame["remainder"] for frame in frames}
        head = Bytes(b"".join(piece for pieces in slabs.values() for piece in pieces))
        self.version, self.flags, self.size = (head.varint() for _ in range(3))
        _, self.sha256 = head.sized(), head.take(32)
        values = [frames[0]["metadata"].get(key) for key in ("icc_profile", "xmp", "exif")]
        known = b"".join(value for value in values if isinstance(value, bytes))
        dictionary = zstandard.ZstdCompressionDict(known, zstandard.DICT_TYPE_RAWCONTENT)
        decompressor = zstandard.ZstdDecompressor(dictionary if len(known) >= 8 else None)
        self.recipe = Bytes(decompressor.decompressobj().decompress(head.rest()))
        self.starts, self.layout, self.last_line = [0] * 4, None, None

    def numbers(self):
        return [self.recipe.varint() for _ in range(self.recipe.varint())]

    def read_layout(self):
        self.layout = *[self.recipe.varint() for _ in range(7)], self.numbers()

    def run(self):
        recipe, axes = self.recipe, []
        parts = recipe.varint()
        for axis in range(4):
            self.starts[axis] += unfold(recipe.varint())
            step, count = unfold(recipe.varint()), recipe.varint()
            axes.append([self.starts[axis] + step * i for i in range(count)])
        data = packed_run(self.frames, axes, recipe.sized(), self.layout)
        filters = recipe.take(len(axes[0]) * len(axes[1])) if parts & 2 else None
        if parts & 1:
            data = bytes(a ^ b for a, b in zip(data, recipe.take(len(data)), strict=True))
        if filters:
            distance = max(1, self.layout[0] * (1 if self.layout[-1] else len(axes[3])) // 8)
            above = self.last_line if parts & 4 else None
            data, self.last_line = filtered(data, filters, above, distance)
        return data
