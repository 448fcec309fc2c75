"""FITS: every image HDU of two or more axes. Tables and headers stay in the remainder."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from pil_lossless.aliases import Array, DType
from pil_lossless.extras import require
from pil_lossless.sources.layout import Flag, Layout
from pil_lossless.sources.located import Located, stack_of
from pil_lossless.sources.look import Look, bottom_up_info
from pil_lossless.sources.raster import PlainSource, Raster
from pil_lossless.sources.source_file import SourceError, SourceFile

_TYPES = {8: "u1", 16: ">i2", 32: ">i4", 64: ">i8", -32: ">f4", -64: ">f8"}


def _open(file: SourceFile) -> Any:
    fits = require("astropy.io.fits", "reading FITS")
    return fits.open(file.open(), memmap=False, do_not_scale_image_data=True, lazy_load_hdus=True)


def _physical_type(header: Any) -> tuple[DType, Flag, dict[str, Any]]:
    """FITS has each width of integer in one signedness, and gets the other by an offset."""
    bitpix, bscale, bzero = header["BITPIX"], header.get("BSCALE", 1), header.get("BZERO", 0)
    info = {"blank": header["BLANK"]} if isinstance(header.get("BLANK"), int) else {}
    if bitpix > 0 and bscale == 1 and bzero == (-128 if bitpix == 8 else 1 << bitpix - 1):
        dtype = np.dtype("i1" if bitpix == 8 else f"u{bitpix // 8}")
        shifted = {name: value + int(bzero) for name, value in info.items()}
        return dtype, Flag.TOP_BIT_FLIPPED, shifted
    if (bscale, bzero) != (1, 0) and all(isinstance(v, int | float) for v in (bscale, bzero)):
        info["rescale"] = float(bscale), float(bzero)
    return np.dtype(_TYPES[bitpix]), Flag.NONE, info


def _with_top_bit_flipped(stored: Array, dtype: DType) -> Array:
    return stored.astype(dtype) ^ np.array(1 << 8 * dtype.itemsize - 1).astype(dtype)


class _Fits(PlainSource):
    format = "FITS"

    def add_image(self, hdu: Any, number: int, is_compressed: bool) -> None:
        *counts, height, width = hdu.shape
        shape = math.prod(counts), height, width, 1
        dtype, flags, info = _physical_type(hdu.header)
        is_top_down = str(hdu.header.get("ROWORDER")).strip().upper() == "TOP-DOWN"
        look = Look(info=info if is_top_down else info | bottom_up_info())
        is_first = not self.frame_count
        self.stack = (
            stack_of("q" * len(counts), tuple(counts), (height, width)) if is_first else None
        )

        def decompress() -> Iterator[Array]:
            with _open(self.file) as hdus:
                for index in np.ndindex(*counts):
                    plane = hdus[number].section[(*index, slice(None), slice(None))]
                    yield _with_top_bit_flipped(plane, dtype) if flags else plane

        if is_compressed:
            self.add_coded(shape, dtype, decompress, look)
        else:
            layout = Layout.of(dtype, flags | Flag.BIG_ENDIAN)
            self.add(Raster(self.file, hdu.fileinfo()["datLoc"], shape, dtype, layout), look)


def locate(file: SourceFile) -> Located:
    fits, located = require("astropy.io.fits", "reading FITS"), _Fits(file)
    with _open(file) as hdus:
        position = -1
        for number, hdu in enumerate(hdus):
            if not hasattr(hdu, "fileinfo"):  # astropy could not parse it, nor find the next
                located.notes.append(f"HDU {number} is damaged, and no image after it was read")
                break
            if position >= (position := hdu.fileinfo()["hdrLoc"]):
                raise SourceError(f"HDU {number - 1} has a negative size")
            is_image = type(hdu) in (fits.PrimaryHDU, fits.ImageHDU, fits.CompImageHDU)
            if is_image and len(hdu.shape) > 1 and min(hdu.shape) > 0:
                located.add_image(hdu, number, isinstance(hdu, fits.CompImageHDU))
    if not located.frame_count:
        raise SourceError("the FITS file holds no image")
    return located
