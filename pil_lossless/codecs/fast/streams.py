"""The entropy coder. A payload is varints, and groups of streams of bytes.

The decoder knows each stream's size from what came before. One kernel call codes a whole group,
but stops at any stream that is left to Zstandard.
"""

from typing import Any

import numpy as np

from pil_lossless.aliases import Array, Buffer
from pil_lossless.codecs.fast import huffman, zstd
from pil_lossless.codecs.fast.bitfields import get, put
from pil_lossless.codecs.fast.code_lengths import COUNTS_ROOM, count_bytes, entropy, fit_lengths
from pil_lossless.codecs.fast.huffman import CODE_ROOM, ESCAPED_BITS, LENGTHS, LOOK_UP_ROOM, SYMBOLS
from pil_lossless.codecs.fast.raster import SLACK, copy_items
from pil_lossless.codecs.fast.standard_codes import CODES_PER_KIND, standard_tables
from pil_lossless.codecs.fast.words import hash_of
from pil_lossless.jit import helper, kernel
from pil_lossless.jit.bits import load_word
from pil_lossless.wire import Reader, varint

# A stream's mode. Those below CODES_PER_KIND name a standard code.
_OWN_CODE, _CONSTANT, _STORED, _ZSTANDARD = range(CODES_PER_KIND, CODES_PER_KIND + 4)
_MODE_BITS = 3
_MOST_OVERHEAD = 320  # bytes of a stream's mode, lengths and sizes
_BITS_PER_LENGTH = 2.5  # about, for a symbol that occurs
_OWN_CODE_BITS = 1000  # for its unused symbols, and a penalty for the time to make it
_NEVER = 1 << 62
# A Huffman code spends a bit on each byte. Zstandard does better if one byte has this share.
_DOMINANT_SHARE = 0.85
# It is slow, and so only for streams of this size that are at least this share of their group.
_LEAST_MAJOR, _MAJOR_SHARE = 1024, 0.125
_LEAST_EXTENDED = 1 << 13  # symbols, to repay the time of `extend_look_up`
# Every eighth word before the middle is noted. If the stream repeats, an eighth of the next recur.
_PROBE_REACH, _PROBE_STEP, _SEEN_SLOTS = 2048, 8, 1024
_PROBES, _LEAST_RECURRING = 256, 24
_LEAST_SAVING = 0.01  # of a stream's size, for decoding it to be worth the time


@helper
def _coded_bits(counts: Array, code: Array) -> int:
    bits = 0
    for symbol in range(SYMBOLS):
        # The mask changes no length. It lets the compiler multiply in narrower lanes.
        bits += counts[symbol] * (code[LENGTHS + symbol] & 0xFF)
    return bits


@helper
def _key_at(stream: Array, position: int) -> int:
    """A hash of a word, or 0 if it is so plain that it would recur by chance."""
    word = load_word(stream, position)
    return hash_of(word, 31) * (((word ^ (word >> 32)) & 0xFFFFFFFF) != 0)


@helper
def _is_repetitive(stream: Array, seen: Array) -> bool:
    """Whether the middle of the stream repeats what came before it, as in generated pictures."""
    middle, recurring = len(stream) // 2, 0
    seen[:] = 0
    for position in range(max(middle - _PROBE_REACH, 0), middle, _PROBE_STEP):
        key = _key_at(stream, position)
        seen[key & (_SEEN_SLOTS - 1)] = key
    for position in range(middle, middle + _PROBES):
        key = _key_at(stream, position)
        recurring += (seen[key & (_SEEN_SLOTS - 1)] == key) & (key != 0)
    return recurring >= _LEAST_RECURRING


@helper
def _choose_mode(stream: Array, is_major: bool, standards: Array, counts: Array, own: Array) -> int:
    """If that is _OWN_CODE, it also sets the code's lengths."""
    size, counted = len(stream), count_bytes(stream, counts)
    most = used = np.int32(0)
    for symbol in range(SYMBOLS):
        most = max(most, counts[symbol])
        used = np.int32(used + (counts[symbol] > 0))
    if most == size:
        return _CONSTANT
    if most == counted or (is_major and most > _DOMINANT_SHARE * counted):
        return _ZSTANDARD
    seen = counts[SYMBOLS : SYMBOLS + _SEEN_SLOTS]
    if is_major and 3 * most < counted and _is_repetitive(stream, seen):
        return _ZSTANDARD
    mode, least = _STORED, int(8 * counted * (1 - _LEAST_SAVING)) + 4
    for standard in range(CODES_PER_KIND):
        bits = _coded_bits(counts, standards[standard])
        if bits < least:
            mode, least = standard, bits
    own_bits = (_OWN_CODE_BITS + _BITS_PER_LENGTH * used) * counted / size
    if least > own_bits + counted and entropy(counts, 0, counted) + own_bits < least:
        fit_lengths(counts, counted, counted < size, own)
        if _coded_bits(counts, own) + own_bits < least:
            return _OWN_CODE
    return mode


@kernel
def _write_group(
    data: Array,
    bounds: Array,
    first: int,
    kind: int,
    shortest_searched: int,
    standards: Array,
    counts: Array,
    own: Array,
    out: Array,
) -> tuple[int, int]:
    """Writes streams from `first` on. Returns the one at which it stopped, and the bytes made."""
    position = size = 0
    for number in range(len(bounds)):
        size += bounds[number, 1] - bounds[number, 0]
    for number in range(first, len(bounds)):
        stream = data[bounds[number, 0] : bounds[number, 1]]
        if len(stream) == 0:
            continue
        row, mode = (kind + number) * CODES_PER_KIND, _ZSTANDARD
        if len(stream) < shortest_searched:
            is_major = len(stream) >= max(_LEAST_MAJOR, _MAJOR_SHARE * size)
            mode = _choose_mode(stream, is_major, standards[row:], counts, own)
        position = put(out, position, mode, _MODE_BITS)
        if mode == _ZSTANDARD:
            return number, (position + 7) >> 3
        if mode == _CONSTANT:
            position = put(out, position, stream[0], 8)
        elif mode == _STORED:
            copy_items(stream, 0, out, (position + 7) >> 3, len(stream))
            position = ((position + 7) & -8) + 8 * len(stream)
        else:
            if mode == _OWN_CODE:
                position = huffman.write_lengths(out, position, own)
                huffman.assign_bits(own)
                huffman.assign_escapes(own)
            code = own if mode == _OWN_CODE else standards[row + mode]
            position = huffman.write_symbols(out, position, stream, code)
    return len(bounds), (position + 7) >> 3


@kernel
def _read_group(
    data: Array,
    start: int,
    sizes: Array,
    first: int,
    kind: int,
    standards: Array,
    own: Array,
    own_look_up: Array,
    content: Array,
) -> tuple[int, int, int]:
    """The reverse of `_write_group`, from the byte `start` on.

    Returns the stream at which it stopped, its place in the content, and the next byte or -1.
    """
    position, end = 8 * start, 0
    for number in range(len(sizes)):
        stream = content[end : end + sizes[number]]
        end += sizes[number]
        if number < first or len(stream) == 0:
            continue
        mode, position = get(data, position, _MODE_BITS)
        if mode == _ZSTANDARD:
            return number, end - len(stream), (position + 7) >> 3
        if mode == _CONSTANT:
            byte, position = get(data, position, 8)
            stream[:] = byte
        elif mode == _STORED and (position >> 3) + len(stream) < len(data):
            copy_items(data, (position + 7) >> 3, stream, 0, len(stream))
            position = ((position + 7) & -8) + 8 * len(stream)
        elif mode <= _OWN_CODE:
            look_up = own_look_up
            if mode < _OWN_CODE:
                look_up = standards[(kind + number) * CODES_PER_KIND + mode]
            else:
                position = huffman.read_lengths(data, position, own)
                if position < 0:
                    return number, end, -1
                huffman.fill_look_up(own, look_up)
                if len(stream) >= _LEAST_EXTENDED:
                    huffman.extend_look_up(look_up)
            position = huffman.read_symbols(data, position, look_up, stream)
        else:
            position = -1
        if position < 0:
            return number, end, -1
    return len(sizes), end, (position + 7) >> 3


class PayloadWriter:
    """Collects a payload."""

    def __init__(self) -> None:
        self._pieces: list[Any] = []
        self._counts = np.empty(COUNTS_ROOM, np.int32)
        self._own = np.empty(CODE_ROOM, np.int64)
        self._compressors: dict[zstd.Search, Any] = {}

    def fields(self, *numbers: int) -> None:
        self._pieces.append(bytes(numbers) if max(numbers) < 0x80 else varint(*numbers))

    def group(
        self, data: Array, bounds: Array, size: int, kind: int, search: zstd.Search | None
    ) -> None:
        """Adds the streams `data[start:end]` of each row of `bounds`, `size` bytes at most."""
        out = np.empty(size * ESCAPED_BITS // 8 + len(bounds) * _MOST_OVERHEAD, np.uint8)
        tables = standard_tables()[0], self._counts, self._own
        shortest = search.shortest_stream if search else _NEVER
        number = -1
        while True:
            number, made = _write_group(data, bounds, number + 1, kind, shortest, *tables, out)
            self._pieces.append(out[:made])
            if number == len(bounds):
                return
            out = out[made:]
            self._add_frame(data[slice(*bounds[number])], search or zstd.QUICK_SEARCH)

    def equal_streams(self, rows: Array, kind: int, search: zstd.Search) -> None:
        """Adds a group with a stream for each row of a C-contiguous uint8 array."""
        count, size = rows.shape
        bounds = np.array([(row * size, (row + 1) * size) for row in range(count)], np.int64)
        self.group(rows.reshape(-1), bounds, rows.size, kind, search)

    def _add_frame(self, stream: Array, search: zstd.Search) -> None:
        if search not in self._compressors:
            self._compressors[search] = zstd.new_compressor(search)
        frame = self._compressors[search].compress(stream)
        self._pieces += varint(len(frame)), frame

    def payload(self) -> bytes:
        return b"".join(self._pieces)


class PayloadReader(Reader):
    """Reads a payload."""

    def __init__(self, payload: Buffer) -> None:
        super().__init__(payload)
        self._padded: Any = b"".join((payload, bytes(8)))
        self._own = np.empty(CODE_ROOM, np.int64)
        self._look_up = np.empty(LOOK_UP_ROOM, np.uint32)

    def group(self, sizes: Array, size: int, kind: int) -> Array:
        """Streams of these sizes, whose sum is `size`, joined and followed by SLACK bytes."""
        content = np.empty(size + SLACK, np.uint8)
        tables = standard_tables()[1], self._own, self._look_up
        number = -1
        while True:
            number, place, after = _read_group(
                self._padded, self.position, sizes, number + 1, kind, *tables, content
            )
            if not 0 <= after <= len(self._padded) - 8:
                raise self.error("a stream is malformed" if after < 0 else "it ends early")
            self.position = after
            if number == len(sizes):
                return content
            zstd.decompress(self, self.varint(), content[place:], int(sizes[number]))

    def equal_streams(self, count: int, size: int, kind: int) -> Array:
        """The reverse of the writer's method."""
        content = self.group(np.array([size] * count, np.int64), count * size, kind)
        return content[: count * size].reshape(count, size)
