"""How a frame is cut into tiles."""

from numbers import Integral
from typing import Any, NamedTuple

from pil_lossless.aliases import Array, Box, Size
from pil_lossless.codecs.base import Codec
from pil_lossless.container.format import limits

#: Default tiles start at multiples of this, so that previews of every level line up.
TILE_ALIGNMENT = 64
_DEFAULT_TILE_BYTES = 2**26
_FEW_CHANNELS = 256
# A slab's tiles are cut to about this many pixels in all, so that threads can share the slab.
_SLAB_TILE_PIXELS = 2**22


class TileGrid(NamedTuple):
    """Tiles are numbered row by row. Those at the right and bottom edges may be smaller."""

    width: int
    height: int
    tile_width: int
    tile_height: int

    @property
    def columns(self) -> int:
        return -(-self.width // self.tile_width)

    @property
    def tile_count(self) -> int:
        return -(-self.width // self.tile_width) * -(-self.height // self.tile_height)

    def box(self, tile: int) -> Box:
        width, height, across, down = self
        row, column = divmod(tile, -(-width // across))
        left, top = column * across, row * down
        return left, top, min(left + across, width), min(top + down, height)

    def check_limits(self, channels: int, error: type[Exception]) -> None:
        if self.width * self.height <= limits.MAX_TILE_SIDE and channels <= _FEW_CHANNELS:
            return  # too small to reach any limit
        pixels = self.tile_width * self.tile_height
        for what, value, limit in (
            ("pixels on a side", max(self[:2]), limits.MAX_SIDE),
            ("channels", channels, limits.MAX_CHANNELS),
            ("tiles", self.tile_count, limits.MAX_TILES),
            ("pixels on a tile's side", max(self[2:]), limits.MAX_TILE_SIDE),
            ("pixels in a tile", pixels, limits.MAX_TILE_PIXELS),
            ("samples in a tile", pixels * channels, limits.MAX_TILE_SAMPLES),
        ):
            limits.check_limit(what, value, limit, error)

    def most_frames(self, channels: int) -> int:
        """The deepest slab: the limits of a tile also hold for its frames one below the other."""
        most = min(
            limits.MAX_TILE_SIDE // self.tile_height,
            limits.MAX_TILE_PIXELS // (self.tile_width * self.tile_height),
            limits.MAX_SLAB_SAMPLES // (self.width * self.height * channels),
        )
        return max(most, 1)


def parse_tile_option(tile: Any) -> Size | None:
    if tile is None:
        return None
    sides = tuple(tile) if isinstance(tile, tuple | list) else (tile, tile)
    are_integers = all(isinstance(s, Integral) and not isinstance(s, bool) for s in sides)
    if len(sides) != 2 or not are_integers or min(sides) < 1:
        raise ValueError(f"tile must be a positive integer, (width, height) or None, not {tile!r}")
    return int(sides[0]), int(sides[1])


def _even_side(length: int, largest: int) -> int:
    """Equal tiles share work better than full ones and a sliver, and compress better."""
    count = -(-length // largest)
    even = -(-length // count)
    return min(even + -even % TILE_ALIGNMENT, largest, length)


def plan_grid(image: Array, codec: Codec, tile: Size | None, depth: int = 1) -> TileGrid:
    """The grid for a `(height, width, channels)` image: the caller's tile, else the codec's.

    `depth` is the number of frames, or of bands, that will be coded together.
    """
    height, width, channels = image.shape
    across, down = tile or codec.preferred_tile(image)
    across, down = min(across, width), min(down, height)
    if tile is None and (depth > 1 or across * down < width * height or image.size > 2**16):
        across, down = min(across, limits.MAX_TILE_SIDE), min(down, limits.MAX_TILE_SIDE)
        most_pixels = min(
            _DEFAULT_TILE_BYTES // (channels * image.itemsize), limits.MAX_TILE_PIXELS
        )
        while across * down > max(most_pixels, 1):
            across, down = (across // 2, down) if across > down else (across, down // 2)
        if depth > 1:
            down = min(down, max(_SLAB_TILE_PIXELS // (depth * across), TILE_ALIGNMENT))
        across, down = _even_side(width, across), _even_side(height, down)
    grid = TileGrid(width, height, across, down)
    grid.check_limits(channels, ValueError)
    return grid
