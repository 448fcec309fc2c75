"""BMP without compression. Pillow reads the header, and the frame is what it would give."""

import io

import numpy as np
from PIL.BmpImagePlugin import BmpImageFile

from pil_lossless.sources.layout import Layout
from pil_lossless.sources.located import Located
from pil_lossless.sources.look import Look, palette_of_colours
from pil_lossless.sources.raster import PlainSource, Raster
from pil_lossless.sources.source_file import SourceFile

_MOST_HEADER_BYTES = 1 << 19  # with the largest palette
_FILE_HEADER_BYTES, _CORE_HEADER_BYTES = 14, 12
_ALIGNMENT = 4
_SHORT_MASKS = {"BGR;15": (0x7C00, 0x3E0, 0x1F), "BGR;16": (0xF800, 0x7E0, 0x1F)}


class _Bmp(PlainSource):
    format = "BMP"


def _indexed_look(image: BmpImageFile, head: bytes, bits: int, end: int) -> Look:
    if (image.mode, bits) in (("1", 1), ("L", 8)):
        return Look(image.mode, info=image.info)
    start = _FILE_HEADER_BYTES + head[_FILE_HEADER_BYTES]
    entry = 3 if head[_FILE_HEADER_BYTES] == _CORE_HEADER_BYTES else 4
    count = min((end - start) // entry, 1 << bits)
    entries = np.frombuffer(head, np.uint8, count * entry, start).reshape(count, entry)
    return Look("P", palette_of_colours(entries[:, 2::-1]), image.info)


def locate(file: SourceFile) -> Located | None:
    head = file.peek(0, _MOST_HEADER_BYTES)
    image = BmpImageFile(stream := io.BytesIO(head))
    decoder, _, offset, arguments = image.tile[0]
    if decoder != "raw":
        return None
    assert isinstance(arguments, tuple)
    raw_mode, _, direction = arguments
    bits = head[24 if head[_FILE_HEADER_BYTES] == _CORE_HEADER_BYTES else 28]
    masks: tuple[int, ...] = ()
    if bits <= 8:
        look = _indexed_look(image, head, bits, stream.tell())
    else:
        look = Look(image.mode, info=image.info)
        masks = _SHORT_MASKS.get(raw_mode) or tuple(
            255 << 8 * raw_mode.index(c) for c in image.mode
        )
    dtype = np.dtype(bool if look.mode == "1" else np.uint8)
    shape = 1, image.height, image.width, len(masks) or 1
    layout = Layout(bits, alignment=_ALIGNMENT, masks=masks)
    located = _Bmp(file)
    located.add(Raster(file, offset, shape, dtype, layout, is_bottom_up=direction < 0), look)
    return located
