"""`balanced` and `max`, which give each tile to a model that suits it (formats/balanced.md)."""

from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import numpy as np

from pil_lossless.aliases import Array, DType, Shape, Size, SlicesShape
from pil_lossless.codecs.base import Codec
from pil_lossless.codecs.routed.content import Content, classify
from pil_lossless.codecs.routed.models import Model, load
from pil_lossless.transform import channels
from pil_lossless.wire import Reader, varint

_PHOTO_TILE = 1024, 1024
# The screen models learn from all that came before, so their tiles are large.
_SCREEN_TILE_WIDTH, _SCREEN_TILE_PIXELS = 4096, 6 << 20
_TRIAL_PIXELS, _TRIAL_BANDS, _FEWEST_TRIAL_ROWS = 1 << 14, 4, 8


_BILEVEL = (Model.LIGHT_BILEVEL, Model.STRONG_BILEVEL)


class _Team(NamedTuple):
    """Models of one strength, by what they are for."""

    photo: Model
    screen: Model
    repeating: Model
    bilevel: Model
    #: In a trial, another model must get below this share of the photo model's size.
    margin: float

    def models_for(self, content: Content, tile: Array) -> tuple[Model, ...]:
        """Two only for a tile that is hardly larger than a trial would be."""
        other = self.repeating if content == Content.REPEATING else self.screen
        if content in (Content.PHOTO, Content.SCREEN):
            return (self.photo if content == Content.PHOTO else other,)
        bands = _trial_bands(tile)
        if bands is None:
            return self.photo, other
        photo_size, other_size = (
            len(load(m).encode(bands[None], bands[None][:0])) for m in (self.photo, other)
        )
        return (other if other_size < self.margin * photo_size else self.photo,)


# The light photo model is by far the quickest, so a small gain is not worth leaving it.
_LIGHT = _Team(Model.LINEAR, Model.LIGHT_SCREEN, Model.REPEATS, Model.LIGHT_BILEVEL, 0.78)
# The screen model gains more than the other from seeing the whole tile.
_STRONG = _Team(Model.NEURAL, Model.STRONG_SCREEN, Model.STRONG_SCREEN, Model.STRONG_BILEVEL, 1.03)


def _trial_bands(tile: Array) -> Array | None:
    height, width, _ = tile.shape
    rows = max(_TRIAL_PIXELS // (_TRIAL_BANDS * width), _FEWEST_TRIAL_ROWS)
    if height < 2 * _TRIAL_BANDS * rows:
        return None
    middles = (2 * np.arange(_TRIAL_BANDS) + 1) * height // (2 * _TRIAL_BANDS)
    bands = np.concatenate([tile[middle - rows // 2 :][:rows] for middle in middles])
    bands.flags.writeable = False
    return bands


@dataclass(frozen=True)
class _Routed(Codec):
    #: Each team codes the tile, and the smallest result is kept.
    teams: ClassVar[tuple[_Team, ...]]
    revision = 2
    earlier_slices = 2

    def preferred_tile(self, image: Array) -> Size:
        height, width, _ = image.shape
        if max(height, width) <= min(_PHOTO_TILE) or classify(image) != Content.SCREEN:
            return _PHOTO_TILE
        width = min(width, _SCREEN_TILE_WIDTH)
        count = -(-height * width // _SCREEN_TILE_PIXELS)
        # An even number of them shares out evenly.
        return width, height if count == 1 else -(-height // (count + count % 2))

    def encode(self, tile: Array) -> bytes:
        return self.encode_slices(tile[None], tile[None][:0])

    def decode(self, data: bytes, shape: Shape, dtype: DType) -> Array:
        nothing = np.empty((0, *shape), dtype)
        nothing.flags.writeable = False
        return self.decode_slices(self.revision, data, (1, *shape), dtype, nothing)[0]

    def decode_revision(self, revision: int, data: bytes, shape: Shape, dtype: DType) -> Array:
        from pil_lossless.superseded import routed_1

        return routed_1.decode(data, shape, dtype, self.teams[-1].bilevel)

    def encode_slices(self, slices: Array, earlier: Array) -> bytes:
        sources, tile = channels.strip_channels(slices.reshape(-1, *slices.shape[2:]))
        if tile.shape[2] == 0:
            return varint(2 * Model.NONE + 1) + sources
        if sources:
            earlier = channels.Sources(Reader(sources), slices.shape[3], tile.dtype).own(earlier)
        colours = b""
        if two_colours := channels.split_two_colours(tile):
            (colours, tile), models = two_colours, [team.bilevel for team in self.teams]
        else:
            content = classify(tile)
            models = [m for team in self.teams for m in team.models_for(content, tile)]
        slices = tile.reshape(*slices.shape[:3], -1)
        attempts = ((model, load(model).encode(slices, earlier)) for model in models)
        model, stream = min(attempts, key=lambda attempt: len(attempt[1]))
        return b"".join([varint(2 * model + bool(sources)), sources, colours, stream])

    def decode_slices(
        self, revision: int, data: bytes, shape: SlicesShape, dtype: DType, earlier: Array
    ) -> Array:
        reader = Reader(data)
        number, is_stripped = divmod(reader.ranged("the model", 1, 2 * max(Model) + 1), 2)
        sources = channels.Sources(reader, shape[3], dtype) if is_stripped else None
        model, shape = Model(number), (*shape[:3], sources.own_count if sources else shape[3])
        if (model == Model.NONE) != (shape[3] == 0):
            raise reader.error("its model does not fit its channels")
        if model == Model.NONE:
            tile = np.empty(shape, dtype)
        elif model in _BILEVEL:
            colours = channels.read_two_colours(reader, shape, dtype)
            bits = load(model).decode(reader.rest(), (*shape[:3], 1), np.dtype(np.uint8), earlier)
            tile = channels.paint_two_colours(bits, colours)
        else:
            earlier = sources.own(earlier) if sources else earlier
            tile = load(model).decode(reader.rest(), shape, dtype, earlier)
        return sources.restore(tile) if sources else tile


@dataclass(frozen=True)
class Balanced(_Routed):
    """Smaller than JPEG XL, and quicker to save than PNG. Suits every kind of image."""

    name = "balanced"
    effort = 2
    teams = (_LIGHT,)


@dataclass(frozen=True)
class Max(_Routed):
    """The smallest files, at seconds for each megapixel both ways. Suits archives of any image."""

    name = "max"
    effort = 3
    teams = (_LIGHT, _STRONG)
