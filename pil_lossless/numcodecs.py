"""The codec `lpx` for numcodecs, and so for Zarr format 2."""

from typing import Any

from pil_lossless.adapters.zarr_chunks import decode_volume, encode_volume
from pil_lossless.aliases import Array
from pil_lossless.container.write.writer import Settings
from pil_lossless.extras import require

require("numcodecs", "the numcodecs codec")

from numcodecs.abc import Codec  # noqa: E402
from numcodecs.compat import ensure_bytes, ensure_ndarray, ndarray_copy  # noqa: E402


class Lpx(Codec):
    """Takes the keywords of `pil_lossless.encode`, except `threads`: Zarr has its own."""

    codec_id = "lpx"

    def __init__(self, **options: Any) -> None:
        self._options = options
        self._settings = Settings.parse(threads=1, **options)

    def encode(self, buf: Any) -> bytes:
        array = ensure_ndarray(buf)
        # A codec's contract is to keep the order of the items in memory.
        is_fortran = array.flags.f_contiguous and not array.flags.c_contiguous
        return encode_volume(array.T if is_fortran else array, self._settings)

    def decode(self, buf: Any, out: Any = None) -> Array:
        return ndarray_copy(decode_volume(ensure_bytes(buf)), out)

    def get_config(self) -> dict[str, Any]:
        return {"id": self.codec_id, **self._options}

    def __repr__(self) -> str:
        return f"Lpx({', '.join(f'{key}={value!r}' for key, value in self._options.items())})"
