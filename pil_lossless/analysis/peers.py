"""The codecs that `lpx compare` measures: other formats and our methods, with one interface."""

import importlib.util
import io
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from PIL import Image, features

from pil_lossless.aliases import Array
from pil_lossless.arrays import coding
from pil_lossless.codecs.base import canonical
from pil_lossless.codecs.registry import codec_class
from pil_lossless.extras import require

_PILLOW_PEERS: dict[str, tuple[str, str, dict[str, Any]]] = {
    "png": ("PNG", "zlib", {}),
    "webp": ("WEBP", "webp", {"lossless": True, "exact": True}),
    "jpeg2000": ("JPEG2000", "jpg_2000", {"mct": 1}),
}
_JXL_EFFORTS = {f"jxl-{effort}": effort for effort in range(1, 10)}
_DEFAULT_IMAGECODECS_PEERS = ("charls", "jxl-1", "jxl-7")
#: `charls` is JPEG-LS; the name `jpeg-ls` belongs to our own implementation.
PEERS = (*_PILLOW_PEERS, "charls", *_JXL_EFFORTS)


class Contender(NamedTuple):
    name: str
    is_ours: bool
    #: Puts an image into a type that the codec takes, without loss. It is not timed.
    adapt: Callable[[Array], Array]
    #: Ours also take `axes=`.
    encode: Callable[..., Any]
    decode: Callable[[Any], Any]


def _unsigned(image: Array, *, keep_bool: bool = False) -> Array:
    if image.dtype.kind == "b":
        return image if keep_bool else image.astype(np.uint8) * np.uint8(255)
    if image.dtype.kind == "i" and int(image.max()) - int(image.min()) < 2**16:
        return (image.astype(np.int64) - image.min()).astype(np.uint16)
    return np.ascontiguousarray(image, image.dtype.newbyteorder("="))


def _pillow_peer(name: str) -> Contender:
    format, _, options = _PILLOW_PEERS[name]

    def encode(image: Array) -> bytes:
        file = io.BytesIO()
        Image.fromarray(image).save(file, format, **options)
        return file.getvalue()

    def decode(data: bytes) -> Image.Image:
        image = Image.open(io.BytesIO(data))
        image.load()
        return image

    return Contender(name, False, partial(_unsigned, keep_bool=name == "png"), encode, decode)


def contender(name: str, threads: int, /, **options: Any) -> Contender:
    """`options` are those of `encode`, for one of our methods."""
    name = canonical(name)
    if name in _PILLOW_PEERS:
        return _pillow_peer(name)
    if name in PEERS:
        library = require("imagecodecs", f"comparing with {name}")
        if name == "charls":
            return Contender(name, False, _unsigned, library.jpegls_encode, library.jpegls_decode)
        encode = partial(
            library.jpegxl_encode, lossless=True, effort=_JXL_EFFORTS[name], numthreads=threads
        )
        return Contender(
            name, False, _unsigned, encode, partial(library.jpegxl_decode, numthreads=threads)
        )
    method = codec_class(name).name
    threads = options.pop("threads", threads)
    encode = partial(coding.encode, method=method, threads=threads, **options)
    return Contender(method, True, np.asarray, encode, partial(coding.decode, threads=threads))


def default_peers() -> list[str]:
    """Those that are installed."""
    names = [name for name, (_, feature, _) in _PILLOW_PEERS.items() if features.check(feature)]
    has_imagecodecs = importlib.util.find_spec("imagecodecs") is not None
    return [*names, *_DEFAULT_IMAGECODECS_PEERS * has_imagecodecs]
