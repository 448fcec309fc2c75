"""Saving Pillow images: through `Image.save`, and atomically through `pil_lossless.save`."""

import os
import warnings
from collections.abc import Iterable, Iterator, Mapping
from contextlib import ExitStack
from itertools import chain
from typing import IO, Any

import numpy as np
from PIL import Image

from pil_lossless.aliases import Array
from pil_lossless.atomic import is_same_file, replacing
from pil_lossless.codecs import registry
from pil_lossless.codecs.base import canonical
from pil_lossless.container.format.axes import Stack
from pil_lossless.container.format.frame import Frame, all_alike, check_array, check_samples
from pil_lossless.container.read.byte_sources import FileSource
from pil_lossless.container.write.settings import Settings, take_stack_option
from pil_lossless.container.write.writer import (
    encode_picture,
    frames_of_stack,
    write_all,
    write_file,
)
from pil_lossless.plugin.depth import deepest_samples
from pil_lossless.plugin.metadata import METADATA_KEYWORDS, frame_metadata
from pil_lossless.plugin.modes import palette_of, samples_of

_FILE_KEYWORDS = ("save_all", "append_images", "append", *METADATA_KEYWORDS)
_KNOWN_KEYWORDS = {*registry.COMMON_OPTIONS, *_FILE_KEYWORDS}
_LIKENESS = 0.8


def _frame_of(image: Image.Image | Array, keywords: Mapping[str, Any], number: int) -> Frame:
    if not isinstance(image, Image.Image):
        check_samples(image)
        # A generator may fill the same array again while this frame waits for the next ones.
        is_borrowed = not isinstance(keywords.get("append_images") or (), list | tuple)
        return Frame(
            image.copy() if is_borrowed else image,
            None,
            None,
            frame_metadata(None, keywords, number),
        )
    image.load()
    metadata = frame_metadata(image, keywords, number)
    samples = deepest_samples(image, samples_of(image.im))
    mode = image.mode if samples.itemsize < 8 else None
    return Frame(samples, mode, palette_of(image), metadata)


def _each_frame(image: Image.Image | Array) -> Iterator[Image.Image | Array]:
    """Leaves the image on the frame that it was on."""
    if not isinstance(image, Image.Image) or getattr(image, "n_frames", 1) == 1:
        yield image
        return
    current, first = image.tell(), getattr(image, "_min_frame", 0)
    try:
        for number in range(image.n_frames):  # type: ignore[attr-defined]
            image.seek(first + number)
            yield image
    finally:
        image.seek(current)


def frames_of(
    image: Image.Image | Array, keywords: Mapping[str, Any], *, save_all: bool
) -> Iterator[Frame]:
    sources = chain([image], keywords.get("append_images") or ())
    frames = chain.from_iterable(map(_each_frame, sources)) if save_all else [image]
    for number, frame in enumerate(frames):
        yield _frame_of(frame, keywords, number)


def _content(
    image: Image.Image | Array, keywords: Mapping[str, Any], axes: Any, save_all: bool
) -> tuple[Iterable[Frame], Stack | None, bool]:
    """The frames, their stack, and whether that is open-ended."""
    if axes is None:
        return frames_of(image, keywords, save_all=save_all), None, False
    if not isinstance(image, Image.Image) and not (save_all and keywords.get("append_images")):
        check_array(image)
        stack = Stack.of(axes, image.shape)
        slices = enumerate(frames_of_stack(image, stack))
        return (
            (Frame(s, metadata=frame_metadata(None, keywords, n)) for n, s in slices),
            stack,
            False,
        )
    frames = frames_of(image, keywords, save_all=save_all)
    first = next(frames)
    shape = first.samples.shape
    is_picture = isinstance(axes, str) and len(axes) == len(shape)
    stack = Stack.of(axes, shape if is_picture else (1, *shape))
    if stack.frame_shape != shape or stack.frame_count != 1:
        raise ValueError(f'axes={axes!r} must end in "{"yxc"[: len(shape)]}" for frames of {shape}')
    return all_alike(chain([first], frames), shape, first.samples.dtype), stack, not is_picture


def _write(
    file: IO[bytes],
    image: Image.Image | Array,
    keywords: Mapping[str, Any],
    options: dict[str, Any],
    save_all: bool,
    old: IO[bytes] | None,
) -> None:
    """With an `old` file that is not empty, its frames come first."""
    axes = take_stack_option("axes", options.get("method"), options)
    settings = Settings.parse(**options)
    if not save_all and axes is None and old is None:
        write_all(file, encode_picture(_frame_of(image, keywords, 0), settings))
        return
    frames, stack, is_open_ended = _content(image, keywords, axes, save_all)
    name = getattr(file, "name", None)
    folder = os.path.dirname(name) or os.curdir if isinstance(name, str) else None
    if old is None or (source := FileSource(old)).size == 0:
        write_file(
            file, frames, settings, stack=stack, is_open_ended=is_open_ended, spool_folder=folder
        )
        return
    from pil_lossless.container.read.reader import LpxFile
    from pil_lossless.container.write.appending import append_frames

    before = LpxFile(source)
    if stack and (before.stack is None or before.stack.axes != stack.axes):
        raise ValueError(f"cannot append with axes={axes!r}: the file does not have them")
    append_frames(before, file, frames, settings, folder)


def _options_among_foreign(keywords: Mapping[str, Any]) -> dict[str, Any]:
    """Programs pass the same keywords whatever the format, so unknown ones are no error."""
    if keywords.keys() <= _KNOWN_KEYWORDS:
        return {k: keywords[k] for k in registry.COMMON_OPTIONS if k in keywords}
    import difflib

    method = keywords.get("method")
    codec = registry.codec_class(registry.DEFAULT_METHOD if method is None else method)
    names = (*registry.COMMON_OPTIONS, *registry.STACK_OPTIONS, *registry.option_names(codec))
    ours = set(map(canonical, names))
    for keyword in keywords:
        if canonical(keyword) in ours or keyword in _FILE_KEYWORDS:
            continue
        known = sorted({*ours, *_FILE_KEYWORDS})
        if likely := difflib.get_close_matches(keyword.lower(), known, 1, _LIKENESS):
            meant = likely[0].replace("-", "_")
            warnings.warn(f"save ignores {keyword}=; did you mean {meant}=?", stacklevel=6)
        elif keyword in registry.BUILT_IN_OPTIONS:
            warnings.warn(f"save ignores {keyword}=: {codec.name} has no such option", stacklevel=6)
    return {k.lower(): v for k, v in keywords.items() if canonical(k) in ours}


def _rescue(image: Image.Image, keywords: Mapping[str, Any], file: IO[bytes]) -> None:
    """Pillow has already emptied the target, which may have been the only copy of the image."""
    settings = Settings.parse(threads=1)
    appended = keywords.get("append_images")
    listed = appended if isinstance(appended, list | tuple) else ()
    images = [item for item in listed if isinstance(item, Image.Image)]
    try:
        write_file(file, frames_of(image, {"append_images": images}, save_all=True), settings)
    except Exception:
        write_file(file, frames_of(image, {}, save_all=False), settings)


def save_for_pillow(
    image: Image.Image, file: IO[bytes], filename: str | bytes, save_all: bool
) -> None:
    keywords = dict(image.encoderinfo)
    if keywords.get("append"):
        if not (file.readable() and file.seekable()) or "a" in str(getattr(file, "mode", "")):
            raise ValueError('append=True needs a path, or a file opened with mode "r+b"')
        _write(file, image, keywords, _options_among_foreign(keywords), save_all, file)
        return
    try:
        _write(file, image, keywords, _options_among_foreign(keywords), save_all, None)
    except BaseException as error:
        # Ctrl-C waits for the rescue only when the image's own file is at stake.
        is_due = isinstance(error, Exception) or is_same_file(
            filename, getattr(image, "filename", "")
        )
        is_empty = os.path.isfile(filename) and not file.tell()
        if is_due and is_empty and image.width and image.height:
            _rescue(image, keywords, file)
        raise


def save(image_or_array: Image.Image | Array, path: str | os.PathLike[str], **options: Any) -> None:
    """Saves an image or an array as .lpx. If anything fails, an old file stays as it was.

    It takes the keywords of `Image.save`, but an unknown one is a ValueError. Every frame of an
    image is saved, unless `save_all=False`.
    """
    if not isinstance(image_or_array, Image.Image | np.ndarray):
        kind = type(image_or_array).__name__
        raise TypeError(f"expected a Pillow image or a NumPy array, not {kind}")
    coding = {k: v for k, v in options.items() if k not in _FILE_KEYWORDS}
    save_all = options.get("save_all") is not False
    with (
        replacing(path) as temporary,
        open(os.fspath(temporary), "wb") as file,
        ExitStack() as stack,
    ):
        is_appended = options.get("append") and os.path.exists(path)
        old = stack.enter_context(open(path, "rb")) if is_appended else None
        _write(file, image_or_array, options, coding, save_all, old)
