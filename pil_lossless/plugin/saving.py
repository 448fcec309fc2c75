"""Saving Pillow images: through `Image.save`, and atomically through `pil_lossless.save`."""

import os
import warnings
from collections.abc import Iterable, Iterator, Mapping
from contextlib import nullcontext
from itertools import chain, count, repeat
from typing import IO, Any

import numpy as np
from PIL import Image

from pil_lossless.adapters.chunked_arrays import named_axes, read_frames
from pil_lossless.codecs import registry
from pil_lossless.codecs.base import canonical
from pil_lossless.container.format.axes import Stack
from pil_lossless.container.format.frame import Frame
from pil_lossless.container.read.byte_sources import release_file, seekable_source
from pil_lossless.container.write.settings import Settings, take_stack_option
from pil_lossless.container.write.writer import write_file
from pil_lossless.plugin.depth import warn_of_lost_depth
from pil_lossless.plugin.guard import warn_of_lost_source
from pil_lossless.plugin.metadata import METADATA_KEYWORDS, image_metadata, with_keywords
from pil_lossless.plugin.modes import palette_of, samples_of

_FILE_KEYWORDS = ("save_all", "append_images", "append", *METADATA_KEYWORDS)
_KNOWN_KEYWORDS = {*registry.COMMON_OPTIONS, *_FILE_KEYWORDS}
_LIKENESS = 0.8


def _current_frame(image: Any) -> Frame:
    """With the samples of the image's .lpx file, if its pixels are still theirs."""
    image.load()
    samples, mode = samples_of(image.im), image.mode
    stored = image._stored_samples(samples) if hasattr(image, "_stored_samples") else None
    if stored is None:
        warn_of_lost_depth(image)
    elif stored is not samples:
        samples, mode = stored, image._frame.header.mode
    return Frame(samples, mode, palette_of(image), image_metadata(image))


def frames_of(image: Image.Image) -> Iterator[Frame]:
    """Leaves the image on the frame that it was on."""
    current, first, tags = image.tell(), getattr(image, "_min_frame", 0), image._exif
    # Seeking forgets changes. Those to EXIF are also meant for the frames that have the same.
    held = {current: _current_frame(image)}
    old, new = image.info.get("exif"), held[current].metadata.get("exif")
    if (frame_count := getattr(image, "n_frames", 1)) <= 1:  # a PSD without layers says 0
        yield held.pop(current)
        return
    try:
        for number in range(first, first + frame_count):
            image.seek(number)
            frame = held.pop(number, None) or _current_frame(image)
            is_stale = old and frame.metadata.get("exif") == old != new
            yield with_keywords(frame, {"exif": new}) if is_stale else frame
    finally:
        image.seek(current)
        image._exif = tags


def _stack_of(array: Any, axes: Any = None) -> Stack | None:
    axes = named_axes(array) if axes is None else axes
    return None if axes is None else Stack.of(axes, array.shape)


def _array_frames(array: Any, stack: Stack | None) -> Iterator[Frame]:
    """The frames of an `LpxArray` keep their mode, palette and metadata."""
    is_stored = hasattr(array, "_frame_with") and stack == (array.axes, array.shape)
    for number, samples in enumerate(read_frames(array, stack)):
        yield array._frame_with(samples, number) if is_stored else Frame(samples)


def _all_frames(first: Any, appended: Any) -> Iterator[Frame]:
    is_stack = getattr(appended, "ndim", 0) in (3, 4)
    for item in chain([first], () if is_stack or appended is None else appended):
        # A generator may fill the same array again while a frame waits for the next ones.
        if isinstance(item, np.ndarray) and not isinstance(appended, list | tuple | None):
            item = item.copy()
        is_image = isinstance(item, Image.Image)
        yield from frames_of(item) if is_image else _array_frames(item, _stack_of(item))
    if is_stack and appended.shape[0]:
        stack = _stack_of(appended) or Stack("zyxc"[: appended.ndim], tuple(appended.shape))
        yield from _array_frames(appended, stack)


def frames_to_save(
    image: Any, keywords: Mapping[str, Any], axes: Any = None
) -> tuple[Iterable[Frame], Stack | None]:
    save_all = keywords.get("save_all") is not False
    appended = keywords.get("append_images") if save_all else None
    is_alone = appended is None or (isinstance(appended, list | tuple) and not appended)
    if is_alone and not isinstance(image, Image.Image):
        plain = _array_frames(image, stack := _stack_of(image, axes))
        return map(with_keywords, plain, repeat(keywords), count()), stack
    frames: Iterable[Frame]
    if save_all:
        frames = map(with_keywords, _all_frames(image, appended), repeat(keywords), count())
    else:
        frames = [with_keywords(_current_frame(image), keywords)]
    own = None if keywords.get("append") else getattr(image, "_stored_stack", None)
    if own and axes in (None, own.axes) and (save_all or own.frame_count == 1):
        if is_alone and image._stored_samples(np.asarray(image)) is not None:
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
    frames, stack = frames_to_save(image, keywords, axes)
    old = None
    if old_file and (source := seekable_source(old_file)).size:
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


def save_for_pillow(save_all: bool, image: Image.Image, file: IO[bytes], filename: Any) -> None:
    # Pillow 11.0 asks for one frame even when there are images to append.
    appended = image.encoderinfo.get("append_images")
    save_all = save_all or (not hasattr(appended, "shape") and bool(appended))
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
        warn_of_lost_source(os.fsdecode(path))
        if os.name == "nt":  # where an open file cannot be replaced
            release_file(path)
