"""Follows formats/streams/lossless-jpeg.md."""

import struct

from tests.support.plain_reader import Bytes


class Scans:
    """The records, and the bytes of an interval. `bits` are those that no byte has yet."""

    def __init__(self, options, shared):
        self.start_interval()

    def start_interval(self):
        self.rows, self.bits, self.last_byte = [], "", 0

    def put(self, value, length):
        self.bits += "".join(str(value >> place & 1) for place in reversed(range(length)))

    def room(self):
        return 8 - self.stuffed if self.last_byte == 0xFF else 8

    def whole_bytes(self):
        made = bytearray()
        while len(self.bits) > (room := self.room()):
            self.last_byte, self.bits = int("0" + self.bits[:room], 2), self.bits[room:]
            made.append(self.last_byte)
        return bytes(made)

    def window(self, content, corrections):
        records, words, made = Bytes(corrections), struct.iter_unpack("<H", content), b""
        while records.at < len(corrections):
            kind = records.varint()
            if kind == 0:
                made += records.sized()
            elif kind == 1:
                self.width, self.components = records.varint(), records.varint()
                self.read_scan(records)
            if kind < 2:
                self.start_interval()
                continue
            for _ in range(records.varint()):
                pixels, components = range(self.width), range(self.components)
                self.rows.append([[next(words)[0] for _ in components] for _ in pixels])
                self.code_row()
                made += self.whole_bytes()
        return made


def huffman_codes(records):
    codes, code = {}, 0
    for length, count in zip(range(1, 17), records.take(16), strict=True):
        for symbol in records.take(count):
            if symbol not in codes and code < 2**length:
                codes[symbol] = code, length
            code += 1
        code *= 2
    return codes


class LosslessJpeg(Scans):
    stuffed = 8

    def read_scan(self, records):
        numbers = [records.varint() for _ in range(5)]
        self.precision, self.predictor, self.shift, self.modulus, self.last_bits = numbers
        self.codes = [huffman_codes(records) for _ in range(self.components)]

    def prediction(self, x, component):
        def at(y, x):
            return self.rows[y][x][component] >> self.shift

        if len(self.rows) == 1:
            return at(-1, x - 1) if x else 2 ** (self.precision - self.shift - 1)
        if x == 0:
            return at(-2, 0)
        a, b, c = at(-1, x - 1), at(-2, x), at(-2, x - 1)
        choices = a, b, c, a + b - c, a + (b - c) // 2, b + (a - c) // 2, (a + b) // 2
        return choices[self.predictor - 1]

    def code_row(self):
        half = 2 ** (self.modulus - 1)
        for x, pixel in enumerate(self.rows[-1]):
            for component, sample in enumerate(pixel):
                difference = (sample >> self.shift) - self.prediction(x, component)
                difference = (difference + half) % (2 * half) - half
                category = abs(difference).bit_length()
                self.put(*self.codes[component][category])
                length = self.last_bits if category == 16 else category
                self.put(difference - (difference < 0), length)
