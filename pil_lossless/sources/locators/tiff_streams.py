"""Decides which compressed segments of a TIFF page can be made again, and how."""

from typing import Any

import numpy as np

from pil_lossless.sources.compression import Compression, Scheme, guess_deflate
from pil_lossless.sources.locators.tiff_image import DEFLATE, TiffImage
from pil_lossless.sources.steps import Field, InSlot

_SCHEMES = {
    **dict.fromkeys(DEFLATE, Scheme.ZLIB),
    **dict.fromkeys((2, 3, 4), Scheme.FAX),
    **{5: Scheme.LZW, 32773: Scheme.PACKBITS, 34925: Scheme.XZ},
    **dict.fromkeys((34926, 50000), Scheme.ZSTANDARD),
}
_STRIP_TAGS, _TILE_TAGS, _T4_OPTIONS = (273, 279), (324, 325), 292
_FIELD_WIDTHS = {3: 2, 4: 4, 16: 8}  # by the tag's type
_ZSTANDARD_LEVEL = 9
_FAX_END_BYTES = 16  # codes that end a page, which encoders may write or not


def is_lossless(page: Any) -> bool:
    """Whether its compression is one that restoring can do."""
    return page.compression in _SCHEMES


def _most_bytes(image: TiffImage) -> int:
    """What a segment can take when it is compressed again."""
    growth = 8 if _SCHEMES[image.page.compression] == Scheme.FAX else 1.5
    return int(growth * image.full_bytes) + 128


def pointer_fields(image: TiffImage) -> tuple[Field, Field] | None:
    """Those of the first segment's offset and length; None if new values might not fit."""
    page, file, fields = image.page, image.file, []
    # At worst all new streams go after the file's end. They are about as long as the old, and
    # the limit of a small field gets a wide margin.
    most_offset = 2 * file.size + min(16 * file.size, 1 << 20)
    for code, values, most in zip(
        _TILE_TAGS if _TILE_TAGS[0] in page.tags else _STRIP_TAGS,
        (image.offsets, image.lengths),
        (most_offset, _most_bytes(image)),
        strict=True,
    ):
        tag = page.tags.get(code)
        if tag is None or not (width := _FIELD_WIDTHS.get(tag.dtype)) or most >> 8 * width:
            return None
        stored = file.peek(tag.valueoffset, width * tag.count)
        if stored != np.array(values, f"{page.parent.byteorder}u{width}").tobytes():
            return None
        fields.append(Field(tag.valueoffset, width))
    return fields[0], fields[1]


def slot_of(image: TiffImage, segment: int, fields: tuple[Field, Field]) -> InSlot:
    offset, length = (Field(f.position + segment * f.width, f.width) for f in fields)
    return InSlot(image.lengths[segment], offset, length, image.page.parent.byteorder == ">")


class Compressions:
    """Finding deflate's settings is slow, and a file has the same throughout."""

    def __init__(self) -> None:
        self._deflate: Compression | None = None

    def of(self, image: TiffImage, data: bytes) -> Compression:
        """Given one of the page's segments."""
        page = image.page
        scheme, is_reversed = _SCHEMES[page.compression], int(page.fillorder == 2)
        options: tuple[int, ...] = ()
        if scheme == Scheme.ZLIB:
            self._deflate = self._deflate or guess_deflate(scheme, data, try_libdeflate=True)
            options = self._deflate.options[1:]
        elif scheme == Scheme.PACKBITS:
            options = (image.line_bytes,)
        elif scheme == Scheme.ZSTANDARD:
            options = (_ZSTANDARD_LEVEL,)
        elif scheme == Scheme.FAX:
            t4_options = int(page.tags.valueof(_T4_OPTIONS, 0)) % 8
            options = int(page.compression), page.tilewidth or page.imagewidth, t4_options
        return Compression(scheme, (is_reversed, *options))


def content_of(
    image: TiffImage, segment: int, data: bytes, compression: Compression
) -> bytes | None:
    """None if the segment is in any way irregular, so that its bytes had better stay."""
    needed = image.needed_bytes(segment)
    if compression.scheme != Scheme.FAX:
        content = compression.expand(data, image.full_bytes)
        return content if content and len(content) >= needed else None
    # A fax decoder passes over errors and stops at its last row, so only a trial tells.
    content = compression.expand(data, needed)
    try:
        is_alike = content and len(data) <= len(compression.compress(content)) + _FAX_END_BYTES
    except OSError:
        return None
    return content if is_alike else None
