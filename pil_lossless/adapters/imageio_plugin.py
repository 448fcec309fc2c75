"""The plugin "lpx" of imageio, which `import_hook.py` registers.

Samples go to and from the file as they are. What only Pillow can do, such as expanding a palette
or changing the mode, is left to imageio's own Pillow plugin.
"""

import io
from collections.abc import Iterator
from functools import cached_property
from itertools import chain
from typing import Any, BinaryIO

import numpy as np
from imageio.core.request import URI_BYTES, InitializationError, IOMode, Request
from imageio.core.v3_plugin_api import ImageProperties, PluginV3
from imageio.plugins.pillow import PillowPlugin

import pil_lossless
from pil_lossless.aliases import Array
from pil_lossless.container.format.axes import AXIS_LETTERS
from pil_lossless.container.format.chunks import SIGNATURE, looks_like_lpx
from pil_lossless.container.read.byte_sources import open_source
from pil_lossless.container.read.decoding import decode_frame
from pil_lossless.container.read.reader import LpxFile, StoredFrame
from pil_lossless.errors import LpxError
from pil_lossless.plugin.metadata import METADATA_KEYWORDS
from pil_lossless.plugin.saving import options_among_foreign
from pil_lossless.rendering.meaning import Meaning

#: By the number of axes that count the frames.
_COUNTING_AXES = ("", "z", "tz", "tcz")
_MOST_COLOURS = 4


def _open_if_ours(request: Request) -> BinaryIO | None:
    """Any other file is left as it was found."""
    file = request.get_file()
    if getattr(file, "seekable", bool)():
        position = file.tell()
        file.seek(0)  # as Pillow does
        is_ours = looks_like_lpx(file.read(len(SIGNATURE)))
        file.seek(0 if is_ours else position)
        return file if is_ours else None
    prefix = file.peek(len(SIGNATURE)) if hasattr(file, "peek") else b""
    return (
        io.BytesIO(file.read()) if request.extension == ".lpx" or looks_like_lpx(prefix) else None
    )


def _upright(samples: Array, orientation: int) -> Array:
    samples = samples.swapaxes(0, 1) if orientation >= 5 else samples
    down, across = (-1 if orientation in some else 1 for some in ((3, 4, 7, 8), (2, 3, 6, 7)))
    return samples[::down, ::across]


class LpxReader(PluginV3):
    def __init__(self, request: Request, data: BinaryIO) -> None:
        super().__init__(request)
        self._data, self._file = data, LpxFile(open_source(data))
        #: Version 2 of the API asks for one image (i) or volume (v), or for several (I, V).
        self._wanted = request.mode.image_mode

    @cached_property
    def _pillow(self) -> PillowPlugin:
        """It gets a request of its own, so that it cannot close the file."""
        return PillowPlugin(Request(self._data, "r"))

    def _frame(self, index: int) -> StoredFrame:
        if not 0 <= index < self._file.frame_count:
            raise EOFError(f"index must be from 0 to {self._file.frame_count - 1}, not {index}")
        return self._file.frame(index)

    def _read_frame(self, index: int, **keywords: Any) -> Array:
        frame = self._frame(index)
        changes = {key for key, value in keywords.items() if value} - {"writeable_output"}
        if frame.header.mode == "P" or changes - {"rotate", "exifrotate"}:
            return self._pillow.read(index=index, **keywords)
        samples = decode_frame(self._file, frame).samples
        return _upright(samples, Meaning(frame.metadata).orientation) if changes else samples

    def _read_whole(self, **keywords: Any) -> Array:
        stack = self._file.stack
        if stack and not any(keywords.values()) and self._frame(0).header.mode != "P":
            self._data.seek(0)
            return pil_lossless.decode(self._data)
        frames = self._read_frames(**keywords)
        return frames.reshape(*(stack.counts if stack else [-1]), *frames.shape[1:])

    def _read_frames(self, **keywords: Any) -> Array:
        return np.stack([self._read_frame(n, **keywords) for n in range(self._file.frame_count)])

    def _means_whole(self, index: Any) -> bool:
        """Version 2 always passes 0. As with its other formats, an animation gives one frame."""
        if self._wanted == "v" and index == 0:
            return bool(self._file.stack) or self._file.frame_count > 1
        if self._wanted == "i" and index == 0:
            return bool(self._file.stack) and "duration" not in self._frame(0).metadata
        return bool(self._file.stack) and index is None

    def read(self, *, index: Any = None, **keywords: Any) -> Array:
        """Without `index`, a file that has axes comes back whole. `index=...` stacks the frames."""
        if self._means_whole(index):
            return self._read_whole(**keywords)
        if index is ...:
            return self._read_frames(**keywords)
        return self._read_frame(index or 0, **keywords)

    def iter(self, **keywords: Any) -> Iterator[Array]:
        if self._wanted == "V":
            whole, stack = self._read_whole(**keywords), self._file.stack
            yield from whole if stack and len(stack.counts) > 1 else [whole]
        else:
            yield from (self._read_frame(n, **keywords) for n in range(self._file.frame_count))

    def properties(self, index: Any = None) -> ImageProperties:
        frame, stack = self._frame(0 if index is ... else index or 0), self._file.stack
        shape = frame.header.shape
        if frame.header.mode == "P":
            shape = (*shape[:2], len(frame.palette.mode) if frame.palette else 3)
        if index is ...:
            count = self._file.frame_count
            return ImageProperties((count, *shape), frame.header.dtype, count, is_batch=True)
        if stack and index is None:
            shape = stack.shape if shape == stack.frame_shape else (*stack.counts, *shape)
        return ImageProperties(shape, frame.header.dtype)

    def metadata(self, index: Any = None, exclude_applied: bool = True) -> dict[str, Any]:
        number = 0 if index is ... else index or 0
        frame = self._frame(number)
        try:
            found = self._pillow.metadata(number, exclude_applied)
        except LpxError:  # Pillow has no mode for these samples
            size = frame.header.shape[1::-1]
            found = frame.info | {"mode": None, "shape": size}
        return found | ({"axes": self._file.stack.axes} if self._file.stack else {})


class LpxWriter(PluginV3):
    """Gathers what is written, and saves it when it is closed."""

    def __init__(self, request: Request) -> None:
        super().__init__(request)
        self._batches: list[Array] = []  # the first axis of each counts its images or volumes
        self._keywords: dict[str, Any] = {}
        self._is_single = self._has_channels = False
        self._pillow: Any = None

    def write(self, ndimage: Any, *, is_batch: bool | None = None, **keywords: Any) -> bytes | None:
        """It takes the keywords of `Image.save`, and `axes=` in place of the guessed ones."""
        keywords["mode"] = keywords.pop("pilmode", None) or keywords.get("mode")
        is_ours = (keywords.get("format") or "LPX").upper() == "LPX"
        if self._pillow or keywords["mode"] or "bits" in keywords or not is_ours:
            self._pillow = self._pillow or PillowPlugin(self.request)
            return self._pillow.write(ndimage, is_batch=is_batch, **keywords)
        if fps := keywords.pop("fps", None):
            keywords["duration"] = 1000 / fps
        self._keywords |= {k: v for k, v in keywords.items() if k not in ("mode", "format")}
        if isinstance(ndimage, list | tuple) and ndimage and np.ndim(ndimage[0]) > 1:
            for item in ndimage:
                self._add(np.array(item), False)
            self._is_single = False
        else:
            self._add(np.array(ndimage), is_batch)
        if self.request._uri_type != URI_BYTES:
            return None
        self.close()
        return self.request.get_result()

    def _add(self, array: Array, is_batch: bool | None) -> None:
        is_volume = self.request.mode.image_mode in "vV"
        plain_axes = 2 + bool(is_batch) + is_volume
        has_few = array.ndim > plain_axes and array.shape[-1] <= _MOST_COLOURS
        self._has_channels = has_few or (is_batch is False and array.ndim == plain_axes + 1 == 3)
        is_batch = is_batch or (is_batch is None and array.ndim > plain_axes + has_few)
        self._is_single = not (is_batch or self._batches)
        self._batches.append(array if is_batch else array[None])

    def _axes(self, ndim: int) -> str | None:
        within = "yxc" if self._has_channels else "yx"
        count = ndim - len(within)
        if ndim > len(AXIS_LETTERS):
            raise ValueError(f"a file has at most {len(AXIS_LETTERS)} axes, and the array {ndim}")
        if count == 1 and "duration" in self._keywords:
            return "t" + within
        return _COUNTING_AXES[count] + within if count > 0 else None

    def _save(self, batches: list[Array]) -> None:
        keywords = options_among_foreign(self._keywords)
        keywords |= {k: v for k, v in self._keywords.items() if k in METADATA_KEYWORDS}
        if len({(batch.shape[1:], batch.dtype) for batch in batches}) > 1:
            array, *keywords["append_images"] = chain.from_iterable(batches)
        else:
            array = np.concatenate(batches, dtype=batches[0].dtype) if batches[1:] else batches[0]
            array = array[0] if self._is_single else array
            keywords.setdefault("axes", self._axes(array.ndim))
        pil_lossless.save(array, self.request.get_local_filename(), **keywords)

    def close(self) -> None:
        batches, self._batches = self._batches, []
        try:
            if self._pillow:
                self._pillow.close()
            elif batches:
                self._save(batches)
        finally:
            self.request.finish()


def open_request(request: Request) -> PluginV3:
    if request.mode.io_mode == IOMode.write:
        if (request.extension or request.format_hint or "").lower() != ".lpx":
            raise InitializationError("the name does not end in .lpx")
        return LpxWriter(request)
    if data := _open_if_ours(request):
        return LpxReader(request, data)
    # It is next in line, but imageio would open the source again, which a pipe does not allow.
    return PillowPlugin(request)
