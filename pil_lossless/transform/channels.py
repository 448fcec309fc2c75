"""Takes out of a tile what needs no model: constant and copied channels, and a pair of colours.

Channels are the last axis of a C-contiguous array.
"""

from typing import NamedTuple

import numpy as np

from pil_lossless.aliases import Array, DType
from pil_lossless.entropy.contexts import bit_field
from pil_lossless.jit import helper, kernel, read_only
from pil_lossless.jit.bits import widen
from pil_lossless.transform.pixel_words import (
    blank,
    bytes_of,
    get_pixel,
    pixel_bytes,
    put_pixel,
)
from pil_lossless.wire import Reader, varint

_OWN, _CONSTANT, _FIRST_COPY = range(3)
_MOST_CHANNELS = 4
_NOTHING = -1  # as a channel to pick
_BLOCK = 256  # a search tests whether it can stop after this many pixels


@helper
def _rotated(word: int, bits: int, width: int) -> int:
    """The low `width` bits, rotated to the right. The bits above them mean nothing."""
    return bit_field(word, bits, width - bits) | word << (width - bits)


@kernel
def _differences(data: Array, size: int, channels: int) -> tuple[int, int, int]:
    """The bits in which pixels differ from the first, or from themselves 1 or 2 channels on.

    It stops once every channel is known to differ in all three ways.
    """
    bits = 8 * size // channels
    first, count = get_pixel(data, 0, size), len(data) // size
    varies = from_next = from_second = 0
    for start in range(0, count, _BLOCK):
        for index in range(start, min(start + _BLOCK, count)):
            word = get_pixel(data, index, size)
            varies |= word ^ first
            if channels > 1:
                from_next |= word ^ _rotated(word, bits, 8 * size)
            if channels > 3:
                from_second |= word ^ _rotated(word, 2 * bits, 8 * size)
        is_undecided = False
        for channel in range(channels):
            mask = (1 << bits) - 1 << channel * bits
            is_undecided |= varies & mask == 0 or (channels > 1 and from_next & mask == 0)
            is_undecided |= channels > 3 and from_second & mask == 0
        if not is_undecided:
            break
    return varies, from_next, from_second


@kernel
def _pick(
    source: Array,
    source_size: int,
    target: Array,
    target_size: int,
    bits: int,
    picks: tuple[int, int, int, int],
    constants: int,
) -> None:
    """Each channel of the target is the source's channel in `picks`, or its part of `constants`."""
    sample = (1 << bits) - 1
    for index in range(len(target) // target_size):
        word, picked = get_pixel(source, index, source_size), constants
        for channel in range(_MOST_CHANNELS):
            mask = sample if picks[channel] != _NOTHING else 0
            picked |= (word >> (picks[channel] & 3) * bits & mask) << channel * bits
        put_pixel(target, index, target_size, picked)


def _picked(pixels: Array, picks: list[int], constants: int = 0) -> Array:
    result, target = blank((*pixels.shape[:-1], len(picks)), pixels.dtype)
    if result.size:
        a, b, c, d, *_ = *picks, _NOTHING, _NOTHING, _NOTHING
        signed = np.uint64(constants).view(np.int64).item()
        sizes = pixel_bytes(pixels), pixel_bytes(result)
        _pick(
            bytes_of(pixels), sizes[0], target, sizes[1], 8 * pixels.itemsize, (a, b, c, d), signed
        )
    return result


class ChannelOrigins(NamedTuple):
    """For each channel, where it comes from, and its value if that is a constant."""

    kinds: list[int]  # _OWN, _CONSTANT, or _FIRST_COPY plus the channel that it copies
    constants: list[int]

    @classmethod
    def find(cls, pixels: Array) -> "ChannelOrigins | None":
        """None if every channel has to be coded."""
        channels, bits = pixels.shape[-1], 8 * pixels.itemsize
        varies, *rotated = _differences(bytes_of(pixels), pixel_bytes(pixels), channels)

        def is_zero(word: int, channel: int) -> bool:
            return not word >> channel * bits & (1 << bits) - 1

        def are_equal(early: int, late: int) -> bool:
            if late - early == channels - 1:  # the last channel's next one is the first
                return is_zero(rotated[0], late)
            return is_zero(rotated[late - early - 1], early)

        kinds = []
        for channel in range(channels):
            kind = _CONSTANT if is_zero(varies, channel) else _OWN
            for other in range(channel):
                if kind == _OWN and are_equal(other, channel):
                    kind = _FIRST_COPY + other
            kinds.append(kind)
        return cls(kinds, pixels.flat[:channels].tolist()) if any(kinds) else None

    @classmethod
    def read(cls, reader: Reader, channels: int, dtype: DType) -> "ChannelOrigins":
        kinds, constants = [], []
        for channel in range(channels):
            kinds.append(reader.ranged("a channel's origin", 0, _FIRST_COPY + channel - 1))
            top = (1 << 8 * dtype.itemsize) - 1
            constants.append(reader.ranged("a constant", 0, top) if kinds[-1] == _CONSTANT else 0)
        return cls(kinds, constants)

    def pack(self) -> bytes:
        pairs = zip(self.kinds, self.constants, strict=True)
        return b"".join(
            varint(kind, value) if kind == _CONSTANT else varint(kind) for kind, value in pairs
        )

    @property
    def own_count(self) -> int:
        return self.kinds.count(_OWN)

    def own(self, pixels: Array) -> Array:
        """The channels that are coded; maybe none."""
        return read_only(_picked(pixels, [n for n, kind in enumerate(self.kinds) if kind == _OWN]))

    def restore(self, own: Array) -> Array:
        picks: list[int] = []
        values: list[int] = []
        for channel, kind in enumerate(self.kinds):
            if kind >= _FIRST_COPY:
                picks.append(picks[kind - _FIRST_COPY])
                values.append(values[kind - _FIRST_COPY])
            else:
                picks.append(self.kinds[:channel].count(_OWN) if kind == _OWN else _NOTHING)
                values.append(self.constants[channel] if kind == _CONSTANT else 0)
        if own.shape[-1] == 0:
            return np.tile(np.array(values, own.dtype), (*own.shape[:-1], 1))
        constants = sum(value << 8 * own.itemsize * n for n, value in enumerate(values))
        return _picked(np.ascontiguousarray(own), picks, constants)


@kernel
def _find_second_colour(data: Array, size: int) -> int:
    """The first pixel that differs from pixel 0; -1 if there is a third colour."""
    first = second = get_pixel(data, 0, size)
    place = 0
    for index in range(len(data) // size):
        word = get_pixel(data, index, size)
        if (word != first) & (word != second):
            if place:
                return -1
            second, place = word, index
    return widen(place)


def is_colour(pixels: Array, colour: Array) -> Array:
    """One channel of 0 and 1."""
    is_same = pixels[..., :1] == colour[0]
    for channel in range(1, len(colour)):
        is_same &= pixels[..., channel : channel + 1] == colour[channel]
    return read_only(is_same.view(np.uint8))


def split_two_colours(pixels: Array) -> tuple[Array, Array] | None:
    """The commoner colour and the other, and a channel of 0 and 1; if there are just two."""
    listed = pixels.reshape(-1, pixels.shape[-1])
    is_large_plane = listed.shape[1] == 1 and len(listed) > _BLOCK**2
    # A scanned page holds only 0 and 1, which NumPy confirms sooner than the kernel does.
    if is_large_plane and listed[::_BLOCK].max() <= 1 and listed.max() == 1:
        place = int(np.argmax(listed != listed[0]))
    else:
        place = _find_second_colour(bytes_of(pixels), pixel_bytes(pixels))
    if place <= 0:
        return None
    colours = listed[[0, place]]
    bits = is_colour(pixels, colours[1])
    if 2 * np.count_nonzero(bits) > bits.size:
        return colours[::-1], read_only(bits ^ 1)
    return colours, bits


def read_two_colours(reader: Reader, channels: int, dtype: DType) -> Array:
    top = (1 << 8 * dtype.itemsize) - 1
    values = [reader.ranged("a colour", 0, top) for _ in range(2 * channels)]
    return np.array(values, dtype).reshape(2, -1)


def paint_two_colours(bits: Array, colours: Array) -> Array:
    tile = np.empty((*bits.shape[:-1], colours.shape[1]), colours.dtype)
    for channel, (first, second) in enumerate(colours.T):
        np.multiply(bits[..., 0], first ^ second, out=tile[..., channel])
        tile[..., channel] ^= first
    return tile
