"""DICOM's native pixel data, which is not compressed."""

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from itertools import islice

import numpy as np

from pil_lossless.aliases import Array
from pil_lossless.container.format.frame import Frame
from pil_lossless.extras import require
from pil_lossless.sources.layout import Flag, Layout
from pil_lossless.sources.located import Located, frame_shape
from pil_lossless.sources.locators.dicom.pixels import PixelData, without_unused_bits
from pil_lossless.sources.look import Look
from pil_lossless.sources.raster import PlainSource, Raster
from pil_lossless.sources.source_file import SourceError
from pil_lossless.sources.steps import Box, Run, Step, fitted, pieces


class _Plain(PlainSource):
    format = "DICOM"


class _Packed(Located):
    """Single bits, or bytes in swapped pairs: neither a row nor a frame need start on a byte."""

    format = "DICOM"

    def __init__(self, raster: Raster, look: Look) -> None:
        super().__init__(raster.file)
        self._raster, self._look = raster, look
        self.file.claim(raster.shape, raster.dtype)

    def _groups(self) -> Iterator[tuple[Box, bytes, Array]]:
        """The fewest frames that fill whole words."""
        raster, offset = self._raster, self._raster.offset
        frames, rows, columns, channels = map(range, raster.shape)
        count = 16 // math.gcd(16, math.prod(raster.shape[1:]) * raster.layout.bits)
        for group in pieces(frames, 1, count):
            box = Box(group, rows, columns, channels)
            data = self.file.read(offset, raster.layout.size(box.shape))
            offset += len(data)
            yield box, data, raster.unpack(data, box.shape)

    def read_frames(self) -> Iterator[Frame]:
        for box, _, samples in self._groups():
            yield from map(self._look.frame, samples.reshape(-1, *frame_shape(*box.shape[1:])))

    def _runs(self) -> Iterator[Run]:
        return (fitted(box, self._raster.layout, data, own) for box, data, own in self._groups())

    def steps(self) -> Iterator[Step]:
        return self.file.around([(self._raster.offset, self._raster.end, self._runs())])


def _decoded(pixels: PixelData, shape: tuple[int, ...]) -> Iterator[Array]:
    """For what no layout describes. pydicom needs no plugin for it."""
    library, dataset = require("pydicom.pixels", "reading DICOM"), pixels.dataset
    dataset.add_new(pixels.tag, pixels.vr or "OW", pixels.file.read(pixels.offset, pixels.length))
    if shape[0] > 1 and pixels.bits > 1:
        return islice(library.iter_pixels(dataset, raw=True), shape[0])
    # pydicom's iterator fails on some files that it reads as a whole.
    whole = library.pixel_array(dataset, raw=True)
    return iter(whole.reshape(-1, *frame_shape(*shape[1:]))[: shape[0]])


def _raster(pixels: PixelData) -> Raster:
    file, dtype, layout, tidy = pixels.file, pixels.dtype, pixels.layout, None
    shape = _frame_count(pixels), *pixels.sides
    if pixels.bits == 8 and pixels.vr == "OW" and not pixels.is_little_endian:
        is_odd = shape[2] * (1 if pixels.is_planar else shape[3]) % 2
        layout = Layout(
            8, Flag.SWAPPED_PAIRS | (Flag.ONE_LINE if is_odd else Flag.NONE), alignment=2
        )
    if pixels.used_bits < pixels.bits:
        tidy = partial(without_unused_bits, pixels.used_bits)
        first = np.frombuffer(file.peek(pixels.offset, 1 << 20), np.uint8)
        first = first[: min(len(first), pixels.length) // 8 * 8].view(dtype)
        if dtype.kind == "i" and (tidy(first) < 0).any() and first.min() >= 0:
            # The sign is not carried into the high bits.
            layout = replace(layout, used_bits=pixels.used_bits)
    if pixels.length < layout.size(shape):
        raise SourceError(
            f"the pixel data has {pixels.length:,} of its {layout.size(shape):,} bytes"
        )
    return Raster(file, pixels.offset, shape, dtype, layout, pixels.is_planar, tidy=tidy)


def _frame_count(pixels: PixelData) -> int:
    """As in pydicom, whole frames beyond the stated number count too."""
    frame_bits = max(math.prod(pixels.sides) * pixels.bits, 1)
    has_more = 8 * pixels.length >= pixels.stated_frames * frame_bits + 16  # than its padding
    return 8 * pixels.length // frame_bits if has_more else pixels.stated_frames


def locate_native(pixels: PixelData, look: Look) -> tuple[Located, int]:
    """Also gives the number of frames."""
    raster = None if pixels.is_subsampled else _raster(pixels)
    shape = raster.shape if raster else (pixels.stated_frames, *pixels.sides)
    plain = _Plain(pixels.file)
    if raster and not raster.layout.flags & Flag.ONE_LINE:
        plain.add(raster, look)
    elif raster and not raster.is_planar:
        return _Packed(raster, look), shape[0]
    else:
        plain.add_coded(shape, pixels.dtype, partial(_decoded, pixels, shape), look)
    return plain, shape[0]
