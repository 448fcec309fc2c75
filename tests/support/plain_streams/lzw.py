"""LZW, from formats/streams/lzw.md."""

from tests.support.plain_reader import Bytes
from tests.support.plain_streams.misses import Misses


class Lzw:
    def __init__(self, options, shared):
        self.bits = ""
        self.clear()

    def clear(self):
        self.lengths, self.children, self.before = [1] * 258, {}, None

    def width(self):
        return min((len(self.lengths) + (not self.is_old)).bit_length(), 12)

    def write(self, code, width):
        self.bits += f"{code:012b}"[12 - width :][:: -1 if self.is_old else 1]

    def window(self, content, corrections):
        fields, at = Bytes(corrections), 0
        parts = fields.varint()
        padding, self.is_old = fields.varint() if parts & 4 else 0, parts & 1
        misses = Misses(fields)
        while at < len(content) or misses.is_due:
            width = self.width()
            if at < len(content) and len(self.lengths) < 4096 and self.before is not None:
                self.children.setdefault((self.before, content[at]), len(self.lengths))
                self.lengths.append(self.lengths[self.before] + 1)
            choice = misses.choice(0)
            code = choice if choice > 1 else content[at]
            while choice == 0 and (end := at + self.lengths[code]) < len(content):
                if (code, content[end]) not in self.children:
                    break
                code = self.children[code, content[end]]
            self.write(code, width)
            if code == 256:
                self.clear()
            else:
                at, self.before = at + self.lengths[code], code
        if parts & 2:
            self.write(257, self.width())
        if parts & 4:
            self.write(padding, -len(self.bits) % 8)
        whole = len(self.bits) // 8 * 8
        made, self.bits = [self.bits[n : n + 8] for n in range(0, whole, 8)], self.bits[whole:]
        return bytes(int(byte[:: -1 if self.is_old else 1], 2) for byte in made)
