"""The array-to-bytes codec `lpx` for Zarr format 3."""

import asyncio
import math
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from pil_lossless.adapters.zarr_chunks import decode_volume, encode_volume
from pil_lossless.container.format.frame import check_form
from pil_lossless.container.write.writer import Settings
from pil_lossless.errors import LpxError
from pil_lossless.extras import require

require("zarr.abc.codec", "the Zarr codec")

from zarr.abc.codec import ArrayBytesCodec  # noqa: E402


def _native_type(spec: Any) -> np.dtype[Any]:
    dtype = spec.dtype  # a NumPy type before zarr 3.1
    return dtype if isinstance(dtype, np.dtype) else dtype.to_native_dtype()


@dataclass(frozen=True)
class LpxCodec(ArrayBytesCodec):
    """Takes the keywords of `pil_lossless.encode`, except `threads`: Zarr has its own."""

    is_fixed_size = False
    options: tuple[tuple[str, Any], ...]  # not a dict, because Zarr hashes codecs

    def __init__(self, **options: Any) -> None:
        Settings.parse(threads=1, **options)
        hashable = {k: tuple(v) if isinstance(v, list) else v for k, v in options.items()}
        object.__setattr__(self, "options", tuple(sorted(hashable.items())))

    @classmethod
    def from_dict(cls, data: dict[str, Any]) -> Self:
        return cls(**data.get("configuration", {}))

    def to_dict(self) -> dict[str, Any]:
        return {"name": "lpx", "configuration": dict(self.options)}

    def evolve_from_array_spec(self, array_spec: Any) -> Self:
        """Refuses an unsupported type when the array is created, not at its first write."""
        check_form(_native_type(array_spec), (1, 1))
        return self

    async def _encode_single(self, chunk: Any, chunk_spec: Any) -> Any:
        settings = Settings.parse(threads=1, **dict(self.options))
        data = await asyncio.to_thread(encode_volume, chunk.as_numpy_array(), settings)
        return chunk_spec.prototype.buffer.from_bytes(data)

    async def _decode_single(self, data: Any, chunk_spec: Any) -> Any:
        chunk = await asyncio.to_thread(decode_volume, data.to_bytes(), math.prod(chunk_spec.shape))
        dtype = _native_type(chunk_spec)
        if (chunk.shape, chunk.dtype.name) != (tuple(chunk_spec.shape), dtype.name):
            raise LpxError(
                f"the chunk is {chunk.shape} {chunk.dtype}, not {chunk_spec.shape} {dtype}"
            )
        return chunk_spec.prototype.nd_buffer.from_numpy_array(chunk.astype(dtype, copy=False))

    def compute_encoded_size(self, input_byte_length: int, chunk_spec: Any) -> int:
        raise NotImplementedError("the size depends on the samples")
