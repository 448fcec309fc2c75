"""Encoding and decoding of NumPy arrays."""

import math
import operator
from contextlib import suppress
from typing import Any

from pil_lossless.aliases import Array, Box, Size
from pil_lossless.arrays.lazy import LpxArray
from pil_lossless.container.format.axes import Stack
from pil_lossless.container.format.frame import Frame, check_array
from pil_lossless.container.format.limits import check_whole_stack
from pil_lossless.container.read.byte_sources import Readable, open_source
from pil_lossless.container.read.cache import CursorCache
from pil_lossless.container.read.decoding import decode_frame
from pil_lossless.container.read.reader import LpxFile
from pil_lossless.container.write.settings import Settings, take_stack_option
from pil_lossless.container.write.writer import encode_file, encode_stack

# A loop over `decode(path, frame=n)` opens the file anew each time, yet decodes each frame once.
_cache = CursorCache(is_shared=True)


def encode(
    array: Array,
    method: str | None = None,
    threads: int | None = None,
    tile: int | Size | None = None,
    **options: Any,
) -> bytes:
    """The .lpx file of a `(height, width)` or `(height, width, channels)` array, or of a stack.

    `axes=`, such as "zyx" or "tyxc", makes the array a stack, and `keyframes=` is the most frames
    from one keyframe to the next. `tile` is a side or `(width, height)`. Other keywords are the
    method's own options.
    """
    axes = take_stack_option("axes", method, options)
    settings = Settings.parse(method, threads, tile, **options)
    check_array(array)
    if axes is None:
        return encode_file([Frame(array)], settings)
    return encode_stack(array, Stack.of(axes, array.shape), settings)


def decode(
    data: Readable, threads: int | None = None, frame: int | None = None, region: Box | None = None
) -> Array:
    """The samples of an .lpx file, given as bytes, a path, a URL or a binary file object.

    Without `frame`, a file that has axes comes back whole, and any other gives its first frame.
    With `region=(left, top, right, bottom)`, only the tiles that it touches are read.
    """
    with open_source(data) as source:
        file = LpxFile(source)
        file.cache = _cache
        if file.stack and frame is None:
            return _decode_stack(file, file.stack, threads, region)
        stored = file.frame(0 if frame is None else operator.index(frame))
        box = None if region is None else _checked_region(region, *stored.header.grid[:2])
        return decode_frame(file, stored, threads=threads, region=box).samples


def _decode_stack(file: LpxFile, stack: Stack, threads: int | None, region: Box | None) -> Array:
    height, width, *channels = stack.frame_shape
    whole = 0, 0, width, height
    left, top, right, bottom = _checked_region(whole if region is None else region, width, height)
    file.check_length()
    samples = math.prod([stack.frame_count, bottom - top, right - left, *channels])
    check_whole_stack(samples, file.source.size)
    key = {"y": slice(top, bottom), "x": slice(left, right)}
    array = LpxArray(file, threads)[tuple(key.get(axis, slice(None)) for axis in stack.axes)]
    for slab in range(len(file.codings)):
        file.problems_of(file.slab(slab))
    return array


def _checked_region(region: Any, width: int, height: int) -> Box:
    with suppress(TypeError, ValueError):
        left, top, right, bottom = map(operator.index, region)
        if 0 <= left < right <= width and 0 <= top < bottom <= height:
            return left, top, right, bottom
    raise ValueError(
        "region must be integers (left, top, right, bottom) that enclose at least one pixel of "
        f"the {width} x {height} image, not {region!r}"
    )
