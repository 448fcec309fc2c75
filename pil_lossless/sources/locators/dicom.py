"""DICOM. Frames are pydicom's raw pixel array: no rescaling, palette or colour conversion."""

import math
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import replace
from functools import partial
from itertools import islice
from typing import Any

import numpy as np

from pil_lossless.aliases import Array, DType
from pil_lossless.container.format.frame import Frame
from pil_lossless.extras import require
from pil_lossless.sources.layout import Flag, Layout
from pil_lossless.sources.located import Located, frame_shape, stack_of
from pil_lossless.sources.look import MIN_IS_WHITE, Look, grey_palette, palette_of_colours
from pil_lossless.sources.raster import PlainSource, Raster
from pil_lossless.sources.source_file import SourceError, SourceFile
from pil_lossless.sources.steps import Box, Run, Step, fitted, pieces

_PIXEL_DATA, _FLOATS, _DOUBLES = 0x7FE00010, 0x7FE00008, 0x7FE00009
_UNDEFINED_LENGTH = 0xFFFFFFFF
_DEFERRED_BYTES = 1 << 12
# Numbers only, and none that tells of the patient: `info` stays when the source is left out.
_NUMBERS = {
    "spacing": ("PixelSpacing",),
    "rescale": ("RescaleSlope", "RescaleIntercept"),
    "window": ("WindowCenter", "WindowWidth"),
}
_BAD_VALUE = (AttributeError, TypeError, ValueError, IndexError, NotImplementedError)


def _info(dataset: Any) -> dict[str, Any]:
    info: dict[str, Any] = {}
    for name, keywords in _NUMBERS.items():
        with suppress(*_BAD_VALUE):
            values = [np.atleast_1d(getattr(dataset, keyword)) for keyword in keywords]
            # A row's spacing comes first. Of several windows, the first is the usual one.
            pair = values[0][1::-1] if len(values) == 1 else [value[0] for value in values]
            info[name] = float(pair[0]), float(pair[1])
    with suppress(*_BAD_VALUE):
        info["duration"] = float(dataset.FrameTime)
    if isinstance(profile := dataset.get("ICCProfile"), bytes):
        info["icc_profile"] = profile
    return info


def _look(dataset: Any, dtype: DType, channels: int, bits: int) -> Look:
    info, photometric = _info(dataset), dataset.get("PhotometricInterpretation")
    is_inverted = photometric == "MONOCHROME1"
    if dtype == np.uint8 and channels == 1:
        if photometric == "PALETTE COLOR":
            with suppress(*_BAD_VALUE):
                pixels = require("pydicom.pixels", "reading DICOM")
                colours = pixels.apply_color_lut(np.arange(256, dtype=np.uint8), dataset)
                return Look("P", palette_of_colours(colours[:, :3]), info)
        elif is_inverted or bits == 1:
            return Look("P", grey_palette(bits, is_inverted=is_inverted), info)
    is_ycbcr = photometric == "YBR_FULL" or photometric == "YBR_FULL_422"
    if dtype == np.uint8 and channels == 3 and is_ycbcr:
        return Look("YCbCr", info=info)
    return Look(info=info | ({"photometric": MIN_IS_WHITE} if is_inverted else {}))


def _without_unused_bits(unused: int, samples: Array) -> Array:
    """They may hold an overlay. In a signed sample, the sign takes their place."""
    return (samples << unused >> unused).astype(samples.dtype, copy=False)


class _Dicom(PlainSource):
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


def _decoded(dataset: Any, shape: tuple[int, ...]) -> Iterator[Array]:
    pixels = require("pydicom.pixels", "reading DICOM")
    if shape[0] > 1 and dataset.BitsAllocated > 1:
        return islice(pixels.iter_pixels(dataset, raw=True), shape[0])
    # pydicom's iterator fails on some files that it reads as a whole.
    whole = pixels.pixel_array(dataset, raw=True)
    return iter(whole.reshape(-1, *frame_shape(*shape[1:]))[: shape[0]])


def _sample_type(dataset: Any, tag: int, is_little: bool) -> DType:
    bits = int(dataset.BitsAllocated)
    if bits not in (1, 8, 16, 32, 64):
        raise SourceError(f"DICOM samples of {bits} bits cannot be read")
    is_signed = dataset.get("PixelRepresentation") == 1 and bits > 1
    kind = "f" if tag != _PIXEL_DATA else "i" if is_signed else "u"
    return np.dtype(f"{'<' if is_little else '>'}{kind}{max(bits // 8, 1)}")


def _plain_raster(
    file: SourceFile, dataset: Any, element: Any, shape: tuple[int, int, int, int], dtype: DType
) -> Raster:
    bits = int(dataset.BitsAllocated)
    used = int(dataset.get("BitsStored") or bits) if dtype.kind != "f" else bits
    is_planar = shape[3] > 1 and dataset.get("PlanarConfiguration") == 1
    layout = Layout.of(dtype)
    tidy: Callable[[Array], Array] | None = None
    if bits == 1:
        layout = Layout(1, Flag.LOW_BIT_FIRST | Flag.ONE_LINE)
    elif bits == 8 and element.VR == "OW" and not element.is_little_endian:
        is_odd = shape[2] * (1 if is_planar else shape[3]) % 2
        layout = Layout(
            8, Flag.SWAPPED_PAIRS | (Flag.ONE_LINE if is_odd else Flag.NONE), alignment=2
        )
    if 0 < used < bits:
        tidy = partial(_without_unused_bits, bits - used)
        first = np.frombuffer(file.peek(element.value_tell, 1 << 20), np.uint8)
        first = first[: min(len(first), element.length) // 8 * 8].view(dtype)
        if dtype.kind == "i" and (tidy(first) < 0).any() and first.min() >= 0:
            layout = replace(layout, used_bits=used)  # the sign is not carried into the high bits
    if element.length < layout.size(shape):
        raise SourceError(
            f"the pixel data has {element.length:,} of its {layout.size(shape):,} bytes"
        )
    return Raster(file, element.value_tell, shape, dtype, layout, is_planar, tidy=tidy)


def _shape(dataset: Any, plain_bytes: int) -> tuple[int, int, int, int]:
    """As in pydicom, whole frames beyond the stated number count too."""
    frames, channels = (int(dataset.get(n) or 1) for n in ("NumberOfFrames", "SamplesPerPixel"))
    frame = int(dataset.Rows), int(dataset.Columns), channels
    frame_bits = max(math.prod(frame) * int(dataset.BitsAllocated), 1)
    if 8 * plain_bytes >= frames * frame_bits + 16:  # more than the padding to an even length
        frames = 8 * plain_bytes // frame_bits
    return frames, *frame


def locate(file: SourceFile) -> Located:
    pydicom = require("pydicom", "reading DICOM")
    dataset = pydicom.dcmread(file.open(), force=True, defer_size=_DEFERRED_BYTES)
    tag = next((tag for tag in (_PIXEL_DATA, _FLOATS, _DOUBLES) if tag in dataset), None)
    if tag is None or "Rows" not in dataset:
        raise SourceError("the DICOM file holds no image")
    element = dataset.get_item(tag, keep_deferred=True)
    is_coded = (
        element.length == _UNDEFINED_LENGTH
        or dataset.file_meta.get("TransferSyntaxUID") == pydicom.uid.DeflatedExplicitVRLittleEndian
        or "422" in str(dataset.get("PhotometricInterpretation"))
    )
    shape = _shape(dataset, 0 if is_coded else element.length)
    dtype = _sample_type(dataset, tag, element.is_little_endian)
    look = _look(dataset, dtype, shape[3], min(int(dataset.BitsAllocated), 8))
    raster = None if is_coded else _plain_raster(file, dataset, element, shape, dtype)
    located: Located = (plain := _Dicom(file))
    if raster and not raster.layout.flags & Flag.ONE_LINE:
        plain.add(raster, look)
    elif raster and not raster.is_planar:
        located = _Packed(raster, look)
    else:
        plain.add_coded(shape, dtype, partial(_decoded, dataset, shape), look)
    axis = "t" if "duration" in look.info else "z"
    located.stack = stack_of(axis, shape[:1], frame_shape(*shape[1:]))
    return located
