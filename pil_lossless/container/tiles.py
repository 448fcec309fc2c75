"""One tile's record: its layers coded by a codec, then two checksums (formats/container.md)."""

import math
import zlib
from dataclasses import dataclass

import numpy as np
import xxhash

from pil_lossless.aliases import Array, Buffer, DType, Shape
from pil_lossless.codecs.base import Codec
from pil_lossless.container.chunks import CRC_BYTES, crc
from pil_lossless.container.layers import Layout, parse_mapping, split_into_layers
from pil_lossless.errors import LpxError
from pil_lossless.wire import Reader, varint

_CHANNELS_PER_PART = 4
_HASH_BYTES = 4
_TRAILER_BYTES = _HASH_BYTES + CRC_BYTES
MIN_RECORD_BYTES = 1 + _TRAILER_BYTES


def _little_endian(samples: Array) -> memoryview:
    ordered = np.ascontiguousarray(samples, samples.dtype.newbyteorder("<"))
    return ordered.reshape(-1).view(np.uint8).data


def _from_little_endian(data: Buffer, shape: Shape, dtype: DType) -> Array:
    return np.frombuffer(data, dtype.newbyteorder("<")).astype(dtype).reshape(shape)


def _sample_hash(samples: Array, seed: int) -> bytes:
    digest = xxhash.xxh3_64_intdigest(_little_endian(samples), seed)
    return digest.to_bytes(8, "little")[:_HASH_BYTES]


def _raw_size(shape: Shape, dtype: DType) -> int:
    count = math.prod(shape)
    return -(-count // 8) if dtype.kind == "b" else count * dtype.itemsize


def _normalised(samples: Array) -> Array:
    """Contiguous, aligned and in native byte order, with 1 for every True."""
    if samples.dtype.kind == "b":
        return np.ascontiguousarray(samples.view(np.uint8) != 0)
    native = np.ascontiguousarray(samples, samples.dtype.newbyteorder("="))
    return native if native.flags.aligned else native.copy()


def _encode_part(part: Array, codec: Codec) -> Buffer:
    # It may be the caller's memory. Being always read-only also saves compiling for both cases.
    part = np.ascontiguousarray(part).view()
    part.flags.writeable = False
    payload = codec.encode(part)
    if not isinstance(payload, bytes | bytearray):
        raise TypeError(f"{codec.name}.encode must return bytes, not {type(payload).__name__}")
    return payload if len(payload) < part.nbytes else _little_endian(part)


def encode_tile(samples: Array, codec: Codec, hash_seed: int) -> bytes:
    """The record of `(height, width, channels)` samples of any supported type."""
    samples = _normalised(samples)
    mapping, layers = split_into_layers(samples[None], samples[None][:0], codec)
    *parts, last_part = [
        _encode_part(layer[0, :, :, first : first + _CHANNELS_PER_PART], codec)
        for layer in layers
        for first in range(0, samples.shape[2], _CHANNELS_PER_PART)
    ]
    pieces = [mapping.pack(), varint(*map(len, parts)), *parts, last_part]
    if sum(map(len, pieces)) > _raw_size(samples.shape, samples.dtype):
        raw = np.packbits(samples) if samples.dtype.kind == "b" else samples
        pieces = [varint(Layout.RAW), _little_endian(raw)]
    pieces.append(_sample_hash(samples, hash_seed))
    running = 0
    for piece in pieces:
        running = zlib.crc32(piece, running)
    return b"".join([*pieces, crc(b"", running)])


def check_record(record: Buffer) -> None:
    stored = memoryview(record)
    if crc(stored[:-CRC_BYTES]) != stored[-CRC_BYTES:]:
        raise LpxError("its checksum does not match")


@dataclass(frozen=True)
class TileDecoder:
    codec: Codec
    revision: int
    dtype: DType  # in native byte order
    level: int = 0  # above 0, it gives previews

    def decode(self, record: Buffer, shape: Shape, hash_seed: int) -> Array:
        check_record(record)
        stored = memoryview(record)
        reader = Reader(stored[:-_TRAILER_BYTES], "its content")
        mapping = parse_mapping(reader, self.dtype)
        if mapping is None:
            samples, level = self._read_raw(reader, shape), 0
        else:
            types = mapping.layer_types()
            # The previews of two layers do not add up to a preview.
            level = self.level if mapping.has_previews else 0
            layers = [layer[None] for layer in self._decode_layers(reader, shape, types, level)]
            samples = mapping.merge(layers, np.empty((0, *shape), self.dtype))[0]
        if level:
            return samples
        if _sample_hash(samples, hash_seed) != stored[-_TRAILER_BYTES:-CRC_BYTES]:
            raise LpxError("it does not decode to the samples that were saved")
        return samples[:: 1 << self.level, :: 1 << self.level] if self.level else samples

    def _read_raw(self, reader: Reader, shape: Shape) -> Array:
        data = reader.view(_raw_size(shape, self.dtype))
        reader.expect_end()
        if self.dtype.kind != "b":
            return _from_little_endian(data, shape, self.dtype)
        bits = np.unpackbits(np.frombuffer(data, np.uint8), count=math.prod(shape))
        return bits.view(bool).reshape(shape)

    def _decode_layers(
        self, reader: Reader, shape: Shape, types: list[DType], level: int
    ) -> list[Array]:
        height, width, channels = shape
        firsts = range(0, channels, _CHANNELS_PER_PART)
        shapes = [(height, width, min(_CHANNELS_PER_PART, channels - first)) for first in firsts]
        lengths = [reader.varint() for _ in range(len(types) * len(shapes) - 1)]
        parts = iter([*map(reader.view, lengths), reader.view(reader.remaining)])
        layers = []
        for dtype in types:
            decoded = [self._decode_part(next(parts), size, dtype, level) for size in shapes]
            layers.append(decoded[0] if len(decoded) == 1 else np.concatenate(decoded, axis=2))
        return layers

    def _decode_part(self, data: memoryview, shape: Shape, dtype: DType, level: int) -> Array:
        if len(data) == _raw_size(shape, dtype):
            return _from_little_endian(data, shape, dtype)[:: 1 << level, :: 1 << level]
        codec = self.codec
        try:
            if level:
                part = codec.decode_preview(bytes(data), shape, dtype, level)
            elif self.revision == codec.revision:
                part = codec.decode(bytes(data), shape, dtype)
            else:
                part = codec.decode_revision(self.revision, bytes(data), shape, dtype)
        except LpxError:
            raise
        except Exception as error:
            raise LpxError(f"{codec.name} cannot decode it: {error!r}") from error
        expected = (-(-shape[0] >> level), -(-shape[1] >> level), shape[2])
        if not isinstance(part, np.ndarray) or (part.shape, part.dtype) != (expected, dtype):
            raise LpxError(f"{codec.name} did not return a {dtype} array of shape {expected}")
        return part
