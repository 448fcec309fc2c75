"""Tells where Pillow would give other samples than a file holds, or not all of them."""

import os
import re
from collections.abc import Iterator
from typing import IO, Any

from PIL.ExifTags import Base as Tag

_MOST_BOXES = 100_000
#: The boxes on the way to an AVIF's codec settings, and the bytes before their first child.
_AVIF_PARENTS = {
    **{b"meta": 4, b"iprp": 0, b"ipco": 0},
    **{b"moov": 0, b"trak": 0, b"mdia": 0, b"minf": 0, b"stbl": 0, b"stsd": 8, b"av01": 78},
}
_HIGH_BIT_DEPTH = 0x40
_CODESTREAM_START = b"\xff\x4f\xff\x51"
_PNG_SIGNATURE = b"\x89PNG\r\n\x1a\n"
_UNSIGNED, _SIGNED = 1, 2
_PREMULTIPLIED, _MIN_IS_WHITE = 1, 0
_IMAGE_DEPTH = 32997  # the tag of a page that is a volume


def _read(file: IO[bytes], offset: int, length: int) -> bytes:
    file.seek(offset)
    return file.read(length)


def _boxes(file: IO[bytes], parents: dict[bytes, int]) -> Iterator[tuple[bytes, int]]:
    """The kind of each box of a JPEG 2000 or AVIF file, and where its content starts."""
    start, end = 0, file.seek(0, os.SEEK_END)
    for _ in range(_MOST_BOXES):
        if start + 8 > end:
            return
        header = _read(file, start, 16)
        length, kind, content = int.from_bytes(header[:4]), header[4:8], start + 8
        if length == 1:
            length, content = int.from_bytes(header[8:]), start + 16
        yield kind, content
        after = max(start + length, content) if length else end
        start = content + parents[kind] if kind in parents else after
    raise OSError("the file has too many boxes")


def _jpeg2000_components(file: IO[bytes]) -> bytes:
    """For each, its bits less one, plus 128 if it is signed."""
    start = 0
    if _read(file, 0, 4) != _CODESTREAM_START:
        start = next((content for kind, content in _boxes(file, {}) if kind == b"jp2c"), 0)
    if _read(file, start, 4) != _CODESTREAM_START:
        raise OSError("the JPEG 2000 file has no codestream")
    count = int.from_bytes(_read(file, start + 40, 2))
    return file.read(3 * count)[::3]


def _is_deep_avif(file: IO[bytes]) -> bool:
    settings = [content for kind, content in _boxes(file, _AVIF_PARENTS) if kind == b"av1C"]
    return any(int.from_bytes(_read(file, start + 2, 1)) & _HIGH_BIT_DEPTH for start in settings)


def _is_deep_colour_png(file: IO[bytes], start: int) -> bool:
    header = _read(file, start, 26)
    return header.startswith(_PNG_SIGNATURE) and header[24:25] == b"\x10" and header[25:] != b"\0"


def _is_deep_dds(image: Any, file: IO[bytes]) -> bool:
    masks = (int.from_bytes(_read(file, offset, 4), "little") for offset in range(92, 108, 4))
    is_float = str(getattr(image, "pixel_format", "")).startswith("BC6")
    return is_float or (image.tile[0][0] == "dds_rgb" and max(m.bit_count() for m in masks) > 8)


def _pnm_maximum(image: Any) -> int | None:
    """None where Pillow takes the values as they are."""
    arguments = image.tile[0][3]
    return arguments[-1] if isinstance(arguments, tuple) and image.mode not in ("1", "F") else None


def _mode_bits(image: Any) -> int:
    return 16 if image.mode.startswith("I") else 8


def _is_exact_tiff_page(image: Any) -> bool:
    tags = image.tag_v2
    bits, kind = max(tags.get(Tag.BitsPerSample, (1,))), tags.get(Tag.SampleFormat, (_UNSIGNED,))[0]
    held_bits = {"I": 32, "F": 32}.get(image.mode, _mode_bits(image))
    is_compressed = tags.get(Tag.Compression, 1) != 1
    in_imagej = re.match(r"ImageJ=.*\nimages=(\d+)", str(tags.get(Tag.ImageDescription)))
    return not (
        bits > held_bits
        or (bits in (2, 4) and image.mode != "P")  # are scaled to 8
        or (bits, kind) in ((8, _SIGNED), (32, _UNSIGNED))  # Pillow swaps their signedness
        or (bits > 8 and is_compressed and tags.prefix == b"MM" and image.mode in ("I", "F"))
        or (bits > 8 and tags.get(Tag.PhotometricInterpretation) == _MIN_IS_WHITE)
        or tags.get(Tag.SamplesPerPixel, 1) > len(image.getbands())
        or _PREMULTIPLIED in tags.get(Tag.ExtraSamples, ())
        or tags.get(Tag.Orientation, 1) in range(2, 9)  # is turned
        or tags.get(_IMAGE_DEPTH, 1) != 1
        or Tag.SubIFDs in tags
        or (in_imagej and int(in_imagej[1]) > image.n_frames)
    )


def _is_exact_tiff(image: Any) -> bool:
    try:
        for number in range(image.n_frames):
            image.seek(number)
            if not _is_exact_tiff_page(image):
                return False
    except (SyntaxError, OSError):  # a later page has a layout that Pillow does not know
        return False
    finally:
        image.seek(0)
    return True


def what_pillow_drops(image: Any, file: IO[bytes]) -> str | None:
    """`file` is the image's, opened a second time."""
    match image.format:
        case "TIFF":
            is_cut = not _is_exact_tiff(image)
        case "PNG":
            is_cut = _is_deep_colour_png(file, 0)
        case "PPM":
            is_cut = (_pnm_maximum(image) or 0) >> _mode_bits(image) > 0
        case "SGI":
            is_cut = _read(file, 3, 1) != b"\1"
        case "JPEG2000":
            is_cut = any(size & 0x7F >= _mode_bits(image) for size in _jpeg2000_components(file))
        case "AVIF":
            is_cut = _is_deep_avif(file)
        case "DDS":
            is_cut = _is_deep_dds(image, file)
        case "FITS":
            is_cut = True  # turned over, and without its other units
        case "ICO" | "ICNS" if len(image.info["sizes"]) > 1:
            return "all the sizes of this icon as frames"
        case "ICO":
            is_cut = _is_deep_colour_png(file, int.from_bytes(_read(file, 18, 4), "little"))
        case _:
            is_cut = False
    return f"the samples of this {image.format} file exactly" if is_cut else None


def is_rescaled(image: Any, file: IO[bytes]) -> bool:
    """Whether Pillow stretches or shifts the values to fill its type, which loses none of them."""
    if image.format == "JPEG2000":
        return any(size != _mode_bits(image) - 1 for size in _jpeg2000_components(file))
    return image.format == "PPM" and _pnm_maximum(image) not in (None, 2 ** _mode_bits(image) - 1)
