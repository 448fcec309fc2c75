"""Restores a source in plain Python, from formats/source.md alone."""

import hashlib
import lzma
import struct
import zlib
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


def lzw(content):
    """Every byte as itself, with a clear code before the codes would grow past 9 bits."""
    codes = [code for at in range(0, len(content), 200) for code in (256, *content[at : at + 200])]
    return bits_to_bytes("".join(f"{code:09b}" for code in (*codes, 257)))


def compressed(scheme, options, content, fax):
    is_reversed, *options = *options, 0, 0
    data = [
        zlib.compress,
        lambda content: zlib.compress(content)[2:-4],
        lzw,
        lambda content: b"".join(bytes([0, byte]) for byte in content),
        zstandard.compress,
        lzma.compress,
        lambda content: fax(content, *options[:3]),
    ][scheme](content)
    return reverse_bits(data) if is_reversed else data


class Restorer:
    def __init__(self, frames, recipe, size, fax):
        self.frames, self.recipe, self.size, self.fax = frames, recipe, size, fax
        self.file, self.overflow, self.fields = bytearray(), bytearray(), []
        self.starts, self.positions, self.layout, self.last_line = [0] * 4, [0] * 2, None, None
        self.hash = hashlib.sha256()

    def follow(self, made):
        """Up to the next stop or end."""
        recipe = self.recipe
        while (code := recipe.varint()) not in (0, 5):
            if code == 2:
                numbers = [recipe.varint() for _ in range(7)]
                self.layout = *numbers, [recipe.varint() for _ in range(recipe.varint())]
            elif code == 4:
                self.stream()
            else:
                data = recipe.sized() if code == 1 else self.run()
                self.hash.update(data)
                made += data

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

    def field(self, number):
        self.positions[number] += unfold(self.recipe.varint())
        return self.positions[number], self.recipe.varint()

    def stream(self):
        recipe, scheme = self.recipe, self.recipe.varint()
        options, placement = [recipe.varint() for _ in range(recipe.varint())], recipe.varint()
        if placement == 1:
            chunks = [(recipe.sized(), recipe.varint()) for _ in range(recipe.varint())]
        elif placement == 2:
            length, order = recipe.varint(), ("little", "big")[recipe.varint()]
            fields = self.field(0), self.field(1)
        self.follow(content := bytearray())
        self.hash.update(tail := recipe.sized())
        data = compressed(scheme, options, bytes(content), self.fax) + tail
        if placement == 0:
            self.file += data
        elif placement == 1:
            for number, (head, share) in enumerate(chunks, 1):
                share = len(data) if number == len(chunks) else share
                body, data = head + data[:share], data[share:]
                self.file += struct.pack(">I", len(body) - 4) + body + zlib.crc32(body).to_bytes(4)
        else:
            fits = len(data) <= length
            values = len(self.file) if fits else self.size + len(self.overflow), len(data)
            self.fields += [
                (at, v.to_bytes(w, order)) for (at, w), v in zip(fields, values, strict=True)
            ]
            self.file += (data * fits).ljust(length, b"\0")
            self.overflow += data * (not fits)


def restore(lpx, fax=None):
    """The source, and the SHA-256 that it had. `fax` is an encoder for CCITT."""
    frames = read_file(lpx)
    # The frames of a slab share one list of its chunks.
    slabs = {id(frame["remainder"]): frame["remainder"] for frame in frames}
    head = Bytes(b"".join(piece for pieces in slabs.values() for piece in pieces))
    version, flags, size = (head.varint() for _ in range(3))
    assert version == 1
    _, sha256 = head.sized(), head.take(32)
    values = [frames[0]["metadata"].get(key) for key in ("icc_profile", "xmp", "exif")]
    known = b"".join(value for value in values if isinstance(value, bytes))
    dictionary = zstandard.ZstdCompressionDict(known, zstandard.DICT_TYPE_RAWCONTENT)
    decompressor = zstandard.ZstdDecompressor(dictionary if len(known) >= 8 else None)
    recipe = Bytes(decompressor.decompressobj().decompress(head.rest()))
    restorer = Restorer(frames, recipe, size, fax)
    restorer.follow(restorer.file)
    assert restorer.hash.digest() == (sha256 if flags & 1 else recipe.take(32))
    for at, value in restorer.fields:
        restorer.file[at : at + len(value)] = value
    return bytes(restorer.file + restorer.overflow), sha256
