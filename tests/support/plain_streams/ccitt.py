"""CCITT, from formats/streams/ccitt.md, which also gives the code words."""

from pathlib import Path

from tests.support.plain_reader import Bytes
from tests.support.plain_streams.misses import Misses

PAGE = (Path(__file__).parents[3] / "formats/streams/ccitt.md").read_text()
WHITE, BLACK, BOTH = (block.split() for block in PAGE.split("```")[1::2])
VERTICAL = ["0000010", "000010", "010", "1", "011", "000011", "0000011"]
EOL = "000000000001"


def run_words(length, colour):
    words, made = (BLACK if colour else WHITE) + BOTH, ""
    while length >= 64:
        made += words[63 + (units := min(length // 64, 40))]
        length -= 64 * units
    return made + words[length]


class Ccitt:
    def __init__(self, options, shared):
        self.width, _, self.kind = options[:3]
        self.bits, self.above = "", [self.width] * 4
        self.start, self.number, self.last, self.k = 1, 0, 0, 0

    def low_bits(self, value):
        self.bits += f"{value:08b}"[8 - -len(self.bits) % 8 :]

    def pixels(self, c, is_2d, misses):
        r, i, a0 = self.above, 0, -1
        while a0 < self.width:
            runs = 1
            if is_2d:
                j = next(j for j in range(i % 2, len(r), 2) if r[j] > a0)
                choice = misses.choice(1 if r[j + 1] < c[i] else 0 if abs(c[i] - r[j]) <= 3 else 2)
                self.bits += (
                    VERTICAL[c[i] - r[j] + 3] if choice == 0 else ("0001", "001")[choice - 1]
                )
                a0, i, runs = [(c[i], i + 1, 0), (r[j + 1], i, 0), (a0, i, 2)][choice]
            for _ in range(runs):
                self.bits += run_words(c[i] - max(a0, 0), i % 2)
                a0, i = c[i], i + 1
        self.above = c

    def row(self, data, misses):
        is_2d = self.kind == 3
        if self.kind in (1, 2):
            self.start = misses.choice(self.start)
            fill = -(len(self.bits) + 12) % 8 if self.start == 2 else max(self.start - 2, 0)
            self.bits += "0" * fill + EOL if self.start else ""
        if self.kind == 2:
            is_2d = not misses.choice(self.number == self.last + self.k)
            self.bits += "0" if is_2d else "1"
            if not is_2d:
                self.k, self.last = self.number - self.last, self.number
        pixels = "0" + "".join(f"{byte:08b}" for byte in data)
        changes = [x for x in range(self.width) if pixels[x] != pixels[x + 1]]
        self.pixels(changes + [self.width] * 4, is_2d, misses)
        if self.kind == 0:
            self.low_bits(misses.choice(0))
        self.number += 1

    def window(self, content, corrections):
        fields, size = Bytes(corrections), (self.width + 7) // 8
        end = fields.varint()
        padding = fields.varint() if end else 0
        misses = Misses(fields)
        for at in range(0, len(content), size):
            self.row(content[at : at + size], misses)
        if end:
            self.bits += (EOL + "1" * (self.kind == 2)) * (end - 1)
            self.low_bits(padding)
        whole = len(self.bits) // 8 * 8
        made, self.bits = self.bits[:whole], self.bits[whole:]
        return int("0" + made, 2).to_bytes(whole // 8)
