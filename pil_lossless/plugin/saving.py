"""Saving Pillow images: through `Image.save`, and atomically through `pil_lossless.save`."""

import os
import warnings
from collections.abc import Iterable, Iterator, Mapping
from contextlib import nullcontext
from itertools import chain
from typing import IO, Any

import numpy as np
from PIL import Image

from pil_lossless.adapters.chunked_arrays import named_axes, read_frames
from pil_lossless.codecs import registry
from pil_lossless.codecs.base import canonical
from pil_lossless.container.format.axes import Stack
from pil_lossless.container.format.frame import Frame
from pil_lossless.container.read.byte_sources import FileSource, release_file
from pil_lossless.container.write.settings import Settings, take_stack_option
from pil_lossless.container.write.writer import write_file
from pil_lossless.plugin.depth import deepest_samples
from pil_lossless.plugin.guard import warn_of_lost_source
from pil_lossless.plugin.metadata import METADATA_KEYWORDS, frame_metadata
from pil_lossless.plugin.modes import palette_of, samples_of

_FILE_KEYWORDS = ("save_all", "append_images", "append", *METADATA_KEYWORDS)
_KNOWN_KEYWORDS = {*registry.COMMON_OPTIONS, *_FILE_KEYWORDS}
_LIKENESS = 0.8


def _frame_of(item: Any, keywords: Mapping[str, Any], number: int) -> Frame:
    if not isinstance(item, Image.Image):
        return Frame(item, metadata=frame_metadata(None, keywords, number))
    item.load()
    metadata, pixels = frame_metadata(item, keywords, number), samples_of(item.im)
    samples = deepest_samples(item, pixels)
    mode = item.mode if samples is pixels else item._frame.header.mode  # type: ignore[attr-defined]
    return Frame(samples, mode, palette_of(item), metadata)


def _each_frame(item: Any) -> Iterator[Any]:
    """Leaves an image on the frame that it was on."""
    if not isinstance(item, Image.Image):
        yield from read_frames(item, None)
    elif (count := getattr(item, "n_frames", 1)) == 1:
        yield item
    else:
        current, first = item.tell(), getattr(item, "_min_frame", 0)
        try:
            for number in range(first, first + count):
                item.seek(number)
                yield item
        finally:
            item.seek(current)


def _all_frames(first: Any, appended: Any) -> Iterator[Any]:
    if getattr(appended, "ndim", 0) in (3, 4):
        stack = Stack("zyxc"[: appended.ndim], tuple(appended.shape))
        yield from chain(_each_frame(first), read_frames(appended, stack) if stack.shape[0] else ())
        return
    for item in chain([first], () if appended is None else appended):
        # A generator may fill the same array again while a frame waits for the next ones.
        is_borrowed = isinstance(item, np.ndarray) and not isinstance(appended, list | tuple | None)
        yield from _each_frame(item.copy() if is_borrowed else item)


def frames_of(image: Any, keywords: Mapping[str, Any], *, save_all: bool) -> Iterable[Frame]:
    if not save_all and isinstance(image, Image.Image):
        return [_frame_of(image, keywords, 0)]
    items = _all_frames(image, keywords.get("append_images") if save_all else None)
    return (_frame_of(item, keywords, number) for number, item in enumerate(items))


def _as_stored(array: Any, frames: Iterable[Frame]) -> Iterator[Frame]:
    """The frames of an `LpxArray` keep their mode, palette and metadata."""
    for number, frame in enumerate(frames):
        stored = array._stored_frame(number)
        yield Frame(
            frame.samples, stored.header.mode, stored.palette, stored.metadata | frame.metadata
        )


def _content(
    image: Any, keywords: Mapping[str, Any], axes: Any, save_all: bool
) -> tuple[Iterable[Frame], Stack | None]:
    appended = keywords.get("append_images") if save_all else None
    is_alone = appended is None or (isinstance(appended, list | tuple) and not appended)
    if is_alone and not isinstance(image, Image.Image):
        axes = named_axes(image) if axes is None else axes
        stack = None if axes is None else Stack.of(axes, image.shape)
        parts = (_frame_of(s, keywords, n) for n, s in enumerate(read_frames(image, stack)))
        is_own = hasattr(image, "_stored_frame") and axes == image.axes
        return _as_stored(image, parts) if is_own else parts, stack
    frames = frames_of(image, keywords, save_all=save_all)
    own = None if keywords.get("append") else getattr(image, "_stored_stack", None)
    if own and axes in (None, own.axes) and (save_all or own.frame_count == 1):
        # Seeking forgets changes, so only the first frame can differ from the file's.
        if is_alone and (image.tell() or image._stored_samples() is not None):
            return frames, own
        if axes is None:
            warnings.warn(f"the frames have changed, and lose the axes {own.axes!r}", stacklevel=5)
    if axes is None:
        return frames, None
    first = next(frames := iter(frames))
    shape = tuple(first.samples.shape)
    is_picture = isinstance(axes, str) and len(axes) == len(shape)
    stack = Stack.of(axes, shape if is_picture else (1, *shape))
    if stack.frame_shape != shape or stack.frame_count != 1:
        raise ValueError(f'axes={axes!r} must end in "{"yxc"[: len(shape)]}" for frames of {shape}')
    return chain([first], frames), stack if is_picture else stack.with_frames(0)


def _write(
    file: IO[bytes], image: Any, keywords: dict[str, Any], options: dict[str, Any], old_file: Any
) -> None:
    """The frames of `old_file`, if there is one and it is not empty, come first."""
    axes = take_stack_option("axes", options.get("method"), options)
    settings = Settings.parse(**options)
    frames, stack = _content(image, keywords, axes, keywords.get("save_all") is not False)
    old = None
    if old_file and (source := FileSource(old_file)).size:
        from pil_lossless.container.read.reader import LpxFile

        old = LpxFile(source)
    write_file(file, frames, settings, stack=stack, old=old)


def options_among_foreign(keywords: Mapping[str, Any]) -> dict[str, Any]:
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


def save_for_pillow(image: Image.Image, file: IO[bytes], save_all: bool) -> None:
    keywords = {**image.encoderinfo, "save_all": save_all}
    old = file if keywords.get("append") else None
    if old and (not (old.readable() and old.seekable()) or "a" in str(getattr(old, "mode", ""))):
        raise ValueError('append=True needs a path, or a file opened with mode "r+b"')
    _write(file, image, keywords, options_among_foreign(keywords), old)


def save(image_or_array: Any, path: str | os.PathLike[str], **options: Any) -> None:
    """Saves an image or an array as .lpx. If anything fails, an old file stays as it was.

    It takes the keywords of `Image.save`, but an unknown one is a ValueError. Every frame of an
    image is saved, unless `save_all=False`. An array that is not in memory, such as one of Dask,
    Zarr, HDF5 or xarray, is read a part at a time.
    """
    from pil_lossless.atomic import replacing  # `Image.save` need not wait for the import

    is_array = all(hasattr(image_or_array, name) for name in ("shape", "dtype", "__getitem__"))
    if not (is_array or isinstance(image_or_array, Image.Image)):
        kind = type(image_or_array).__name__
        raise TypeError(f"expected a Pillow image or an array, not {kind}")
    coding = {k: v for k, v in options.items() if k not in _FILE_KEYWORDS}
    is_appended = options.get("append") and os.path.exists(path)
    with (
        replacing(path) as temporary,
        open(os.fspath(temporary), "wb") as file,
        open(path, "rb") if is_appended else nullcontext() as old,
    ):
        _write(file, image_or_array, options, coding, old)
        warn_of_lost_source(path)
        if os.name == "nt":  # where an open file cannot be replaced
            release_file(path)
