"""The steps from a tile to a model's stream, and back (formats/balanced.md)."""

from typing import NamedTuple

import numpy as np

from pil_lossless.aliases import Array, DType, SlicesShape
from pil_lossless.codecs.routed.models import BILEVEL_MODELS, Model, load
from pil_lossless.jit import read_only
from pil_lossless.transform import channels
from pil_lossless.transform.channels import ChannelOrigins
from pil_lossless.transform.colour_map import ColourMap
from pil_lossless.transform.enlargement import Enlargement
from pil_lossless.wire import Reader, varint

# The flags of a payload's first number. The model's number is above them.
_ENLARGED, _STRIPPED, _MAPPED = 1, 2, 4
_FLAG_BITS = 3


class Stage(NamedTuple):
    """A tile after some of the steps, which go in the order of these methods."""

    slices: Array
    earlier: Array
    flags: int = 0
    fields: bytes = b""  # what the decoder needs to undo them

    def without_enlargement(self) -> "Stage":
        if (found := Enlargement.find(self.slices)) is None:
            return self
        return self._after(_ENLARGED, found.pack(), *map(found.reduce, self[:2]))

    def without_spare_channels(self) -> "Stage":
        if (found := ChannelOrigins.find(self.slices)) is None:
            return self
        return self._after(_STRIPPED, found.pack(), *map(found.own, self[:2]))

    def through(self, colour_map: ColourMap) -> "Stage":
        return self._after(_MAPPED, colour_map.pack(), *map(colour_map.numbers, self[:2]))

    def as_bits(self) -> "Stage | None":
        """For a bilevel model, if there are just two colours."""
        if (found := channels.split_two_colours(self.slices)) is None:
            return None
        colours, bits = found
        earlier = channels.is_colour(self.earlier, colours[1])
        return self._after(0, varint(*colours.ravel().tolist()), bits, earlier)

    def payload(self, model: Model) -> bytes:
        stream = b"" if model == Model.NONE else load(model).encode(self.slices, self.earlier)
        return b"".join([varint(model << _FLAG_BITS | self.flags), self.fields, stream])

    def _after(self, flag: int, fields: bytes, slices: Array, earlier: Array) -> "Stage":
        return Stage(slices, earlier, self.flags | flag, self.fields + fields)


def decode(data: bytes, shape: SlicesShape, dtype: DType, earlier: Array) -> Array:
    reader = Reader(data)
    kind = reader.ranged("the model", 0, ((max(Model) + 1) << _FLAG_BITS) - 1)
    model = Model(kind >> _FLAG_BITS)
    depth, height, width, count = shape
    steps: list[Enlargement | ChannelOrigins | ColourMap] = []
    if kind & _ENLARGED:
        steps.append(enlargement := Enlargement.read(reader, height, width))
        (height, width), earlier = enlargement.reduced_sides, enlargement.reduce(earlier)
    if kind & _STRIPPED:
        steps.append(origins := ChannelOrigins.read(reader, count, dtype))
        count, earlier = origins.own_count, origins.own(earlier)
    if (model == Model.NONE) != (count == 0) or (count == 0 and kind & _MAPPED):
        raise reader.error("its model does not fit its channels")
    if kind & _MAPPED:
        steps.append(colour_map := ColourMap.read(reader, count, dtype))
        count, dtype, earlier = 1, colour_map.number_type, colour_map.numbers(earlier)
    if model == Model.NONE:
        reader.expect_end()
        slices = np.empty((depth, height, width, 0), dtype)
    elif model in BILEVEL_MODELS:
        colours = channels.read_two_colours(reader, count, dtype)
        earlier = read_only(channels.is_colour(earlier, colours[1]))
        bits = load(model).decode(reader.rest(), (depth, height, width, 1), earlier.dtype, earlier)
        slices = channels.paint_two_colours(bits, colours)
    else:
        slices = load(model).decode(reader.rest(), (depth, height, width, count), dtype, earlier)
    for step in reversed(steps):
        slices = step.restore(slices)
    return slices
