"""Keeps `Image.save` from destroying a file that is still to be read.

Pillow opens, and so empties, the target before it calls a plugin, and has no hook before that.
"""

import functools
import io
import os
import warnings
from contextlib import suppress
from typing import Any

from PIL import Image

from pil_lossless.container.format.directory import has_remainder
from pil_lossless.container.read.byte_sources import release_file, seekable_source
from pil_lossless.plugin.depth import warn_of_lost_depth

_PATHS = str, bytes, os.PathLike


def warn_of_lost_source(path: str) -> None:
    with suppress(OSError), io.FileIO(path) as file:
        if has_remainder(seekable_source(file, read_small=True)):
            message = f"saving over {path} drops the source file that it keeps"
            warnings.warn(f"{message}; lpx convert can no longer give that back", stacklevel=3)


class _LateFile(io.BufferedWriter):
    """Empties its file at the first write, when all frames have been read and coded."""

    def write(self, data: Any) -> int:
        if not self.tell():
            release_file(self)
            self.truncate()
        return super().write(data)


def guard_save() -> None:
    save = Image.Image.save

    @functools.wraps(save)
    def guarded(self: Image.Image, fp: Any, format: str | None = None, **params: Any) -> None:
        name = fp if isinstance(fp, _PATHS) else getattr(fp, "name", None)
        path = os.fsdecode(name) if isinstance(name, _PATHS) else ""
        has_suffix = path.lower().endswith(".lpx")
        is_lpx = format.upper() == "LPX" if format else has_suffix
        if self.format == "LPX" and not is_lpx:
            warn_of_lost_depth(self)
        has_array = is_lpx and hasattr(params.get("append_images"), "shape")
        if has_array and params.get("save_all") is None:
            params["save_all"] = True  # or Pillow would ask whether the array is true
        if (has_suffix or (is_lpx and path)) and not params.get("append") and os.path.isfile(path):
            warn_of_lost_source(path)
            if is_lpx and name is fp:
                with _LateFile(io.FileIO(path, "r+")) as file:
                    return save(self, file, format, **params)
        release_file(fp)
        return save(self, fp, format, **params)

    Image.Image.save = guarded  # type: ignore[method-assign]
