"""What a frame's `info` says of its samples. Any program may have written it, so it is checked."""

import math
import warnings
from collections.abc import Mapping
from contextlib import suppress
from numbers import Real
from typing import Any

import numpy as np
from PIL import ExifTags, Image

from pil_lossless.aliases import Array

_GDAL_NODATA = 42113


def numbers(info: Mapping[Any, Any], key: str) -> tuple[float, ...]:
    """The entry's numbers, or none unless it holds only finite ones."""
    entry = info.get(key)
    items: Any = entry if isinstance(entry, tuple | list) else [entry]
    with suppress(OverflowError):
        if all(isinstance(item, Real) and math.isfinite(item) for item in items):
            return tuple(map(float, items))
    return ()


def _exif_tag(info: Mapping[Any, Any], tag: int) -> Any:
    if isinstance(info.get("exif"), Mapping):
        return info["exif"].get(tag)
    holder = Image.Image()  # Pillow also looks into XMP and PNG's texts
    holder.info = dict(info)
    with suppress(Exception), warnings.catch_warnings(action="ignore"):  # damage raises many kinds
        return holder.getexif().get(tag)
    return None


class Meaning:
    def __init__(self, info: Mapping[Any, Any]) -> None:
        rescale, window = numbers(info, "rescale"), numbers(info, "window")
        self.slope, self.intercept = rescale if len(rescale) == 2 and rescale[0] else (1.0, 0.0)
        self.window = (window[0], window[1]) if len(window) == 2 and window[1] > 0 else None
        maxval = numbers(info, "maxval")
        self.maxval = maxval[0] if len(maxval) == 1 and maxval[0] > 0 else None
        self.is_inverted = numbers(info, "photometric") == (0,)
        self.is_complex = info.get("complex") is True
        orientation = _exif_tag(info, ExifTags.Base.Orientation)
        self.orientation = int(orientation) if orientation in range(1, 9) else 1
        self.nodata: float | None = None
        with suppress(TypeError, ValueError, OverflowError):
            stated = info.get("nodata", info.get("blank"))
            self.nodata = float(_exif_tag(info, _GDAL_NODATA) if stated is None else stated)

    @property
    def is_rescaled(self) -> bool:
        return (self.slope, self.intercept) != (1, 0)

    def is_missing(self, samples: Array) -> Array:
        missing = np.ma.getmaskarray(samples)
        if self.nodata is None:
            return missing
        # The no-data value was written as text, so it is rounded as the samples were.
        nodata = samples.dtype.type(self.nodata) if samples.dtype.kind == "f" else self.nodata
        return missing | (np.asarray(samples) == nodata)

    def values(self, samples: Array) -> Array:
        """The physical values as floats: rescaled, and the magnitudes of complex samples."""
        samples = np.asarray(samples)
        values = (np.abs(samples) if samples.dtype.kind == "c" else samples).astype(np.float64)
        return values * self.slope + self.intercept if self.is_rescaled else values
