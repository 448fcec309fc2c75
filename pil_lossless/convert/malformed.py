"""Finds the entries of `info` that are not what Pillow means by their names.

An .lpx keeps any value under any name, but no other format's writer can take such an entry.
"""

import dataclasses
from typing import Any

from PIL import Image

from pil_lossless.container.format.frame import Frame
from pil_lossless.rendering.meaning import numbers

_MOST_PNG_FRACTION = (2**32 - 1) // 100_000
#: How many numbers each entry has, and the highest that the fields of the formats hold.
_NUMBERS = {
    "dpi": (2, 10**8),
    "gamma": (1, _MOST_PNG_FRACTION),
    "chromaticity": (8, _MOST_PNG_FRACTION),
    "srgb": (1, 255),
    "duration": (1, 2**31 - 1),
    "loop": (1, 2**31 - 1),
}


def _is_exif(data: Any) -> bool:
    try:
        (exif := Image.Exif()).load(data)
        dict(exif)
    except Exception:  # damage raises many kinds
        return False
    return True


def malformed_keys(metadata: dict[Any, Any]) -> set[str]:
    keys = set() if "exif" not in metadata or _is_exif(metadata["exif"]) else {"exif"}
    for key, (count, highest) in _NUMBERS.items():
        values = numbers(metadata, key)
        is_valid = len(values) == count and all(0 <= value <= highest for value in values)
        if metadata.get(key) is not None and not is_valid:
            keys.add(key)
    return keys


def without_malformed(frame: Frame) -> Frame:
    keys = malformed_keys(frame.metadata)
    metadata = {key: value for key, value in frame.metadata.items() if key not in keys}
    return dataclasses.replace(frame, metadata=metadata)
