"""Saving Pillow images: through `Image.save`, and atomically through `pil_lossless.save`."""

import difflib
import os
import warnings
from collections.abc import Iterator, Mapping
from typing import IO, Any

import numpy as np
from PIL import Image

from pil_lossless.aliases import Array
from pil_lossless.atomic import is_same_file, replacing
from pil_lossless.codecs import registry
from pil_lossless.codecs.base import canonical
from pil_lossless.container.frame import Frame, check_samples
from pil_lossless.container.writer import Settings, encode_file
from pil_lossless.plugin.metadata import METADATA_KEYWORDS, frame_metadata
from pil_lossless.plugin.modes import palette_of, samples_of

_FILE_KEYWORDS = ("save_all", "append_images", *METADATA_KEYWORDS)
_LIKENESS = 0.8


def _frame_of(image: Image.Image | Array, keywords: Mapping[str, Any], number: int) -> Frame:
    if not isinstance(image, Image.Image):
        check_samples(image)
        return Frame(image, metadata=frame_metadata(None, keywords, number))
    image.load()
    metadata = frame_metadata(image, keywords, number)
    return Frame(samples_of(image.im), image.mode, palette_of(image), metadata)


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
    sources = [image, *(keywords.get("append_images") or ())] if save_all else [image]
    frames = (frame for source in sources for frame in _each_frame(source)) if save_all else sources
    for number, frame in enumerate(frames):
        yield _frame_of(frame, keywords, number)


def _settings_among_foreign(keywords: Mapping[str, Any]) -> Settings:
    """Programs pass the same keywords whatever the format, so unknown ones are no error."""
    method = keywords.get("method")
    codec = registry.codec_class(registry.DEFAULT_METHOD if method is None else method)
    ours = {canonical(name) for name in (*registry.COMMON_OPTIONS, *registry.option_names(codec))}
    for keyword in keywords:
        if canonical(keyword) in ours or keyword in _FILE_KEYWORDS:
            continue
        known = sorted({*ours, *_FILE_KEYWORDS})
        if likely := difflib.get_close_matches(keyword.lower(), known, 1, _LIKENESS):
            meant = likely[0].replace("-", "_")
            warnings.warn(f"save ignores {keyword}=; did you mean {meant}=?", stacklevel=5)
        elif keyword in registry.BUILT_IN_OPTIONS:
            warnings.warn(f"save ignores {keyword}=: {codec.name} has no such option", stacklevel=5)
    return Settings.parse(**{k.lower(): v for k, v in keywords.items() if canonical(k) in ours})


def _rescue(image: Image.Image, keywords: Mapping[str, Any], file: IO[bytes]) -> None:
    """Pillow has already emptied the target, which may have been the only copy of the image."""
    settings = Settings.parse(threads=1)
    appended = [i for i in keywords.get("append_images") or () if isinstance(i, Image.Image)]
    try:
        pieces = encode_file(frames_of(image, {"append_images": appended}, save_all=True), settings)
    except Exception:
        pieces = encode_file(frames_of(image, {}, save_all=False), settings)
    _write(file, pieces)


def _write(file: IO[bytes], pieces: list[bytes]) -> None:
    for piece in pieces:
        # An unbuffered file may take only a part.
        while piece and (written := file.write(piece)) is not None and written < len(piece):
            piece = piece[written:]
    if hasattr(file, "flush"):
        file.flush()


def _save(image: Image.Image, file: IO[bytes], filename: str | bytes, save_all: bool) -> None:
    keywords = dict(image.encoderinfo)
    keywords["append_images"] = list(keywords.get("append_images") or ())
    try:
        settings = _settings_among_foreign(keywords)
        pieces = encode_file(frames_of(image, keywords, save_all=save_all), settings)
    except BaseException as error:
        # Ctrl-C waits for the rescue only when the image's own file is at stake.
        is_due = isinstance(error, Exception) or is_same_file(
            filename, getattr(image, "filename", "")
        )
        if is_due and os.path.isfile(filename) and image.width and image.height:
            _rescue(image, keywords, file)
        raise
    _write(file, pieces)


def save_one_frame(image: Image.Image, file: IO[bytes], filename: str | bytes) -> None:
    # Pillow 11.0 calls this handler even when there are images to append.
    _save(image, file, filename, bool(image.encoderinfo.get("append_images")))


def save_all_frames(image: Image.Image, file: IO[bytes], filename: str | bytes) -> None:
    _save(image, file, filename, True)


def save(image_or_array: Image.Image | Array, path: str | os.PathLike[str], **options: Any) -> None:
    """Saves an image or an array as .lpx. If anything fails, an old file stays as it was.

    It takes the keywords of `Image.save`, but an unknown one is a ValueError. Every frame of an
    image is saved, unless `save_all=False`.
    """
    if not isinstance(image_or_array, Image.Image | np.ndarray):
        kind = type(image_or_array).__name__
        raise TypeError(f"expected a Pillow image or a NumPy array, not {kind}")
    settings = Settings.parse(**{k: v for k, v in options.items() if k not in _FILE_KEYWORDS})
    frames = frames_of(image_or_array, options, save_all=options.get("save_all") is not False)
    with replacing(path) as temporary, temporary.open("wb") as file:
        _write(file, encode_file(frames, settings))
