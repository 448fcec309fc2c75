"""Encoding and decoding of NumPy arrays."""

import math
import operator
import os
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from pil_lossless.aliases import Array, Box, Size
from pil_lossless.arrays.lazy import LpxArray
from pil_lossless.container.format.axes import Stack
from pil_lossless.container.format.frame import Frame, check_array, check_samples
from pil_lossless.container.format.limits import check_whole_stack
from pil_lossless.container.read.byte_sources import FileSource, Readable, Source, source_of
from pil_lossless.container.read.decoding import decode_frame
from pil_lossless.container.read.latest_run import resume_latest_run
from pil_lossless.container.read.reader import LpxFile
from pil_lossless.container.write.settings import Settings, take_stack_option
from pil_lossless.container.write.writer import encode_picture, encode_stack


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
    if axes is None:
        check_samples(array)
        return b"".join(encode_picture(Frame(array), settings))
    check_array(array)
    return encode_stack(array, Stack.of(axes, array.shape), settings)


def decode(
    data: Readable, threads: int | None = None, frame: int | None = None, region: Box | None = None
) -> Array:
    """The samples of an .lpx file, given as bytes, a path or a binary file object.

    Without `frame`, a file that has axes comes back whole, and any other gives its first frame.
    With `region=(left, top, right, bottom)`, only the tiles that it touches are read.
    """
    with open_source(data) as source:
        file = LpxFile(source)
        if file.stack and frame is None:
            return _decode_stack(file, file.stack, threads, region)
        stored = file.frame(0 if frame is None else operator.index(frame))
        box = None if region is None else _checked_region(region, *stored.header.grid[:2])
        if file.frame_count > 1 and region is None:
            resume_latest_run(file, stored)
        return decode_frame(file, stored, threads=threads, region=box).samples


def _decode_stack(file: LpxFile, stack: Stack, threads: int | None, region: Box | None) -> Array:
    height, width, *channels = stack.frame_shape
    whole = 0, 0, width, height
    left, top, right, bottom = _checked_region(whole if region is None else region, width, height)
    file.check_length()
    samples = math.prod([stack.frame_count, bottom - top, right - left, *channels])
    check_whole_stack(samples, file.source.size)
    for slab in range(len(file.codings)):
        if fault := file.slab(slab).fault:
            raise fault
    key = {"y": slice(top, bottom), "x": slice(left, right)}
    return LpxArray(file, threads)[tuple(key.get(axis, slice(None)) for axis in stack.axes)]


@contextmanager
def open_source(data: Any) -> Iterator[Source]:
    if isinstance(data, str | os.PathLike):
        with open(data, "rb") as file:
            yield FileSource(file)
    else:
        yield source_of(data)


def _checked_region(region: Any, width: int, height: int) -> Box:
    problem = ValueError(
        "region must be integers (left, top, right, bottom) that enclose at least one pixel of "
        f"the {width} x {height} image, not {region!r}"
    )
    try:
        left, top, right, bottom = map(operator.index, region)
    except (TypeError, ValueError):
        raise problem from None
    if not (0 <= left < right <= width and 0 <= top < bottom <= height):
        raise problem
    return left, top, right, bottom
