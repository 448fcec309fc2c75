"""The models that `balanced` and `max` choose from. Each is imported when a tile needs it."""

from enum import IntEnum
from functools import cache
from typing import NamedTuple, Protocol

from pil_lossless.aliases import Array, DType, Shape, SlicesShape
from pil_lossless.codecs.base import Codec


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
    FAST = 8
    LIGHT_LABELS = 9
    STRONG_LABELS = 10


BILEVEL_MODELS = (Model.LIGHT_BILEVEL, Model.STRONG_BILEVEL)


class SlicesModel(Protocol):
    def encode(self, slices: Array, earlier: Array, /) -> bytes: ...
    def decode(self, data: bytes, shape: SlicesShape, dtype: DType, earlier: Array, /) -> Array: ...


class PictureModel(Protocol):
    def encode(self, tile: Array, /) -> bytes: ...
    def decode(self, data: bytes, shape: Shape, dtype: DType, /) -> Array: ...


class _AsOnePicture(NamedTuple):
    """Gives a model of single pictures the slices one below the other."""

    model: PictureModel

    def encode(self, slices: Array, earlier: Array) -> bytes:
        return self.model.encode(slices.reshape(-1, *slices.shape[2:]))

    def decode(self, data: bytes, shape: SlicesShape, dtype: DType, earlier: Array) -> Array:
        depth, height, width, channels = shape
        return self.model.decode(data, (depth * height, width, channels), dtype).reshape(shape)


class _FastAsModel(NamedTuple):
    """Revision 2 of `fast`, as a model."""

    codec: Codec

    def encode(self, slices: Array, earlier: Array) -> bytes:
        return self.codec.encode_slices(slices, earlier)

    def decode(self, data: bytes, shape: SlicesShape, dtype: DType, earlier: Array) -> Array:
        return self.codec.decode_slices(2, data, shape, dtype, earlier)


@cache
def load(model: Model) -> SlicesModel:
    match model:
        case Model.LINEAR:
            from pil_lossless.models import linear

            return linear
        case Model.REPEATS:
            from pil_lossless.models import repeats

            return _AsOnePicture(repeats)
        case Model.LIGHT_SCREEN:
            from pil_lossless.models.screen import light as light_screen

            return light_screen
        case Model.LIGHT_BILEVEL:
            from pil_lossless.models.bilevel import light as light_bilevel

            return _AsOnePicture(light_bilevel)
        case Model.NEURAL:
            from pil_lossless.models import neural

            return neural
        case Model.STRONG_SCREEN:
            from pil_lossless.models.screen import strong as strong_screen

            return strong_screen
        case Model.STRONG_BILEVEL:
            from pil_lossless.models.bilevel import strong as strong_bilevel

            return _AsOnePicture(strong_bilevel)
        case Model.FAST:
            from pil_lossless.codecs.fast import Fast

            return _FastAsModel(Fast())
        case Model.LIGHT_LABELS:
            from pil_lossless.models.labels import light as light_labels

            return light_labels
        case Model.STRONG_LABELS:
            from pil_lossless.models.labels import strong as strong_labels

            return strong_labels
    raise ValueError(f"{model.name} codes no samples")
