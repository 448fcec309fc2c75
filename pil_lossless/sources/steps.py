"""The steps of a recipe, which rebuild a file from its start to its end (formats/source.md)."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, TypeAlias

import numpy as np

from pil_lossless.aliases import Array, Buffer, DType
from pil_lossless.sources.layout import Layout
from pil_lossless.sources.streams.base import Window
from pil_lossless.sources.streams.schemes import Scheme

#: Writers cut runs and literals to about this size, so that neither side needs much memory.
STEP_BYTES = 1 << 20
MAX_RUN_BYTES = 1 << 28
#: A run that is mostly padding must have a correction, so that a recipe pays for what it makes.
MAX_FREE_BYTES_A_SAMPLE = 16


class Box(NamedTuple):
    """Samples of the .lpx file's frames."""

    frames: range
    rows: range
    columns: range
    channels: range

    @property
    def shape(self) -> tuple[int, int, int, int]:
        return len(self.frames), len(self.rows), len(self.columns), len(self.channels)


def one(index: int) -> range:
    return range(index, index + 1)


def as_slice(axis: range, origin: int = 0) -> slice:
    stop = axis.stop - origin
    return slice(axis.start - origin, stop if stop >= 0 else None, axis.step)


def pieces(whole: range, item_bytes: int, piece_bytes: int = STEP_BYTES) -> list[range]:
    """Cuts a range into parts of about `piece_bytes`."""
    count = max(1, piece_bytes // item_bytes)
    return [whole[start : start + count] for start in range(0, len(whole), count)]


@dataclass(frozen=True)
class Run:
    box: Box
    layout: Layout
    #: Stands for each pixel that is as in the frame before: the transparent pixel of an overlay.
    unchanged: bytes = b""
    #: XORed onto the packed samples. It holds what no layout can tell, such as bytes of padding.
    correction: bytes = b""
    #: PNG's kind of filter for each line, and whether the last run's last line lies above.
    filters: bytes = b""
    continues: bool = False

    @cached_property
    def size(self) -> int:
        """Of its bytes before any filter, each of which adds one."""
        return self.layout.size(self.box.shape)

    @property
    def needs_correction(self) -> bool:
        frames, rows, columns, channels = self.box.shape
        return self.size > MAX_FREE_BYTES_A_SAMPLE * frames * rows * columns * channels

    def pack(self, samples: Array, before: Array | None = None) -> Array:
        """The bytes before any filter. `before` is the same box, one frame earlier."""
        if before is not None:
            is_same = (samples == before).all(axis=3, keepdims=True)
            pixel = np.frombuffer(self.unchanged, samples.dtype.newbyteorder("<"))
            samples = np.where(is_same, pixel, samples)
        data = np.frombuffer(self.layout.pack(samples), np.uint8)
        return data ^ np.frombuffer(self.correction, np.uint8) if self.correction else data

    def correction_for(self, data: Buffer, samples: Array, before: Array | None = None) -> bytes:
        """What makes this run, which has no correction yet, give `data`."""
        difference = self.pack(samples, before) ^ np.frombuffer(data, np.uint8)
        return difference.tobytes() if self.needs_correction or difference.any() else b""


def fitted(box: Box, layout: Layout, data: Buffer, samples: Array | DType) -> Run:
    """The run that gives `data`, from these samples or from those of a type that `data` holds."""
    run = Run(box, layout)
    if isinstance(samples, np.dtype):
        if layout.is_lossless(samples):
            return run
        samples = layout.unpack(data, box.shape, samples)
    return Run(box, layout, correction=run.correction_for(data, samples))


class Begin(NamedTuple):
    """The steps up to `End` make the content of a compressed stream."""

    scheme: Scheme
    options: tuple[int, ...] = ()


class End(NamedTuple):
    pass


#: Bytes stand for themselves.
Step: TypeAlias = bytes | Run | Begin | Window | End
