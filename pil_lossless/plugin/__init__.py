"""The Pillow adapter. Importing it registers the format; the rest is imported when first used."""

import importlib
from functools import cache, partial
from typing import IO, Any

from PIL import Image, ImageFile

from pil_lossless.codecs import registry
from pil_lossless.container.format.chunks import looks_like_lpx
from pil_lossless.plugin.guard import guard_save

FORMAT = "LPX"


@cache  # even a repeated import statement would slow the smallest images
def _module(name: str) -> Any:
    return importlib.import_module(f"pil_lossless.plugin.{name}")


def __getattr__(name: str) -> Any:
    """The hooks that `lpx autoload` has installed ask this module for the class."""
    if name == "LpxImageFile":
        return _module("image_file").LpxImageFile
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def _open(file: IO[bytes], filename: str | bytes | None = None) -> ImageFile.ImageFile:
    return _module("image_file").LpxImageFile(file, filename)


def save_one_frame(image: Image.Image, file: IO[bytes], filename: str | bytes) -> None:
    # Pillow 11.0 calls this handler even when there are images to append.
    appended = image.encoderinfo.get("append_images")
    _module("saving").save_for_pillow(
        image, file, not hasattr(appended, "shape") and bool(appended)
    )


def save_all_frames(image: Image.Image, file: IO[bytes], filename: str | bytes) -> None:
    _module("saving").save_for_pillow(image, file, True)


def _coder(name: str, *arguments: Any) -> Any:
    return getattr(_module("coders"), name)(*arguments)


def _register_coders(method: str) -> None:
    encoder: Any = partial(_coder, "LpxEncoder", method)
    decoder: Any = partial(_coder, "LpxDecoder")
    for spelling in {method, method.replace("-", "_")}:
        Image.register_encoder(f"lpx.{spelling}", encoder)
        Image.register_decoder(f"lpx.{spelling}", decoder)


Image.register_open(FORMAT, _open, looks_like_lpx)
Image.register_save(FORMAT, save_one_frame)
Image.register_save_all(FORMAT, save_all_frames)
Image.register_extension(FORMAT, ".lpx")
Image.register_mime(FORMAT, "image/x-lpx")
guard_save()
registry.watch_names(_register_coders)
registry.announce_entry_points()  # `tobytes` needs their names; their modules load when used
