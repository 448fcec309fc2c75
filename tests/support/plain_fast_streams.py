"""Reads the groups of `fast` in plain Python, following formats/fast-streams.md."""

import io
from pathlib import Path

import zstandard

STANDARD_CODES = Path(__file__).parents[2] / "pil_lossless/codecs/fast/standard_codes.bin"
CLASS_BITS = [0] + [2] * 3 + [4] * 4 + [8] * 8


def varint(stream):
    byte = stream.read(1)[0]
    return byte if byte < 128 else byte - 128 + 128 * varint(stream)


def unfolded(number):
    return -(number + 1) // 2 if number % 2 else number // 2


def halves_of(data):
    return [half for byte in data for half in (byte % 16, byte // 16)]


def inflated(frames):
    content = b""
    while frames:
        frame = zstandard.ZstdDecompressor().decompressobj()
        content += frame.decompress(frames)
        frames = frame.unused_data
    return content


def words_of(lengths):
    """By (length, word), each symbol."""
    words, word, before = {}, -1, 0
    for length, symbol in sorted((n, s) for s, n in enumerate(lengths) if 1 <= n <= 11):
        word, before = (word + 1) << (length - before), length
        assert word < 2**length
        words[length, word] = symbol
    return words


class Groups(io.BytesIO):
    """A payload. `modes` collects those that it uses, and "escape"."""

    def __init__(self, payload):
        super().__init__(payload)
        self.waiting, self.modes = [], set()

    def bits(self, count):
        number = 0
        for place in range(count):
            if not self.waiting:
                byte = self.read(1)[0]
                self.waiting = [byte >> bit & 1 for bit in reversed(range(8))]
            number += self.waiting.pop() << place
        return number

    def stored_lengths(self):
        lengths = [0]
        for _ in range(self.bits(8) + 1):
            zeros = 0
            while not self.bits(1):
                zeros += 1
            lengths.append(lengths[-1] + unfolded(2**zeros + self.bits(zeros) - 1))
        return lengths[1:]

    def symbol(self, words):
        word = 0
        for length in range(1, 12):
            word = 2 * word + self.bits(1)
            if (length, word) in words:
                return words[length, word]
        self.modes.add("escape")
        return self.bits(8)

    def symbols(self, size, words):
        each = size // 4
        symbols = []
        for bits in [self.bits((19 * each).bit_length()) for _ in range(3 if size >= 256 else 0)]:
            end = 8 * self.tell() - len(self.waiting) + bits
            symbols += [self.symbol(words) for _ in range(each)]
            assert 8 * self.tell() - len(self.waiting) == end
        return bytes(symbols + [self.symbol(words) for _ in range(size - len(symbols))])

    def stream(self, size, kind):
        mode = self.bits(3)
        self.modes.add(mode)
        if mode < 2:
            lengths = halves_of(STANDARD_CODES.read_bytes()[128 * (2 * kind + mode) :][:128])
            return self.symbols(size, words_of(lengths))
        if mode == 2:
            return self.symbols(size, words_of(self.stored_lengths()))
        if mode == 3:
            return bytes([self.bits(8)]) * size
        self.waiting = []
        return {4: lambda: self.read(size), 5: lambda: inflated(self.read(varint(self)))}[mode]()

    def group(self, sizes, kind):
        streams = [self.stream(size, kind + n) if size else b"" for n, size in enumerate(sizes)]
        assert [len(stream) for stream in streams] == list(sizes)
        self.waiting = []
        return streams

    def residuals(self, size):
        classes = halves_of(*self.group([-(-size // 64)], 11))
        sizes = [classes.count(number) * 4 * CLASS_BITS[number] for number in range(1, 16)]
        streams = [io.BytesIO(stream) for stream in (b"", *self.group(sizes, 12))]
        values = []
        for number in classes:
            bits = CLASS_BITS[number]
            block = int.from_bytes(streams[number].read(4 * bits), "little")
            values += [(block >> bits * index) % 2**bits for index in range(32)]
        return bytes(values[:size])


class GroupsOfRevision1(Groups):
    def __init__(self, payload):
        wrapping = io.BytesIO(payload)
        size, content = varint(wrapping), inflated(wrapping.read())
        assert len(content) == size
        super().__init__(content)

    def stream(self, size, kind):
        return self.read(size)
