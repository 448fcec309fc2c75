"""`balanced` and `max`, which give each tile to a model that suits it (formats/balanced.md)."""

from typing import ClassVar

from pil_lossless.aliases import Array, DType, Shape, Size, SlicesShape
from pil_lossless.codecs.base import Codec, no_slices
from pil_lossless.codecs.heap import keep_freed_memory
from pil_lossless.codecs.routed import route

_PHOTO_SIDE = 1024
# Each tile has a fixed cost, such as fitting its predictors. So those of a thin image are longer.
_LEAST_TILE_PIXELS = 1 << 16
# The screen models learn from all that came before, so their tiles are large.
_SCREEN_TILE_WIDTH, _SCREEN_TILE_PIXELS = 4096, 6 << 20

keep_freed_memory()


class _Routed(Codec):
    revision = 2
    earlier_slices = 4
    has_strong_models: ClassVar[bool]

    def preferred_tile(self, image: Array) -> Size:
        height, width, _ = image.shape
        if max(height, width) <= _PHOTO_SIDE:
            return _PHOTO_SIDE, _PHOTO_SIDE
        from pil_lossless.codecs.routed.content import is_screen_image

        if not is_screen_image(image):
            across = max(_PHOTO_SIDE, _LEAST_TILE_PIXELS // height)
            return across, max(_PHOTO_SIDE, _LEAST_TILE_PIXELS // width)
        width = min(width, _SCREEN_TILE_WIDTH)
        count = -(-height * width // _SCREEN_TILE_PIXELS)
        # An even number of tiles keeps two threads equally busy.
        return width, height if count == 1 else -(-height // (count + count % 2))

    def encode(self, tile: Array) -> bytes:
        return self.encode_slices(tile[None], no_slices(tile.shape, tile.dtype))

    def decode(self, data: bytes, shape: Shape, dtype: DType) -> Array:
        return route.decode(data, (1, *shape), dtype, no_slices(shape, dtype))[0]

    def encode_slices(self, slices: Array, earlier: Array) -> bytes:
        # It is imported late, so that a program that only opens files starts sooner.
        from pil_lossless.codecs.routed.search import smallest_payload

        return smallest_payload(slices, earlier, has_strong_models=self.has_strong_models)

    def decode_slices(
        self, revision: int, data: bytes, shape: SlicesShape, dtype: DType, earlier: Array
    ) -> Array:
        return route.decode(data, shape, dtype, earlier)

    def decode_revision(self, revision: int, data: bytes, shape: Shape, dtype: DType) -> Array:
        from pil_lossless.codecs.superseded import routed_1

        return routed_1.decode(data, shape, dtype, has_strong_models=self.has_strong_models)


class Balanced(_Routed):
    """Smaller than JPEG XL, and quicker to save than PNG. Suits every kind of image."""

    name = "balanced"
    effort = 2
    has_strong_models = False


class Max(_Routed):
    """The smallest files, at seconds for each megapixel both ways. Suits archives of any image."""

    name = "max"
    effort = 3
    has_strong_models = True
