"""The fields that come before the coded samples."""

from enum import IntEnum
from typing import NamedTuple

from pil_lossless.aliases import Array, DType, SlicesShape
from pil_lossless.models.neural.histogram import HIGHEST_LEVEL
from pil_lossless.models.neural.scan import Schedule
from pil_lossless.transform import mosaic, packing
from pil_lossless.transform.enlargement import Enlargement
from pil_lossless.wire import Reader, varint

_HIGHEST_RATE, _LONGEST_INTERVAL = 1024, 16


class Preset(IntEnum):
    PICTURE = 0  # the quickest, as it has no global fit
    SLICES = 1  # for volumes, where a sample's own plane predicts it best
    BANDS = 2  # for spectra, where earlier planes predict best, each with weights of its own


class Tools(NamedTuple):
    """The optional coding tools that one plane uses."""

    histogram_level: int = 0  # 0 for no correction by the histogram
    has_repeats: bool = False
    enlargement: Enlargement | None = None


class Header(NamedTuple):
    sets: list[Array]  # for each channel
    order: list[int]  # of the channels
    schedule: Schedule
    preset: Preset
    pattern: int  # of a mosaic
    tools: dict[int, Tools]  # by the plane's number, rising

    def pack(self) -> bytes:
        rate, interval = self.schedule
        pieces = [packing.write_sets(self.sets), varint(*self.order, rate)]
        pieces.append(varint(self.preset * _LONGEST_INTERVAL + interval))
        if self.preset != Preset.PICTURE:
            pieces.append(varint(self.pattern, len(self.tools)))
        for plane, (level, has_repeats, enlargement) in self.tools.items():
            pieces.append(varint(plane, 4 * level + 2 * has_repeats + bool(enlargement)))
            pieces.append(enlargement.pack() if enlargement else b"")
        return b"".join(pieces)

    @classmethod
    def parse(cls, reader: Reader, shape: SlicesShape, dtype: DType, is_stack: bool) -> "Header":
        channels = shape[3]
        sets = packing.read_sets(reader, channels, dtype)
        order = [reader.ranged("a plane's channel", 0, channels - 1) for _ in range(channels)]
        if len(set(order)) < channels:
            raise reader.error("a channel comes twice")
        rate = reader.ranged("the learning rate", 0, _HIGHEST_RATE)
        settings = reader.ranged(
            "the preset", 1 + is_stack * _LONGEST_INTERVAL, len(Preset) * _LONGEST_INTERVAL
        )
        preset, pause = divmod(settings - 1, _LONGEST_INTERVAL)
        header = cls(sets, order, Schedule(rate, pause + 1), Preset(preset), mosaic.NO_MOSAIC, {})
        if preset == Preset.PICTURE:
            return header
        may_be_mosaic = channels == 1 and min(shape[1:3]) > 1
        pattern = reader.ranged("the mosaic's pattern", 0, mosaic.RISING_GREENS * may_be_mosaic)
        depth, height, width, channels = mosaic.cell_shape(shape) if pattern else shape
        plane = -1
        for _ in range(reader.varint()):
            plane = reader.ranged("a plane's number", plane + 1, depth * channels - 1)
            level, flags = divmod(reader.ranged("a plane's tools", 1, 4 * HIGHEST_LEVEL + 3), 4)
            enlargement = Enlargement.read(reader, height, width) if flags & 1 else None
            header.tools[plane] = Tools(level, flags > 1, enlargement)
        return header._replace(pattern=pattern)
