"""A TIFF page's mode, palette and `info`."""

import struct
from contextlib import suppress
from typing import Any

import numpy as np
from PIL import Image
from PIL.ExifTags import IFD
from PIL.ExifTags import Base as Tag

from pil_lossless.plugin.metadata import TIFF_LAYOUT_TAGS, tiff_tags_as_exif
from pil_lossless.sources.locators.tiff.image import TiffImage
from pil_lossless.sources.locators.tiff.nodata import nodata_of
from pil_lossless.sources.look import (
    MIN_IS_WHITE,
    Look,
    complex_info,
    grey_palette,
    palette_of_colours,
)

_GREY, _RGB, _PALETTE, _SEPARATED, _YCBCR, _LAB = 1, 2, 3, 5, 6, 8
_UNSPECIFIED, _PREMULTIPLIED = 0, 1
_UNITS_PER_INCH = {2: 1.0, 3: 2.54}
_JPEG = (6, 7, 33007, 34892)
#: By photometric and channels, or by channels and the kind of the last one.
_MODES = {(_SEPARATED, 4): "CMYK", (_YCBCR, 3): "YCbCr", (_LAB, 3): "LAB"}
_EXTRA_MODES = {(4, _PREMULTIPLIED): "RGBa", (2, _PREMULTIPLIED): "La", (4, _UNSPECIFIED): "RGBX"}
_FIRST_PRIVATE_TAG = 32768
_GEO_TAGS = (33550, 33922, 34264, 34735, 34736, 34737, 42112, 42113)
#: Other private tags stay out of `info`: ImageJ's, for one, may hold a whole DICOM header.
_PUBLIC_PRIVATE_TAGS = {Tag.Copyright, Tag.IPTCNAA, IFD.Exif, IFD.GPSInfo, *_GEO_TAGS}


def _is_descriptive(tag: int) -> bool:
    is_public = tag < _FIRST_PRIVATE_TAG or tag in _PUBLIC_PRIVATE_TAGS
    return is_public and tag not in TIFF_LAYOUT_TAGS


def _exif(image: TiffImage) -> dict[str, bytes]:
    page, tags = image.page, Image.Exif()
    if not any(_is_descriptive(tag.code) for tag in page.tags.values()):
        return {}
    tags.endian, tags.bigtiff = page.parent.byteorder, page.parent.is_bigtiff
    with image.file.open() as file, suppress(SyntaxError, ValueError, struct.error):
        tags.load_from_fp(file, page.offset)
        for tag in list(tags):
            if not _is_descriptive(tag):
                del tags[tag]
            elif isinstance(text := tags[tag], str) and not text.isascii():
                tags[tag] = text.encode("latin-1")  # as it was read; text would be cut to ASCII
        return tiff_tags_as_exif(tags)
    return {}


def _info(image: TiffImage) -> dict[str, Any]:
    page = image.page
    names = {Tag.InterColorProfile: "icc_profile", Tag.XMLPacket: "xmp"}
    found = {name: page.tags.valueof(int(tag)) for tag, name in names.items()}
    info: dict[str, Any] = {name: data for name, data in found.items() if isinstance(data, bytes)}
    if "XResolution" in page.tags:
        with suppress(TypeError, ValueError, ArithmeticError, KeyError):
            unit = _UNITS_PER_INCH.get(page.resolutionunit)
            info["dpi" if unit else "resolution"] = tuple(
                (unit or 1.0) * v for v in page.resolution
            )
    if (nodata := nodata_of(page)) is not None and not image.is_inverted:
        info["nodata"] = nodata
    return info | complex_info(image.parts) | _exif(image)


def look_of(image: TiffImage) -> Look:
    page, info, channels = image.page, _info(image), image.shape[3]
    photometric, bits = int(page.photometric), page.bitspersample
    if photometric == _YCBCR and page.compression in _JPEG:
        photometric = _RGB  # as it is decoded
    if image.dtype.name == "uint8":
        colours = np.asarray(page.colormap if photometric == _PALETTE else None)
        if channels <= 2 and colours.ndim == 2 and colours.size:
            return Look("P" if channels == 1 else "PA", palette_of_colours(colours.T), info)
        is_inverted = photometric == MIN_IS_WHITE
        if channels == 1 and isinstance(bits, int) and (bits < 8 or is_inverted):
            return Look("P", grey_palette(bits, is_inverted=is_inverted), info)
    mode = None
    if image.dtype.name in ("uint8", "uint16"):
        extra = page.extrasamples[-1] if page.extrasamples else -1
        mode = _MODES.get((photometric, channels)) or _EXTRA_MODES.get((channels, extra))
    if photometric not in (_GREY, _RGB) and not image.is_inverted and mode not in _MODES.values():
        info["photometric"] = photometric
    return Look(mode, info=info)
