"""The fields that come before the coded samples."""

from enum import IntEnum
from typing import NamedTuple

from pil_lossless.aliases import Array, DType, SlicesShape
from pil_lossless.models.neural.comb import MOST_DOUBT
from pil_lossless.models.neural.scan import Pace
from pil_lossless.transform import mosaic, packing
from pil_lossless.transform.enlargement import Enlargement
from pil_lossless.wire import Reader, varint

_HIGHEST_RATE, _LONGEST_INTERVAL = 1024, 16


class Style(IntEnum):
    PICTURE = 0  # the quickest: it has no broad predictor
    SLICES = 1  # a plane tells more about its samples than those before it do
    BANDS = 2  # the planes before tell most, each in a way of its own


class Quirks(NamedTuple):
    """Of one plane."""

    comb: int = 0  # its level
    has_repeats: bool = False
    enlargement: Enlargement | None = None


class Plan(NamedTuple):
    sets: list[Array]  # for each channel
    order: list[int]  # of the channels
    pace: Pace
    style: Style
    pattern: int  # of a mosaic
    quirks: dict[int, Quirks]  # by the plane's number, rising

    def pack(self) -> bytes:
        rate, interval = self.pace
        pieces = [packing.write_sets(self.sets), varint(*self.order, rate)]
        pieces.append(varint(self.style * _LONGEST_INTERVAL + interval))
        if self.style != Style.PICTURE:
            pieces.append(varint(self.pattern, len(self.quirks)))
        for plane, (comb, has_repeats, enlargement) in self.quirks.items():
            pieces.append(varint(plane, 4 * comb + 2 * has_repeats + bool(enlargement)))
            pieces.append(enlargement.pack() if enlargement else b"")
        return b"".join(pieces)

    @classmethod
    def parse(cls, reader: Reader, shape: SlicesShape, dtype: DType, is_stack: bool) -> "Plan":
        channels = shape[3]
        sets = packing.read_sets(reader, channels, dtype)
        order = [reader.ranged("a plane's channel", 0, channels - 1) for _ in range(channels)]
        if len(set(order)) < channels:
            raise reader.error("a channel comes twice")
        rate = reader.ranged("the learning rate", 0, _HIGHEST_RATE)
        manner = reader.ranged(
            "the style", 1 + is_stack * _LONGEST_INTERVAL, len(Style) * _LONGEST_INTERVAL
        )
        style, pause = divmod(manner - 1, _LONGEST_INTERVAL)
        plan = cls(sets, order, Pace(rate, pause + 1), Style(style), mosaic.NO_MOSAIC, {})
        if style == Style.PICTURE:
            return plan
        may_be_mosaic = channels == 1 and min(shape[1:3]) > 1
        pattern = reader.ranged("the mosaic's pattern", 0, mosaic.RISING_GREENS * may_be_mosaic)
        depth, height, width, channels = mosaic.cell_shape(shape) if pattern else shape
        plane = -1
        for _ in range(reader.varint()):
            plane = reader.ranged("a plane's number", plane + 1, depth * channels - 1)
            comb, flags = divmod(reader.ranged("a plane's quirks", 1, 4 * MOST_DOUBT + 3), 4)
            enlargement = Enlargement.read(reader, height, width) if flags & 1 else None
            plan.quirks[plane] = Quirks(comb, flags > 1, enlargement)
        return plan._replace(pattern=pattern)
