"""Takes one frame from anything that `render` accepts, and goes through its rows."""

import dataclasses
import io
import math
import os
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
from PIL import Image, UnidentifiedImageError

from pil_lossless.adapters.chunked_arrays import named_axes
from pil_lossless.aliases import Array, Buffer
from pil_lossless.arrays.bands import bands
from pil_lossless.arrays.lazy import LpxArray
from pil_lossless.arrays.rows import read_frame
from pil_lossless.container.format.axes import Stack
from pil_lossless.container.format.chunks import SIGNATURE, looks_like_lpx
from pil_lossless.container.format.frame import Frame
from pil_lossless.container.format.limits import check_pixels
from pil_lossless.container.read.byte_sources import open_source
from pil_lossless.container.read.reader import LpxFile
from pil_lossless.plugin.image_file import LpxImageFile
from pil_lossless.plugin.modes import palette_of

_BAND_SAMPLES = 1 << 20


def small_bands(frame: Frame) -> Iterator[Array]:
    """From top to bottom, as `(rows, width, channels)`, and small enough to copy as floats."""
    width = frame.samples.shape[1]
    rows = max(1, _BAND_SAMPLES // (width * frame.channels))
    return (band.reshape(-1, width, frame.channels) for band in bands(frame.samples, rows))


def _check_number(number: int, count: int, advice: str = "") -> None:
    if not 0 <= number < count:
        raise ValueError(f"frame must be from 0 to {count - 1}, not {number}{advice}")


def _of_file(file: LpxFile, number: int) -> Frame:
    frame = read_frame(file, file.frame(number))
    if not isinstance(frame.samples, np.ndarray):  # the picture is held, though the frame never is
        check_pixels(frame.samples.shape[1], frame.samples.shape[0], 1)
    return frame


def _of_array(array: Any, number: int) -> Frame:
    """Unless its axes have names, a third has the channels, and any before count the frames."""
    if axes := named_axes(array):
        stack = Stack.of(axes, array.shape)
        _check_number(number, stack.frame_count)
        places = dict(zip(stack.counting_axes, np.unravel_index(number, stack.counts), strict=True))
        frame = np.asarray(array[tuple(places.get(n, slice(None)) for n in range(len(axes)))])
        return _of_array(frame.transpose(np.argsort(np.argsort(stack.frame_axes))), 0)
    if not isinstance(getattr(array, "dtype", None), np.dtype):
        array = np.asarray(array)
    if array.dtype.kind not in "buifc":
        raise TypeError(f"cannot render samples of {array.dtype}")
    if array.ndim < 2 or array.size == 0:
        raise ValueError(f"an array of shape {array.shape} is no image")
    counts = array.shape[:-3]
    advice = "; the last of three axes has the channels, so pass a volume's slice: array[n]"
    _check_number(number, math.prod(counts), advice * (array.ndim == 3))
    return Frame(np.asanyarray(array[np.unravel_index(number, counts)] if counts else array))


def _of_image(image: Image.Image) -> Frame:
    if not (image.width and image.height):
        raise ValueError("cannot render an empty image")
    pixels = np.asarray(image)
    stored = image._stored_samples(pixels) if isinstance(image, LpxImageFile) else None
    samples = pixels if stored is None else stored
    with warnings.catch_warnings(action="ignore"):  # of tags that Pillow finds odd
        exif = dict(image.getexif())
    return Frame(samples, image.mode, palette_of(image), image.info | {"exif": exif})


def _after_seeking(image: Image.Image, number: int) -> Frame:
    _check_number(number, getattr(image, "n_frames", 1))
    image.seek(getattr(image, "_min_frame", 0) + number)
    return _of_image(image)


def _of_callers_image(image: Image.Image, number: int) -> Frame:
    """Seeking, and even counting the frames, would forget what the caller has changed."""
    current = image.tell()
    is_current = current == getattr(image, "_min_frame", 0) + number
    if isinstance(image, LpxImageFile) and image._file and (image.tile or not is_current):
        frame = _of_file(image._file, number)  # Pillow could not load every type of sample
        return dataclasses.replace(frame, metadata=image.info) if is_current else frame
    if is_current:
        return _of_image(image)
    if vars(image).get("is_animated") is not False and (file := getattr(image, "_fp", None)):
        position = file.tell()
        try:
            return _after_seeking(Image.open(file), number)
        finally:
            file.seek(position)
    kept = image.copy()  # for formats that no longer have their file
    try:
        return _after_seeking(image, number)
    finally:
        if image.tell() != current:
            image.seek(current)
            image.load()
            image.im, image._mode, image._size = kept.im, kept.mode, kept.size
            image.palette, image.info = kept.palette, kept.info


def _open_with_pillow(data: Buffer) -> Image.Image:
    try:
        return Image.open(io.BytesIO(data))
    except UnidentifiedImageError:
        message = "neither an .lpx nor an image that Pillow reads; try lpx convert on a local copy"
        raise UnidentifiedImageError(message) from None


@contextmanager
def open_frame(source: Any, number: int) -> Iterator[Frame]:
    if isinstance(source, Image.Image):
        yield _of_callers_image(source, number)
    elif isinstance(source, LpxArray):
        _check_number(number, len(source._frames))
        yield _of_file(source._file, int(source._frames[number]))
    elif hasattr(source, "__array__"):
        yield _of_array(source, number)
    elif isinstance(source, str | os.PathLike | Buffer) or hasattr(source, "read"):
        with open_source(source) as data:
            if looks_like_lpx(bytes(data.read(0, len(SIGNATURE)))):
                yield _of_file(LpxFile(data), number)
            else:
                with _open_with_pillow(data.read(0, data.size)) as image:
                    yield _after_seeking(image, number)
    else:
        raise TypeError(f"expected a file, an image or an array, not {type(source).__name__}")
