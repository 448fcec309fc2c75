"""The Pillow adapter. Importing it registers the format; the rest is imported when first used."""

import importlib
from functools import cache, partial
from typing import Any

from PIL import Image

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


def _call(module: str, name: str, *arguments: Any) -> Any:
    return getattr(_module(module), name)(*arguments)


save_one_frame = partial(_call, "saving", "save_for_pillow", False)
save_all_frames = partial(_call, "saving", "save_for_pillow", True)


def _register_coders(method: str) -> None:
    encoder: Any = partial(_call, "coders", "LpxEncoder", method)
    decoder: Any = partial(_call, "coders", "LpxDecoder")
    for name in {method, method.replace("-", "_")}:
        Image.register_encoder(f"lpx.{name}", encoder)
        Image.register_decoder(f"lpx.{name}", decoder)


Image.register_open(FORMAT, partial(_call, "image_file", "LpxImageFile"), looks_like_lpx)
Image.register_save(FORMAT, save_one_frame)
Image.register_save_all(FORMAT, save_all_frames)
Image.register_extension(FORMAT, ".lpx")
Image.register_mime(FORMAT, "image/x-lpx")
guard_save()
registry.watch_names(_register_coders)
registry.announce_entry_points()  # `tobytes` needs their names; their modules load when used
