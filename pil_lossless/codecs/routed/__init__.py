"""`balanced` and `max`, which give each tile to a model that suits it (formats/balanced.md)."""

import importlib
from dataclasses import dataclass
from enum import IntEnum
from typing import Any, ClassVar, NamedTuple

import numpy as np

from pil_lossless.aliases import Array, DType, Shape, Size
from pil_lossless.codecs.base import Codec
from pil_lossless.codecs.routed import channels
from pil_lossless.codecs.routed.content import Content, classify
from pil_lossless.wire import Reader, varint

_PHOTO_TILE = 1024, 1024
# The screen models learn from all that came before, so their tiles are large.
_SCREEN_TILE_WIDTH, _SCREEN_TILE_PIXELS = 4096, 6 << 20
_TRIAL_PIXELS, _TRIAL_BANDS, _FEWEST_TRIAL_ROWS = 1 << 14, 4, 8


class Model(IntEnum):
    """A payload stores the number."""

    NONE = 0
    LINEAR = 1
    REPEATS = 2
    LIGHT_SCREEN = 3
    LIGHT_BILEVEL = 4
    NEURAL = 5
    STRONG_SCREEN = 6
    STRONG_BILEVEL = 7

    def module(self) -> Any:
        """Imported when a tile needs it. It has `encode(tile)` and `decode(data, shape, dtype)`."""
        path = ".".join(reversed(self.name.lower().split("_")))
        return importlib.import_module(f"pil_lossless.models.{path}")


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
        photo_size, other_size = (len(m.module().encode(bands)) for m in (self.photo, other))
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

    def preferred_tile(self, image: Array) -> Size:
        height, width, _ = image.shape
        if max(height, width) <= min(_PHOTO_TILE) or classify(image) != Content.SCREEN:
            return _PHOTO_TILE
        width = min(width, _SCREEN_TILE_WIDTH)
        count = -(-height * width // _SCREEN_TILE_PIXELS)
        # An even number of them shares out evenly.
        return width, height if count == 1 else -(-height // (count + count % 2))

    def encode(self, tile: Array) -> bytes:
        sources, tile = channels.strip_channels(tile)
        if tile.shape[2] == 0:
            return varint(2 * Model.NONE + 1) + sources
        colours = b""
        if two_colours := channels.split_two_colours(tile):
            (colours, tile), models = two_colours, [team.bilevel for team in self.teams]
        else:
            content = classify(tile)
            models = [m for team in self.teams for m in team.models_for(content, tile)]
        attempts = ((model, model.module().encode(tile)) for model in models)
        model, stream = min(attempts, key=lambda attempt: len(attempt[1]))
        return b"".join([varint(2 * model + bool(sources)), sources, colours, stream])

    def decode(self, data: bytes, shape: Shape, dtype: DType) -> Array:
        reader = Reader(data)
        last = self.teams[-1].bilevel  # the highest number in its team
        number, is_stripped = divmod(reader.ranged("the model", 1, 2 * last + 1), 2)
        sources = channels.Sources(reader, shape[2], dtype) if is_stripped else None
        model, shape = Model(number), (*shape[:2], sources.own_count if sources else shape[2])
        if (model == Model.NONE) != (shape[2] == 0):
            raise reader.error("its model does not fit its channels")
        if model == Model.NONE:
            tile = np.empty(shape, dtype)
        elif model in _BILEVEL:
            colours = channels.read_two_colours(reader, shape, dtype)
            bits = model.module().decode(reader.rest(), (*shape[:2], 1), np.dtype(np.uint8))
            tile = channels.paint_two_colours(bits, colours)
        else:
            tile = model.module().decode(reader.rest(), shape, dtype)
        return sources.restore(tile) if sources else tile


@dataclass(frozen=True)
class Balanced(_Routed):
    """Smaller than JPEG XL, and quicker to save than PNG. Suits every kind of image."""

    name = "balanced"
    teams = (_LIGHT,)


@dataclass(frozen=True)
class Max(_Routed):
    """The smallest files, at seconds for each megapixel both ways. Suits archives of any image."""

    name = "max"
    teams = (_LIGHT, _STRONG)
