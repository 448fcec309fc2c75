"""Keeps `Image.save` from emptying a target that is also among its `append_images`.

Pillow opens, and so empties, the target before it calls a plugin, and has no hook before that.
"""

import functools
import os
from typing import Any

from PIL import Image

from pil_lossless.atomic import is_same_file, replacing


def target_format(target: Any, format: str | None) -> str:
    """The format that `Image.save` was given, else the target's suffix, in upper case."""
    if format:
        return format.upper()
    name = target if isinstance(target, str | bytes | os.PathLike) else getattr(target, "name", "")
    return "" if isinstance(name, int) else os.path.splitext(os.fsdecode(name))[1][1:].upper()


def _endangers_frames(target: Any, format: str | None, keywords: dict[str, Any]) -> bool:
    if not isinstance(target, str | bytes | os.PathLike) or keywords.get("append"):
        return False
    if target_format(target, format) != "LPX" or not os.path.isfile(target):
        return False
    appended = keywords["append_images"]
    # What a generator will read cannot be known.
    return not isinstance(appended, list | tuple) or any(
        is_same_file(target, getattr(image, "filename", "")) for image in appended
    )


def guard_appended_images() -> None:
    """Such a save goes to a new file, which then takes the target's place. No other changes."""
    save = Image.Image.save

    @functools.wraps(save)
    def guarded(self: Image.Image, fp: Any, format: str | None = None, **params: Any) -> None:
        if params.get("append_images") is None or not _endangers_frames(fp, format, params):
            return save(self, fp, format, **params)
        with replacing(fp) as temporary:
            return save(self, temporary, "LPX", **params)

    Image.Image.save = guarded  # type: ignore[method-assign]
