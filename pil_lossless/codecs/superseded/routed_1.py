"""Revision 1 of `balanced` and `max` (formats/superseded/balanced-1.md)."""

from collections.abc import Callable

import numpy as np

from pil_lossless.aliases import Array, DType, Shape
from pil_lossless.codecs.base import no_slices
from pil_lossless.transform import channels
from pil_lossless.wire import Reader

_LAST_LIGHT_MODEL, _LAST_MODEL = 4, 7
_NONE = 0
_BILEVEL = (4, 7)


def _decoder(model: int) -> Callable[[bytes, Shape, DType], Array]:
    """Revision 2 replaced models 1 and 3. It codes a single picture with the others as before."""
    match model:
        case 1:
            from pil_lossless.codecs.superseded import linear_1

            return linear_1.decode
        case 2:
            from pil_lossless.models import repeats

            return repeats.decode
        case 3:
            from pil_lossless.codecs.superseded import light_screen_1

            return light_screen_1.decode
        case 4:
            from pil_lossless.models.bilevel import light as light_bilevel

            return light_bilevel.decode
        case 5:
            from pil_lossless.models import neural

            return lambda data, shape, dtype: neural.decode(
                data, (1, *shape), dtype, no_slices(shape, dtype)
            )[0]
        case 6:
            from pil_lossless.models.screen import strong as strong_screen

            return lambda data, shape, dtype: strong_screen.decode(
                data, (1, *shape), dtype, no_slices(shape, dtype), counter_bits=9
            )[0]
    from pil_lossless.models.bilevel import strong as strong_bilevel

    return strong_bilevel.decode


def decode(data: bytes, shape: Shape, dtype: DType, *, has_strong_models: bool) -> Array:
    last_model = _LAST_MODEL if has_strong_models else _LAST_LIGHT_MODEL
    reader = Reader(data)
    model, has_origins = divmod(reader.ranged("the model", 1, 2 * last_model + 1), 2)
    origins = channels.ChannelOrigins.read(reader, shape[2], dtype) if has_origins else None
    shape = (*shape[:2], origins.own_count if origins else shape[2])
    if (model == _NONE) != (shape[2] == 0):
        raise reader.error("its model does not fit its channels")
    if model == _NONE:
        tile = np.empty(shape, dtype)
    elif model in _BILEVEL:
        colours = channels.read_two_colours(reader, shape[2], dtype)
        bits = _decoder(model)(reader.rest(), (*shape[:2], 1), np.dtype(np.uint8))
        tile = channels.paint_two_colours(bits, colours)
    else:
        tile = _decoder(model)(reader.rest(), shape, dtype)
    return origins.restore(tile) if origins else tile
