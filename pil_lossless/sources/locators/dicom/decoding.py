"""Decodes the DICOM frames that stay as they were coded, with no conversion of colours.

It names each decoder, since pydicom would choose among whichever of its plugins are installed.
A frame's first bytes tell its codec, because files often state a neighbouring transfer syntax.
"""

import math
import struct
import zlib
from typing import Any, NamedTuple

import numpy as np

from pil_lossless.aliases import Array
from pil_lossless.extras import require
from pil_lossless.sources.locators.dicom.pixels import PixelData, without_unused_bits
from pil_lossless.sources.source_file import SourceError
from pil_lossless.sources.streams.jpeg.markers import (
    LOSSLESS_FRAME,
    LS_FRAME,
    Headers,
    first_headers,
)

RLE, UNCOMPRESSED, DEFLATED_FRAMES = (f"1.2.840.10008.1.2.{end}" for end in ("5", "1.98", "8.1"))
JPEG_START, _JPEG_END = b"\xff\xd8", b"\xff\xd9"
_CODESTREAM, _JP2 = b"\xff\x4f\xff\x51", b"\0\0\0\x0cjP  "
_JPEG_XL = b"\xff\x0a", b"\0\0\0\x0cJXL "
_LOSSLESS_JPEG_XL, _JPEG_IN_JPEG_XL = "1.2.840.10008.1.2.4.110", "1.2.840.10008.1.2.4.111"
#: JPEG 2000's SIZ segment: the ends and starts of both axes, and the number of components.
_SIZES = struct.Struct(">8x4I16xH")


class _Decoded(NamedTuple):
    samples: Array
    used_bits: int
    is_ycbcr: bool


def _codecs() -> Any:
    return require("imagecodecs", "reading compressed DICOM")


def _check_sides(pixels: PixelData, *sides: int) -> None:
    """As in pydicom, only the count matters, since some writers swap the rows and the columns."""
    if math.prod(sides) != math.prod(pixels.sides):
        raise SourceError(f"a frame has the shape {sides}, not its header's {pixels.sides}")


def jpeg_headers(pixels: PixelData, data: bytes) -> Headers:
    headers = first_headers(data)
    _check_sides(pixels, headers.height, headers.width, len(headers.names))
    return headers


def jpeg_used_bits(pixels: PixelData, headers: Headers) -> int:
    """As in pydicom, JPEG-LS has the last word on its own precision."""
    return headers.precision if headers.process == LS_FRAME else pixels.used_bits


def _jpeg(pixels: PixelData, data: bytes) -> _Decoded:
    headers, is_ycbcr = jpeg_headers(pixels, data), pixels.states_ycbcr
    if headers.process == LS_FRAME:
        # CharLS spins for many seconds on a scan that is cut short, unless a marker follows.
        samples = _codecs().jpegls_decode(data + _JPEG_END)
    else:
        # libjpeg converts nothing if it is told that both sides have the same colours.
        space = "RGB" if len(headers.names) == 3 else None
        samples = _codecs().jpeg8_decode(data, colorspace=space, outcolorspace=space)
    if headers.process not in (LOSSLESS_FRAME, LS_FRAME):
        # A lossy encoder often converts the colours, and then only its own markers tell.
        is_ycbcr = is_ycbcr if headers.is_ycbcr is None else headers.is_ycbcr
        is_ycbcr = is_ycbcr and headers.names.upper() != b"RGB"
    return _Decoded(samples, jpeg_used_bits(pixels, headers), is_ycbcr)


def _jpeg_2000(pixels: PixelData, data: bytes) -> _Decoded:
    """Boxes are not allowed here, and would make the decoder convert the colours."""
    data = data[data.index(_CODESTREAM) :]
    right, bottom, left, top, count = _SIZES.unpack_from(data)
    _check_sides(pixels, bottom - top, right - left, count)
    depths, steps = (data[_SIZES.size + field :: 3][:count] for field in (0, 1))
    # The decoder gives RGB for subsampled colours.
    is_ycbcr = pixels.states_ycbcr and len(set(steps)) == 1
    return _Decoded(_codecs().jpeg2k_decode(data, planar=False), (depths[0] & 0x7F) + 1, is_ycbcr)


def _jpeg_xl(pixels: PixelData, data: bytes) -> _Decoded:
    if pixels.syntax == _JPEG_IN_JPEG_XL:
        return _jpeg(pixels, bytes(_codecs().jpegxl_decode_jpeg(data)))
    samples = _codecs().jpegxl_decode(data, keeporientation=True)
    is_ycbcr = pixels.states_ycbcr and pixels.syntax == _LOSSLESS_JPEG_XL
    return _Decoded(samples, pixels.used_bits, is_ycbcr)


def _rle(pixels: PixelData, data: bytes) -> _Decoded:
    """pydicom's built-in decoder takes a last packet that is cut short, and names other damage."""
    pydicom = require("pydicom", "reading DICOM")
    options = pydicom.pixels.as_pixel_options(
        pixels.dataset, number_of_frames=1, planar_configuration=1, extended_offsets=None
    )
    samples, _ = pydicom.pixels.get_decoder(RLE).as_array(
        pydicom.encaps.encapsulate([data]), raw=True, decoding_plugin="pydicom", **options
    )
    return _Decoded(samples, pixels.used_bits, pixels.states_ycbcr)


def _native(pixels: PixelData, data: bytes) -> _Decoded:
    """Only subsampled or damaged frames come here. A pair of pixels is Y, Y, Cb and Cr."""
    size = pixels.layout.size((1, *pixels.sides)) * (2 if pixels.is_subsampled else 3) // 3
    if pixels.syntax == DEFLATED_FRAMES:
        data = zlib.decompressobj(-zlib.MAX_WBITS).decompress(data, size)
    if len(data) < size or not pixels.is_subsampled:
        raise SourceError(f"a frame is damaged, or does not have its {size:,} bytes")
    pairs = np.frombuffer(data[:size], pixels.dtype).reshape(-1, 4)
    return _Decoded(pairs[:, [0, 2, 3, 1, 2, 3]], pixels.used_bits, True)


def _decode(pixels: PixelData, data: bytes) -> _Decoded:
    if pixels.syntax in (UNCOMPRESSED, DEFLATED_FRAMES):
        return _native(pixels, data)
    if pixels.syntax == RLE:
        return _rle(pixels, data)
    if data.startswith(JPEG_START):
        return _jpeg(pixels, data)
    if data.startswith((_CODESTREAM, _JP2)):
        return _jpeg_2000(pixels, data)
    if data.startswith(_JPEG_XL):
        return _jpeg_xl(pixels, data)
    raise SourceError(f"a frame is in no known codec; the transfer syntax is {pixels.syntax}")


def decode_frame(pixels: PixelData, data: bytes) -> tuple[Array, bool]:
    """Its rows, columns and channels, and whether those are Y, Cb and Cr."""
    samples, used_bits, is_ycbcr = _decode(pixels, data)
    _check_sides(pixels, *samples.shape)
    if samples.itemsize > pixels.dtype.itemsize and int(samples.max()) >> pixels.bits > 0:
        raise SourceError(f"a frame has samples of more than its header's {pixels.bits} bits")
    samples = samples.astype(pixels.dtype, copy=False).reshape(pixels.sides)
    return without_unused_bits(used_bits, samples), is_ycbcr
