"""Decodes revision 1's light screen model (formats/superseded/light-screen-model-1.md)."""

import numpy as np

from pil_lossless.aliases import Array, Buffer, DType, Shape
from pil_lossless.codecs.superseded.light_screen_1.scan import code_rows
from pil_lossless.codecs.superseded.light_screen_1.state import new_state
from pil_lossless.codecs.superseded.light_screen_1.words import FIELDS, MARGIN
from pil_lossless.entropy.range_coder import Coder, check_not_exhausted, new_decoder
from pil_lossless.threads import check_cancelled
from pil_lossless.transform.packing import read_sets, unpack
from pil_lossless.wire import Reader

# For each number of channels, the channel in each field of a word, lowest first.
_CHANNELS_OF_FIELDS = ((0,), (1, 0), (1, 0, 2), (3, 1, 0, 2))
_PIXELS_A_BAND = 1 << 16


def decode(data: Buffer, shape: Shape, dtype: DType) -> Array:
    reader, (height, width, channels) = Reader(data), shape
    sets = read_sets(reader, channels, dtype) if dtype.itemsize > 1 else None
    field_of_channel = np.argsort(_CHANNELS_OF_FIELDS[channels - 1])
    depths, constants = np.zeros(FIELDS, np.int64), np.zeros(channels, dtype)
    for channel, field in enumerate(field_of_channel):
        depths[field] = reader.ranged("a channel's depth", 0, 8 * dtype.itemsize)
        if depths[field] == 0:
            constants[channel] = reader.ranged("a constant", 0, np.iinfo(dtype).max)

    fields = np.zeros((MARGIN + height, width + 2 * MARGIN, FIELDS), np.uint16)
    words, state = fields.reshape(-1).view(np.int64), new_state(height, width, depths)
    coder: Coder = new_decoder(reader.rest())
    band = _PIXELS_A_BAND // width or 1
    for start in range(0, height, band):
        check_cancelled()
        coder = code_rows(state, words, coder, start, min(start + band, height))
        check_not_exhausted(coder)
    tile, inside = np.empty(shape, dtype), fields[MARGIN:, MARGIN:-MARGIN]
    for channel, field in enumerate(field_of_channel):
        tile[..., channel] = inside[..., field] if depths[field] else constants[channel]
    return tile if sets is None else unpack(tile, sets)
