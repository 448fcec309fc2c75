"""How a box of samples lies in a file's bytes (formats/source.md, "From samples to bytes")."""

import math
from dataclasses import dataclass
from enum import IntEnum, IntFlag

import numpy as np

from pil_lossless.aliases import Array, Buffer, DType

_WORD_BITS = (8, 16, 32, 64)
_REVERSED_BITS = bytes(int(f"{byte:08b}"[::-1], 2) for byte in range(256))


class Flag(IntFlag):
    NONE = 0
    BIG_ENDIAN = 1
    TOP_BIT_FLIPPED = 2  # unsigned values stored as signed ones, or a set bit that means black
    LOW_BIT_FIRST = 4
    SWAPPED_PAIRS = 8
    TRANSPOSED = 16  # the frames vary fastest and the channels slowest
    ONE_LINE = 32  # rows do not start on a byte


class Predictor(IntEnum):
    NONE = 0
    WORDS = 1
    BYTE_PLANES = 2


def reverse_bits(data: Buffer) -> bytes:
    return bytes(data).translate(_REVERSED_BITS)


def _unsigned(bits: int) -> DType:
    return np.dtype(f"u{next(size for size in _WORD_BITS if size >= bits) // 8}")


def _position_and_width(mask: int) -> tuple[int, int]:
    position = (mask & -mask).bit_length() - 1
    return position, (mask >> position).bit_length()


def _differences(lines: Array, distance: int) -> Array:
    result = lines.copy()
    result[:, distance:] -= lines[:, :-distance]
    return result


def _sums(lines: Array, distance: int) -> Array:
    """The inverse of `_differences`."""
    pixels = lines.reshape(len(lines), -1, distance)
    return pixels.cumsum(axis=1, dtype=lines.dtype.newbyteorder("=")).reshape(lines.shape)


@dataclass(frozen=True)
class Layout:
    """Boxes have the shape (frames, rows, columns, channels)."""

    bits: int  # of a word, which is a sample or, with `masks`, a pixel
    flags: Flag = Flag.NONE
    used_bits: int = 0  # if not 0, the bits above these are cleared
    alignment: int = 1  # a line's bytes are a multiple of this
    extra_rows: int = 0
    extra_columns: int = 0
    predictor: Predictor = Predictor.NONE
    masks: tuple[int, ...] = ()  # where the high bits of each 8-bit channel lie in the word

    @classmethod
    def of(cls, dtype: DType, flags: Flag = Flag.NONE) -> "Layout":
        """Samples as an array of this type holds them in memory."""
        return cls(8 * dtype.itemsize, flags | Flag(dtype.str[0] == ">"))

    def _padded(self, shape: tuple[int, ...]) -> tuple[int, ...]:
        frames, rows, columns, channels = shape
        words = 1 if self.masks else channels
        return frames, rows + self.extra_rows, columns + self.extra_columns, words

    def _lines(self, shape: tuple[int, ...]) -> tuple[int, int, int]:
        """The number of lines, the words in each, and its bytes."""
        padded = self._padded(shape)
        is_one_line = Flag.ONE_LINE in self.flags or Flag.TRANSPOSED in self.flags
        count = 1 if is_one_line else padded[0] * padded[1]
        words = math.prod(padded) // count
        return count, words, -(-words * self.bits // (8 * self.alignment)) * self.alignment

    def size(self, shape: tuple[int, ...]) -> int:
        count, _, length = self._lines(shape)
        return count * length

    def is_lossless(self, dtype: DType) -> bool:
        """Whether `pack` gives back whatever bytes `unpack` took."""
        whole_words = Layout(8 * dtype.itemsize, self.flags, predictor=self.predictor)
        return self == whole_words and dtype.kind != "b"

    def pack(self, samples: Array) -> bytes:
        count, _, length = self._lines(samples.shape)
        words = self._to_words(samples)
        if self.extra_rows or self.extra_columns:
            words = np.pad(words, ((0, 0), (0, self.extra_rows), (0, self.extra_columns), (0, 0)))
        per_pixel = words.shape[3]
        words = (words.T if Flag.TRANSPOSED in self.flags else words).reshape(count, -1)
        if self.predictor == Predictor.WORDS:
            words = _differences(words, per_pixel)
        lines = self._to_bytes(words)
        if self.predictor == Predictor.BYTE_PLANES:
            planes = lines.reshape(count, -1, self.bits // 8).transpose(0, 2, 1)
            lines = _differences(planes.reshape(count, -1), per_pixel)
        if lines.shape[1] < length:
            lines = np.pad(lines, ((0, 0), (0, length - lines.shape[1])))
        return self._shuffled(lines.tobytes())

    def unpack(self, data: Buffer, shape: tuple[int, ...], dtype: DType) -> Array:
        """The inverse of `pack`."""
        count, words_a_line, length = self._lines(shape)
        lines = np.frombuffer(self._shuffled(data), np.uint8).reshape(count, length)
        padded = self._padded(shape)
        if self.predictor == Predictor.BYTE_PLANES:
            planes = _sums(lines[:, : words_a_line * self.bits // 8], padded[3])
            lines = planes.reshape(count, -1, words_a_line).transpose(0, 2, 1).reshape(count, -1)
        words: Array = self._from_bytes(lines, words_a_line).reshape(count, -1)
        if self.predictor == Predictor.WORDS:
            words = _sums(words, padded[3])
            words &= words.dtype.type((1 << self.bits) - 1)
        is_transposed = Flag.TRANSPOSED in self.flags
        words = words.reshape(padded[::-1]).T if is_transposed else words.reshape(padded)
        return self._from_words(words[:, : shape[1], : shape[2]], dtype)

    def _shuffled(self, data: Buffer) -> bytes:
        if Flag.SWAPPED_PAIRS in self.flags:
            data = np.frombuffer(data, np.uint16).byteswap().tobytes()
        return reverse_bits(data) if Flag.LOW_BIT_FIRST in self.flags else bytes(data)

    def _flipped(self, words: Array) -> Array:
        if Flag.TOP_BIT_FLIPPED in self.flags:
            return words ^ words.dtype.type(1 << self.bits - 1)
        return words

    def _to_words(self, samples: Array) -> Array:
        word = _unsigned(self.bits)
        values = samples.view(f"{samples.dtype.str[0]}u{samples.itemsize}")
        if samples.dtype.kind == "b":
            values = values != 0
        if self.masks:
            words = np.zeros((*samples.shape[:3], 1), word)
            for channel, mask in enumerate(self.masks):
                position, width = _position_and_width(mask)
                words[..., 0] |= values[..., channel].astype(word) >> 8 - width << position
        else:
            words = values.astype(word, copy=False)
        if self.used_bits:
            words = words & word.type((1 << self.used_bits) - 1)
        return self._flipped(words)

    def _from_words(self, words: Array, dtype: DType) -> Array:
        words = self._flipped(words)
        if self.masks:
            channels = []
            for mask in self.masks:
                position, width = _position_and_width(mask)
                top = (1 << width) - 1
                channels.append((words >> position & top).astype(np.uint16) * 255 // top)
            words = np.concatenate(channels, axis=3)
        if dtype.kind == "b":
            return words != 0
        return words.astype(f"{dtype.str[0]}u{dtype.itemsize}", copy=False).view(dtype)

    def _byte_order(self) -> str:
        return ">" if Flag.BIG_ENDIAN in self.flags or self.bits % 8 else "<"

    def _own_bytes(self, size: int) -> slice:
        """The bytes of a word of 24, 40, 48 or 56 bits within an integer of `size` bytes."""
        own = self.bits // 8
        return slice(size - own, size) if self._byte_order() == ">" else slice(own)

    def _to_bytes(self, words: Array) -> Array:
        count, size = len(words), words.itemsize
        if self.bits == 1:
            return np.packbits(words & 1, axis=1)
        cells = np.ascontiguousarray(words, f"{self._byte_order()}u{size}").view(np.uint8)
        cells = cells.reshape(count, -1, size)
        if self.bits % 8:
            bits = np.unpackbits(cells, axis=2)[:, :, 8 * size - self.bits :]
            return np.packbits(bits.reshape(count, -1), axis=1)
        return cells[:, :, self._own_bytes(size)].reshape(count, -1)

    def _from_bytes(self, lines: Array, words_a_line: int) -> Array:
        count, size = len(lines), _unsigned(self.bits).itemsize
        if self.bits == 1:
            return np.unpackbits(lines, axis=1, count=words_a_line)
        if self.bits % 8:
            bits = np.zeros((count, words_a_line, 8 * size), np.uint8)
            stored = np.unpackbits(lines, axis=1, count=words_a_line * self.bits)
            bits[:, :, 8 * size - self.bits :] = stored.reshape(count, -1, self.bits)
            cells = np.packbits(bits, axis=2)
        else:
            cells = lines[:, : words_a_line * self.bits // 8].reshape(count, words_a_line, -1)
            if self.bits < 8 * size:
                whole = np.zeros((count, words_a_line, size), np.uint8)
                whole[:, :, self._own_bytes(size)] = cells
                cells = whole
        return np.ascontiguousarray(cells).view(f"{self._byte_order()}u{size}")
