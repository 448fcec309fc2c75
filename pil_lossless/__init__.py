"""Lossless image codecs. Importing this package teaches Pillow the .lpx format."""

from pil_lossless.arrays import decode, encode
from pil_lossless.codecs.base import Codec
from pil_lossless.codecs.registry import methods, register_codec
from pil_lossless.errors import LpxError
from pil_lossless.plugin import save
from pil_lossless.stacks import LpxArray, open_array

__version__ = "1.1.0"
__all__ = [
    "Codec",
    "LpxArray",
    "LpxError",
    "decode",
    "encode",
    "methods",
    "open_array",
    "register_codec",
    "save",
]
