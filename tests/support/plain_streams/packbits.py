"""PackBits, from formats/streams/packbits.md."""

from tests.support.plain_reader import Bytes
from tests.support.plain_streams.misses import Misses


def equal_bytes(data):
    return len(data) - len(data.lstrip(data[:1]))


class PackBits:
    def __init__(self, options, shared):
        self.row, self.contexts, self.position = options[0], shared, 0

    def window(self, content, corrections):
        fields, content = Bytes(corrections), bytes(content)
        has_rows, misses = fields.varint(), Misses(fields)
        made, at, literal, repeats = bytearray(), 0, 0, False
        while at < len(content) or misses.is_due:
            column = (self.position + at) % self.row if has_rows else None
            if column == 0:
                literal, repeats = 0, False
            rest = content[at : at + min(128, self.row - column if has_rows else 128)]
            equal = equal_bytes(rest)
            ahead = {0: 0, 1: 0, 2: 1 + equal_bytes(rest[2:5]), 3: 5, 128: 7}.get(equal, 6)
            filled = {0: 0, 1: 1, 126: 3, 127: 4, 128: 5}.get(literal, 2)
            first = 0 if ahead == 0 or (ahead == 2 and 1 <= filled <= 3) else 3
            predicted, last = self.contexts.get(key := (ahead, filled, repeats), (first, None))
            if (choice := misses.choice(predicted)) != 2:
                self.contexts[key] = choice if choice == last else predicted, choice
            if choice or literal == 128:
                literal, repeats = 0, False
            if choice == 2:
                made.append(128)
            elif choice > 2:
                made += bytes([257 - (count := equal - (choice - 3)), content[at]])
                at += count
            else:
                made += rest[:1] if literal else b"\0" + rest[:1]
                made[-2 - literal] = literal
                repeats |= at > 0 and content[at] == content[at - 1]
                at, literal = at + 1, literal + 1
        self.position += len(content)
        return bytes(made)
