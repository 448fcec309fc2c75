"""Deflate, zlib and gzip, from formats/streams/deflate.md and RFC 1951."""

import zlib
from collections import defaultdict
from itertools import accumulate
from types import SimpleNamespace

from tests.support.plain_counters import Counter
from tests.support.plain_reader import Bytes, RangeDecoder

SETTINGS = "key hash_bits max_chain good nice max_lazy max_insert last_inserts max_distance too_far"
LENGTH_BITS = [0] * 8 + [bits for bits in range(1, 6) for _ in range(4)]
DISTANCE_BITS = [0, 0] + [bits for bits in range(14) for _ in range(2)]
PRECODE_ORDER = [16, 17, 18, 0, 8, 7, 9, 6, 10, 5, 11, 4, 12, 3, 13, 2, 14, 1, 15]
FIXED_LENGTHS = [8] * 144 + [9] * 112 + [7] * 24 + [8] * 8, [5] * 32


def size_class(length):
    return sum(length >= least for least in (3, 4, 5, 6, 7, 9, 16, 64, 258))


def symbol_of(value, widths):
    """The symbol, and its extra bits with their number."""
    starts = [0, *accumulate(1 << bits for bits in widths)]
    symbol = max(n for n, start in enumerate(starts[:-1]) if start <= value)
    return symbol, value - starts[symbol], widths[symbol]


def symbols_of(length, distance):
    symbol, *extra = (28, 0, 0) if length == 258 else symbol_of(min(length, 258) - 3, LENGTH_BITS)
    return (257 + symbol, *extra), symbol_of(distance - 1, DISTANCE_BITS)


def huffman_depths(counts):
    nodes = [(count, 0, [symbol]) for symbol, count in enumerate(counts) if count]
    while len(nodes) < 2:
        nodes.append((1, 0, [nodes[0][2][0] + 1 if nodes and nodes[0][2][0] < 2 else 0]))
    heap, depths = [None, *nodes], [0] * len(counts)

    def sift(place):
        while (child := 2 * place) < len(heap):
            child += child + 1 < len(heap) and heap[child + 1][:2] <= heap[child][:2]
            if heap[place][:2] <= heap[child][:2]:
                return
            heap[place], heap[child], place = heap[child], heap[place], child

    for place in range(len(nodes) // 2, 0, -1):
        sift(place)
    while len(heap) > 2:
        first, heap[1] = heap[1], heap.pop()
        sift(1)
        heap[1] = first[0] + heap[1][0], max(first[1], heap[1][1]) + 1, first[2] + heap[1][2]
        for symbol in heap[1][2]:
            depths[symbol] += 1
        sift(1)
    return depths


def canonical_codes(lengths):
    codes, code, before = {}, -1, 0
    for length, symbol in sorted((n, symbol) for symbol, n in enumerate(lengths) if n):
        code, before = code + 1 << length - before, length
        codes[symbol] = f"{code:0{length}b}"
    return codes


def low_first(value, count):
    return f"{value:0{count}b}"[::-1][:count]


class Chains:
    def __init__(self, data, settings):
        self.data, self.s, self.next = data, settings, 0
        self.by_key, self.by_triple, self.key, self.triple = (
            defaultdict(list),
            defaultdict(list),
            {},
            {},
        )
        if settings.max_insert == 258:
            self.add(len(data))

    def add(self, last):
        s = self.s
        for at in range(self.next, min(last, len(self.data) - s.key) + 1):
            a, b, c = self.data[at : at + 3]
            shift = (s.hash_bits + 2) // 3
            key = triple = (a << 2 * shift ^ b << shift ^ c) % 2**s.hash_bits
            if s.key > 3:
                word = int.from_bytes(self.data[at : at + s.key], "little")
                key = word * 2654435761 % 256**s.key >> 8 * s.key - 16
            for chain, places in (
                (self.by_key[key], self.key),
                (self.by_triple[triple], self.triple),
            ):
                places[at] = chain, len(chain)
                chain.append(at)
        self.next = max(self.next, last + 1)

    def common(self, earlier, at, most):
        return next((n for n in range(most) if self.data[earlier + n] != self.data[at + n]), most)

    def rarest(self, at, length):
        offsets = range(length - self.s.key + 1 if self.s.max_insert == 258 else 1)
        return min(offsets, key=lambda offset: self.key[at + offset][1])

    def candidates(self, at, offset, reach):
        chain, ordinal = self.key[at + offset]
        for index in reversed(range(ordinal)):
            if chain[index] - offset < max(at - reach, 0):
                return
            yield chain[index] - offset

    def search(self, at, least, depth, credit):
        """The length, the distance and the cost."""
        s, most = self.s, min(len(self.data) - at, 258)
        best, distance, cost = max(least, s.key) - 1, 0, 0
        if best >= most:
            return 0, 0, 0
        offset, limit = self.rarest(at, best + 1), min(depth, credit)
        walk, places = (
            self.candidates(at, offset, s.max_distance),
            self.triple if s.key == 6 else self.key,
        )
        while cost < limit and (earlier := next(walk, None)) is not None:
            cost += 1
            if (length := self.common(earlier, at, most)) > best:
                if places[at][1] - places[earlier][1] > depth:
                    break
                best, distance = length, at - earlier
                if best >= min(s.nice, most):
                    break
                if offset != (offset := self.rarest(at, best + 1)):
                    walk, limit = (
                        self.candidates(at, offset, s.max_distance),
                        min(cost + depth, credit),
                    )
        if not distance and s.key == 4 and least == 3:
            chain, ordinal = self.triple[at]
            away = at - chain[ordinal - 1]
            if ordinal and away <= s.max_distance and self.common(at - away, at, 3) == 3:
                best, distance = 3, away
        return (
            (best, distance, cost)
            if distance and (best > 3 or distance <= s.too_far)
            else (0, 0, cost)
        )

    def ranked(self, at, length, rank):
        walk = self.candidates(at, self.rarest(at, length), 32768)
        return (
            at
            - [earlier for earlier in walk if self.common(earlier, at, length) == length][rank - 1]
        )


class Deflate:
    def __init__(self, options, shared):
        self.shared = shared
        shared.setdefault("counters", {})
        shared.setdefault("counts", [0, 0])
        shared.setdefault("settings", [3, 15, 0, 0, 0, 0, 258, 0, 32768, 32768])

    def trailer(self):
        return b""

    def flag(self, *context, chance=32768):
        return self.shared["counters"].setdefault(context, Counter(1023, chance)).decode(self.coder)

    def rare_flag(self, *context):
        return self.flag(*context, chance=4096)

    def number(self, *context):
        bits = 0
        while self.flag(*context, "more", bits) and bits < 23:
            bits += 1
        return (
            bits
            and (2 + self.flag(*context, "top", bits) << bits - 1) + self.coder.raw(bits - 1) - 1
        )

    def match(self, length, distance, deferred):
        found, size = length, size_class(length)
        if not found:
            length = 3 + self.number("new length")
        elif self.flag("length differs", size, deferred):
            longer = self.flag("longer", size, deferred)
            length += (1 + self.number("change", size, longer)) * (1 if longer else -1)
        covered = min(length, 258)
        relation = (covered >= found) + (covered > found) + (not found)
        if relation < 2 and not self.flag(
            "distance differs", size_class(covered), deferred, relation
        ):
            return length, distance
        rank = 0
        if self.s.key <= covered <= len(self.data) - self.at:
            rank = self.number("rank", min(size_class(covered) // 2, 3), relation)
        return length, self.chains.ranked(self.at, covered, rank) if rank else 1 + self.coder.raw(
            15
        )

    def token(self):
        """A length and a distance, or 0 and a byte."""
        s, at, chains = self.s, self.at, self.chains
        chains.add(at)
        length, distance, cost = (
            self.known if self.known[0] else chains.search(at, 3, s.max_chain, self.credit)
        )
        self.credit -= cost
        next_length = next_distance = gain = 0
        if 0 < length < s.max_lazy:
            chains.add(at + 1)
            depth = s.max_chain // 4 if length >= s.good else s.max_chain
            next_length, next_distance, cost = chains.search(at + 1, length, depth, self.credit)
            self.credit -= cost
        deferred = next_length > length
        if next_length:
            score = 4 * (next_length - length) + distance.bit_length() - next_distance.bit_length()
            gain = 3 + (score > 2) + (score > 6) if deferred else 1 + (score > 2)
        token = (0, 0) if deferred else (length, distance)
        far = sum(distance > limit for limit in (16, 1024, 8192))
        differs = self.rare_flag("token differs", gain, size_class(length), far, *self.last)
        if differs and token[0] and self.flag("literal", gain, size_class(length)):
            token = 0, 0
        elif differs:
            token = self.match(length, distance, deferred)
        covered = min(token[0], 258) or 1
        self.at, self.credit, self.last = (
            at + covered,
            self.credit + 256 * covered,
            (token[0] > 0, differs),
        )
        if token[0] and covered > s.max_insert:
            chains.next = max(chains.next, self.at - s.last_inserts)
        self.known = (0, 0, 0) if token[0] else (next_length, next_distance, 0)
        return token if token[0] else (0, self.data[at])

    def code_lengths(self, code, counts, longest):
        lengths, differs = [], 0
        for depth in huffman_depths(counts):
            length = min(depth, longest)
            before = lengths[-1] if lengths else 0
            side = (before > length) - (before < length)
            differs = self.rare_flag("code length differs", code, side, length, differs)
            if differs and not length:
                length = longest - self.number("shortfall", code)
            elif differs:
                falls = self.flag("falls", code, side, before == 0)
                length += (1 + self.number("step", code)) * (-1 if falls else 1)
            lengths.append(length)
        return lengths

    def listed(self, code, lengths, least):
        needed = max([least, *(n + 1 for n, length in enumerate(lengths) if length)])
        return lengths[: needed + self.number("surplus", code)]

    def runs(self, literals, distances):
        lengths, at = literals + distances, 0
        while at < len(lengths):
            length, stop = lengths[at], len(literals) if at < len(literals) else len(lengths)
            ahead = [*lengths[at:stop][: 6 if length else 138], None]
            run, kind = next(n for n, other in enumerate(ahead) if other != length), 0
            if run >= 3 and not length:
                kind = 3 if run >= 11 else 2
            elif run >= 3 and at not in (0, len(literals)) and lengths[at - 1] == length:
                kind = 1
            if self.rare_flag("run differs", kind):
                kind = self.number("run kind")
                run = kind and 3 + self.number("run length")
            yield (
                (15 + kind, low_first(run - (0, 3, 3, 11)[kind], (0, 2, 3, 7)[kind]))
                if kind
                else (length, "")
            )
            at += run if kind else 1

    def header(self, tokens):
        counts = [0] * 256 + [1] + [0] * 31, [0] * 32
        for length, other in tokens:
            for own, (symbol, *_) in zip(
                counts, symbols_of(length, other) if length else [[other]], strict=False
            ):
                own[symbol] += 1
        lengths = [self.code_lengths(code, counts[code], 15) for code in (0, 1)]
        literals, distances = self.listed(0, lengths[0], 257), self.listed(1, lengths[1], 1)
        runs = list(self.runs(literals, distances))
        precode = self.code_lengths(2, [sum(run[0] == n for run in runs) for n in range(19)], 7)
        ordered, codes = (
            self.listed(2, [precode[n] for n in PRECODE_ORDER], 4),
            canonical_codes(precode),
        )
        self.bits += low_first(len(literals) - 257, 5) + low_first(len(distances) - 1, 5)
        self.bits += low_first(len(ordered) - 4, 4) + "".join(low_first(n, 3) for n in ordered)
        self.bits += "".join(codes[symbol] + extra for symbol, extra in runs)
        return lengths

    def block(self, is_last, is_open):
        kind, is_final = self.number("kind", is_last), self.flag("final", is_last)
        count, counts = len(self.data) - self.at, self.shared["counts"]
        if not is_last:
            if self.flag("count differs", kind == 0):
                counts[kind == 0] = self.number("count", kind == 0)
            count = counts[kind == 0]
        self.bits += low_first(is_final + 2 * kind, 3) if kind < 3 else ""
        if kind == 0:
            self.bits += low_first(self.number("padding"), -len(self.bits) % 8)
            self.bits += low_first(count, 16) + low_first(65535 - count, 16)
            self.bits += "".join(low_first(byte, 8) for byte in self.data[self.at :][:count])
            self.at, self.known = self.at + count, (0, 0, 0)
            return
        tokens = [self.token() for _ in range(count) if self.at < len(self.data)]
        if kind < 3:
            self.codes = list(
                map(canonical_codes, self.header(tokens) if kind == 2 else FIXED_LENGTHS)
            )
        for length, other in tokens:
            symbols = symbols_of(length, other) if length else [(other, 0, 0)]
            for codes, (symbol, *extra) in zip(self.codes, symbols, strict=False):
                self.bits += codes[symbol] + low_first(*extra)
        self.bits += "" if is_open else self.codes[0][256]

    def window(self, content, corrections):
        fields, made = Bytes(corrections), b""
        parts, blocks = fields.varint(), fields.varint()
        if parts & 1:
            made, self.member, self.bits = fields.sized(), b"", ""
        if parts & 2:
            self.shared["settings"] = [fields.varint() for _ in SETTINGS.split()]
        padding = fields.varint() if parts & 8 else 0
        self.s = SimpleNamespace(
            **dict(zip(SETTINGS.split(), self.shared["settings"], strict=True))
        )
        self.coder, self.data = RangeDecoder(fields.rest()), self.member[-32768:] + content
        self.chains, self.at = Chains(self.data, self.s), len(self.data) - len(content)
        self.credit, self.known, self.last = 2**14, (0, 0, 0), (False, 0)
        self.member += content
        for number in range(1, blocks + 1):
            self.block(number == blocks, number == blocks and parts & 4)
        if parts & 8:
            self.bits += low_first(padding, -len(self.bits) % 8)
        whole = len(self.bits) // 8 * 8
        made += bytes(int(self.bits[at : at + 8][::-1], 2) for at in range(0, whole, 8))
        self.bits = self.bits[whole:]
        return made + self.trailer() if parts & 8 else made


class Zlib(Deflate):
    def trailer(self):
        return zlib.adler32(self.member).to_bytes(4)


class Gzip(Deflate):
    def trailer(self):
        return zlib.crc32(self.member).to_bytes(4, "little") + len(self.member).to_bytes(
            4, "little"
        )
