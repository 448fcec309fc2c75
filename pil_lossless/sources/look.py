"""What a frame has besides its samples, so that Pillow shows it as its source meant."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from PIL import ExifTags, Image

from pil_lossless.aliases import Array
from pil_lossless.container.format.frame import Frame, Palette

#: `info["photometric"]` has TIFF's numbers. This one says that the lowest value is white.
MIN_IS_WHITE = 0
_BOTTOM_LEFT = 4  # the EXIF orientation of an image whose first row is at the bottom


@dataclass(frozen=True)
class Look:
    mode: str | None = None
    palette: Palette | None = None
    info: dict[Any, Any] = field(default_factory=dict)

    def frame(self, samples: Array) -> Frame:
        return Frame(samples, self.mode, self.palette, dict(self.info))


def palette_of_colours(colours: Array) -> Palette:
    """From rows of red, green and blue, of 8 or 16 bits."""
    high = colours >> 8 if colours.max() > 255 else colours
    return Palette("RGB", high[:256].astype(np.uint8).tobytes())


def palette_of_greys(levels: Array) -> Palette:
    return palette_of_colours(np.repeat(levels, 3).reshape(-1, 3))


def grey_palette(bits: int, *, is_inverted: bool = False) -> Palette:
    """Shows few or inverted grey levels rightly, with no change to the samples."""
    levels = np.arange(1 << bits) * 255 // ((1 << bits) - 1)
    return palette_of_greys(levels[::-1] if is_inverted else levels)


def bottom_up_info() -> dict[str, bytes]:
    exif = Image.Exif()
    exif[ExifTags.Base.Orientation] = _BOTTOM_LEFT
    return {"exif": exif.tobytes()}


def complex_info(parts: int) -> dict[str, bool]:
    return {"complex": True} if parts == 2 else {}
