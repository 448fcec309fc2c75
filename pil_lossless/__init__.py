"""Lossless image codecs. Importing this package teaches Pillow and imageio the .lpx format."""

import importlib
from typing import TYPE_CHECKING, Any

from pil_lossless import plugin as plugin
from pil_lossless.adapters import import_hook as _import_hook
from pil_lossless.codecs.base import Codec
from pil_lossless.codecs.registry import methods, register_codec
from pil_lossless.errors import LpxError

__version__ = "1.2.0"
__all__ = [
    "Codec",
    "LpxArray",
    "LpxError",
    "decode",
    "encode",
    "methods",
    "open_array",
    "register_codec",
    "render",
    "save",
]

_import_hook.install()

# Imported when first used: a viewer never needs the writer, nor a camera the reader.
_HOMES = {
    "decode": "pil_lossless.arrays.coding",
    "encode": "pil_lossless.arrays.coding",
    "render": "pil_lossless.rendering",
    "save": "pil_lossless.plugin.saving",
    "LpxArray": "pil_lossless.arrays.lazy",
    "open_array": "pil_lossless.arrays.lazy",
}

if TYPE_CHECKING:
    from pil_lossless.arrays.coding import decode, encode
    from pil_lossless.arrays.lazy import LpxArray, open_array
    from pil_lossless.plugin.saving import save
    from pil_lossless.rendering import render
else:

    def __getattr__(name: str) -> Any:
        if name not in _HOMES:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        globals()[name] = getattr(importlib.import_module(_HOMES[name]), name)
        return globals()[name]


def __dir__() -> list[str]:
    return sorted({*globals(), *_HOMES})
