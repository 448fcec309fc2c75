"""Takes out of a tile what needs no model: constant and copied channels, and a pair of colours."""

import numpy as np

from pil_lossless.aliases import Array, DType
from pil_lossless.wire import Reader, varint

_OWN, _CONSTANT, _FIRST_COPY = range(3)
_PROBED_ROWS = 8


def _probe(tile: Array) -> Array:
    """A few rows settle most questions without a pass over the tile."""
    return tile[len(tile) // (2 * _PROBED_ROWS) :: max(1, len(tile) // _PROBED_ROWS)]


def strip_channels(tile: Array) -> tuple[bytes, Array]:
    """Where each channel comes from, and the tile of those that have to be coded; maybe none."""
    views, sources = (_probe(tile), tile), []
    own: list[int] = []
    for channel in range(tile.shape[2]):
        first = int(tile[0, 0, channel])
        if all((view[:, :, channel] == first).all() for view in views):
            sources += [_CONSTANT, first]
            continue
        for other in own:
            if all(np.array_equal(view[:, :, channel], view[:, :, other]) for view in views):
                sources.append(_FIRST_COPY + other)
                break
        else:
            sources.append(_OWN)
            own.append(channel)
    if len(own) == tile.shape[2]:
        return b"", tile
    stripped = np.empty((*tile.shape[:2], len(own)), tile.dtype)
    for index, channel in enumerate(own):
        stripped[:, :, index] = tile[:, :, channel]
    stripped.flags.writeable = False  # like the tile, so that no kernel is compiled twice
    return varint(*sources), stripped


class Sources:
    """What `strip_channels` wrote."""

    def __init__(self, reader: Reader, channels: int, dtype: DType) -> None:
        self._sources = []
        for channel in range(channels):
            kind = reader.ranged("a channel's source", 0, _FIRST_COPY + channel - 1)
            value = reader.ranged("a constant", 0, np.iinfo(dtype).max) if kind == _CONSTANT else 0
            self._sources.append((kind, value))
        self.own_count = sum(kind == _OWN for kind, _ in self._sources)

    def own(self, slices: Array) -> Array:
        """The channels that are coded, of other slices."""
        coded = [channel for channel, (kind, _) in enumerate(self._sources) if kind == _OWN]
        stripped = np.ascontiguousarray(slices[..., coded])
        stripped.flags.writeable = False
        return stripped

    def restore(self, stripped: Array) -> Array:
        tile = np.empty((*stripped.shape[:-1], len(self._sources)), stripped.dtype)
        own = iter(np.moveaxis(stripped, -1, 0))
        for channel, (kind, value) in enumerate(self._sources):
            if kind == _CONSTANT:
                tile[..., channel] = value
            else:
                tile[..., channel] = next(own) if kind == _OWN else tile[..., kind - _FIRST_COPY]
        return tile


def _differs(tile: Array, colour: Array) -> Array:
    differs = tile[:, :, 0] != colour[0]
    for channel in range(1, len(colour)):
        differs |= tile[:, :, channel] != colour[channel]
    return differs


def split_two_colours(tile: Array) -> tuple[bytes, Array] | None:
    """The commoner colour and the other, and a tile of 0 and 1; if there are just two."""
    first = tile[0, 0]
    for view in (_probe(tile), tile):
        is_second = _differs(view, first)
        second = view.reshape(-1, len(first))[is_second.argmax()]
        if (is_second & _differs(view, second)).any():
            return None
    if 2 * np.count_nonzero(is_second) > is_second.size:
        first, second, is_second = second, first, ~is_second
    bits = is_second.view(np.uint8)[:, :, None]
    bits.flags.writeable = False
    return varint(*first.tolist(), *second.tolist()), bits


def read_two_colours(reader: Reader, shape: tuple[int, ...], dtype: DType) -> Array:
    values = [reader.ranged("a colour", 0, np.iinfo(dtype).max) for _ in range(2 * shape[-1])]
    return np.array(values, dtype).reshape(2, -1)


def paint_two_colours(bits: Array, colours: Array) -> Array:
    tile = np.empty((*bits.shape[:-1], colours.shape[1]), colours.dtype)
    for channel, (first, second) in enumerate(colours.T):
        np.multiply(bits[..., 0], first ^ second, out=tile[..., channel])
        tile[..., channel] ^= first
    return tile
