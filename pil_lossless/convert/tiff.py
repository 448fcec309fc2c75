"""TIFF pages that Pillow would change or cannot hold, through tifffile."""

from pathlib import Path
from typing import Any

import numpy as np
from PIL import Image
from PIL.ExifTags import Base as Tag

from pil_lossless.container.frame import Frame, Palette, check_samples
from pil_lossless.convert.formats import LossError
from pil_lossless.extras import require
from pil_lossless.plugin.metadata import tiff_tags_as_exif
from pil_lossless.plugin.modes import mode_of

_UNSIGNED, _SIGNED = 1, 2
_PREMULTIPLIED = 1
_GREY, _RGB, _PALETTE, _SEPARATED = 1, 2, 3, 5
_UNITS_PER_INCH = {2: 1.0, 3: 2.54}
_MODES = {(_SEPARATED, 4, False): "CMYK", (_RGB, 4, True): "RGBa", (_GREY, 2, True): "La"}


def is_tiff(head: bytes) -> bool:
    return head[:4] in (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")


def _pillow_reads_page(image: Any) -> bool:
    tags = image.tag_v2
    bits, kind = max(tags.get(Tag.BitsPerSample, (1,))), tags.get(Tag.SampleFormat, (_UNSIGNED,))[0]
    room = {"I": 32, "F": 32}.get(image.mode, 16 if image.mode.startswith("I;16") else 8)
    return not (
        bits > room
        or (bits, kind) in ((8, _SIGNED), (32, _UNSIGNED))  # Pillow swaps their signedness
        or tags.get(Tag.SamplesPerPixel, 1) > len(image.getbands())
        or _PREMULTIPLIED in tags.get(Tag.ExtraSamples, ())
    )


def pillow_reads_in_full(image: Any) -> bool:
    try:
        for number in range(image.n_frames):
            image.seek(number)
            if not _pillow_reads_page(image):
                return False
    except (SyntaxError, OSError):  # a later page has a layout that Pillow does not know
        return False
    finally:
        image.seek(0)
    return True


def _page_metadata(path: Path, page: Any) -> dict[str, Any]:
    names = {Tag.InterColorProfile: "icc_profile", Tag.XMLPacket: "xmp"}
    metadata = {name: page.tags[tag].value for tag, name in names.items() if tag in page.tags}
    if (unit := _UNITS_PER_INCH.get(page.resolutionunit)) and "XResolution" in page.tags:
        metadata["dpi"] = tuple(float(unit * value) for value in page.resolution)
    with path.open("rb") as file:
        tags = Image.Exif()
        tags.endian, tags.bigtiff = page.parent.byteorder, page.parent.is_bigtiff
        tags.load_from_fp(file, page.offset)
        return metadata | tiff_tags_as_exif(tags)


def _read_page(path: Path, page: Any) -> Frame:
    samples = page.asarray()
    if page.axes == "SYX":
        samples = np.moveaxis(samples, 0, -1)
    elif page.axes not in ("YX", "YXS"):
        raise LossError(f"a TIFF page with the axes {page.axes} is no single image")
    check_samples(samples)
    frame = Frame(samples, metadata=_page_metadata(path, page))
    if page.photometric == _PALETTE and samples.dtype == np.uint8 and frame.channels == 1:
        colours = (page.colormap.T[:256] >> 8).astype(np.uint8).tobytes()
        return Frame(samples, "P", Palette("RGB", colours), frame.metadata)
    layout = page.photometric, frame.channels, _PREMULTIPLIED in page.extrasamples
    if layout in _MODES and samples.dtype.name in ("uint8", "uint16"):
        return Frame(samples, _MODES[layout], metadata=frame.metadata)
    if page.photometric not in (_GREY, _RGB):
        frame.metadata["photometric"] = int(page.photometric)
    return frame


def read_pages(path: Path) -> list[Frame]:
    with require("tifffile", "reading this TIFF in full").TiffFile(path) as file:
        if not file.pages:
            raise OSError("the TIFF file has no page that can be read")
        return [_read_page(path, page) for page in file.pages]


def needs_tifffile(frame: Frame) -> bool:
    is_pillows = frame.samples.dtype.name == "uint8" or (
        frame.channels == 1 and frame.samples.dtype.name in ("bool", "uint16", "int32", "float32")
    )
    return not is_pillows or mode_of(frame) in (None, "RGBa", "La")


def _page_options(frame: Frame) -> dict[str, Any]:
    mode, metadata = mode_of(frame), frame.metadata
    colours = 4 if mode == "CMYK" else 3 if frame.channels in (3, 4) else 1
    alpha = {"RGBa": "assocalpha", "La": "assocalpha", "RGBA": "unassalpha", "LA": "unassalpha"}
    exif = Image.Exif()
    exif.load(metadata.get("exif", b""))
    texts = {
        tag: value for tag, value in exif.items() if isinstance(value, str) and value.isascii()
    }
    description, software = texts.pop(Tag.ImageDescription, None), texts.pop(Tag.Software, False)
    tags = [(tag, "s", 0, value, False) for tag, value in texts.items()]
    if xmp := metadata.get("xmp"):
        tags.append((Tag.XMLPacket, "B", len(xmp), xmp, False))
    return {
        "photometric": metadata.get("photometric", {1: _GREY, 3: _RGB, 4: _SEPARATED}[colours]),
        "planarconfig": "contig" if frame.channels > 1 else None,
        "extrasamples": [alpha.get(mode or "", "unspecified")] * (frame.channels - colours),
        "iccprofile": metadata.get("icc_profile"),
        "resolution": tuple(map(float, metadata["dpi"])) if "dpi" in metadata else None,
        "description": description,
        "software": software,
        "extratags": tags,
    }


def write_pages(frames: list[Frame], path: Path) -> None:
    tifffile = require("tifffile", "writing these samples as TIFF")
    is_big = sum(frame.samples.nbytes for frame in frames) > 2**31
    with tifffile.TiffWriter(path, bigtiff=is_big, ome=False) as file:
        for frame in frames:
            samples = frame.samples if frame.channels > 1 else np.atleast_3d(frame.samples)[:, :, 0]
            file.write(samples, compression="zlib", metadata=None, **_page_options(frame))
