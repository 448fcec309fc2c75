"""Keeps `Image.save` from destroying a file that is still to be read.

Pillow opens, and so empties, the target before it calls a plugin, and has no hook before that.
"""

import functools
import os
import warnings
from contextlib import closing, suppress
from typing import IO, Any

from PIL import Image

from pil_lossless.aliases import Buffer
from pil_lossless.container.read.byte_sources import open_source, release_file

_PATHS = str, bytes, os.PathLike


def target_format(target: Any, format: str | None) -> str:
    """The format that `Image.save` was given, else the target's suffix, in upper case."""
    if format:
        return format.upper()
    name = target if isinstance(target, _PATHS) else getattr(target, "name", "")
    return "" if isinstance(name, int) else os.path.splitext(os.fsdecode(name))[1][1:].upper()


def warn_of_lost_source(path: Any) -> None:
    if os.path.isfile(path):
        from pil_lossless.container.read.reader import LpxFile

        count = 0
        with suppress(OSError), open_source(os.fsdecode(path)) as source:
            count = LpxFile(source, salvage=True).remainder_count
        if count:
            message = f"saving over {os.fsdecode(path)} drops the source file that it keeps"
            warnings.warn(f"{message}; lpx convert can no longer give that back", stacklevel=3)


class _LateFile:
    """Opens its path at the first write, when all frames have been read and coded."""

    def __init__(self, path: Any) -> None:
        self.name = os.fspath(path)
        self._file: IO[bytes] | None = None

    def write(self, data: Buffer) -> int:
        if self._file is None:
            warn_of_lost_source(self.name)
            release_file(self.name)
            self._file = open(self.name, "wb")  # noqa: SIM115
        return self._file.write(data)

    def close(self) -> None:
        if self._file:
            self._file.close()


def guard_save() -> None:
    save = Image.Image.save

    @functools.wraps(save)
    def guarded(self: Image.Image, fp: Any, format: str | None = None, **params: Any) -> None:
        if hasattr(params.get("append_images"), "shape") and target_format(fp, format) == "LPX":
            params.setdefault("save_all", True)  # or Pillow would ask whether the array is true
        is_replaced = isinstance(fp, _PATHS) and not params.get("append") and os.path.isfile(fp)
        if is_replaced and target_format(fp, format) == "LPX":
            with closing(_LateFile(fp)) as file:
                return save(self, file, format, **params)  # type: ignore[arg-type]
        release_file(fp)
        return save(self, fp, format, **params)

    Image.Image.save = guarded  # type: ignore[method-assign]
