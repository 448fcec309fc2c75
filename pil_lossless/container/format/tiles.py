"""One tile's record: its layers coded by a codec, then two checksums (formats/container.md).

Samples are `(depth, height, width, channels)`: the same box of each of a slab's frames.
"""

import math
import zlib
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import xxhash

from pil_lossless.aliases import Array, Buffer, DType, SlicesShape
from pil_lossless.codecs.base import Codec, no_slices
from pil_lossless.container.format.chunks import CRC_BYTES, SOUND_CRC
from pil_lossless.container.format.layers import (
    Mapping,
    MappingKind,
    parse_mapping,
    split_into_layers,
)
from pil_lossless.container.format.references import MOST_CHANNELS
from pil_lossless.errors import DecoderError, LpxError
from pil_lossless.float_mode import in_default_float_mode
from pil_lossless.jit import read_only
from pil_lossless.wire import Reader, varint

#: In place of a mapping: every frame is the last earlier one.
UNCHANGED = 127
_DIRECT = int(MappingKind.DIRECT)
_LAYER_TYPES = (np.dtype(np.uint8), np.dtype(np.uint16))
_HASH_BYTES = 4
_HASH_MASK = (1 << 8 * _HASH_BYTES) - 1
_TRAILER_BYTES = _HASH_BYTES + CRC_BYTES
MIN_RECORD_BYTES = 1 + _TRAILER_BYTES


class Record(NamedTuple):
    data: bytes
    version: int  # the lowest format version that has its mapping


def check_record(record: Buffer) -> None:
    if zlib.crc32(record) != SOUND_CRC:
        raise LpxError("its checksum does not match")


def _from_bytes(data: Buffer, shape: tuple[int, ...], dtype: DType) -> Array:
    return np.frombuffer(data, dtype).reshape(shape).copy()


def _sample_hash(samples: Array, seed: int) -> bytes:
    digest = xxhash.xxh3_64_intdigest(np.ascontiguousarray(samples), seed)  # type: ignore[arg-type]
    return (digest & _HASH_MASK).to_bytes(_HASH_BYTES, "little")


def _raw_size(shape: tuple[int, ...], dtype: DType) -> int:
    count = math.prod(shape)
    return -(-count // 8) if dtype.kind == "b" else count * dtype.itemsize


def _normalised(samples: Array) -> Array:
    """Contiguous, aligned and in native byte order, with 1 for every True."""
    dtype = samples.dtype
    if dtype.kind == "b":
        return np.ascontiguousarray(samples.view(np.uint8) != 0)
    native = np.ascontiguousarray(samples, dtype if dtype.isnative else dtype.newbyteorder("="))
    return native if native.flags.aligned else native.copy()


def _is_one_part(shape: tuple[int, ...], dtype: DType, earlier: Array | None) -> bool:
    """The usual picture, which goes to its codec as it is. This spares icons the other steps."""
    return earlier is None and shape[0] == 1 and shape[3] <= MOST_CHANNELS and dtype in _LAYER_TYPES


def _coded_shape(shape: SlicesShape, earlier: Array | None) -> SlicesShape:
    """How the mapping and the codec see a tile: as one tall picture, as slices, or as its bands."""
    depth, height, width, channels = shape
    if earlier is None:
        return 1, depth * height, width, channels
    return (depth * channels, height, width, 1) if channels > MOST_CHANNELS else shape


def _channel_groups(channels: int) -> list[slice]:
    """Each part of a layer has one of these."""
    firsts = range(0, channels, MOST_CHANNELS)
    return [slice(first, min(first + MOST_CHANNELS, channels)) for first in firsts]


def _earlier_layers(mapping: Mapping, earlier: Array) -> list[Array]:
    if len(earlier):
        return mapping.layers_of(earlier)
    return [no_slices(earlier.shape[1:], dtype) for dtype in mapping.layer_types()]


def _is_unchanged(samples: Array, earlier: Array) -> bool:
    last = earlier[-1].reshape(-1).view(np.uint8)
    frames = samples.reshape(len(samples), -1).view(np.uint8)
    probe = slice(None, None, len(last) >> 10 | 1)
    return bool((frames[:, probe] == last[probe]).all()) and all(
        np.array_equal(frame, last) for frame in frames[::-1]
    )


def _encode_part(part: Array, earlier: Array | None, codec: Codec) -> Buffer:
    part = read_only(np.ascontiguousarray(part))  # it may be the caller's memory
    if earlier is None:
        payload = codec.encode(part[0])
    else:
        payload = codec.encode_slices(part, read_only(np.ascontiguousarray(earlier)))
    if not isinstance(payload, bytes | bytearray):
        raise TypeError(f"{codec.name}.encode must return bytes, not {type(payload).__name__}")
    return payload if len(payload) < part.nbytes else part.tobytes()


def _encode_content(
    samples: Array, earlier: Array | None, codec: Codec
) -> tuple[list[Buffer], int]:
    if _is_one_part(samples.shape, samples.dtype, earlier):
        part = _encode_part(samples, None, codec)
        return [bytes([_DIRECT if len(part) < samples.nbytes else MappingKind.RAW]), part], 1
    coded = _coded_shape(samples.shape, earlier)
    has_bands = coded[3] != samples.shape[3]
    slices = np.ascontiguousarray(samples.transpose(0, 3, 1, 2)) if has_bands else samples
    slices = slices.reshape(coded)
    before = earlier if earlier is not None and len(earlier) else slices[:0]
    mapping, layers = split_into_layers(slices, before, codec)
    parts = [
        _encode_part(layer[..., group], None if earlier is None else prior, codec)
        for layer, prior in zip(layers, _earlier_layers(mapping, before), strict=True)
        for group in _channel_groups(coded[3])
    ]
    pieces = [mapping.pack(), varint(*map(len, parts[:-1])), *parts]
    if sum(map(len, pieces)) <= _raw_size(samples.shape, samples.dtype):
        return pieces, 2 if mapping.needs_version_2 or samples.itemsize == 8 else 1
    raw = np.packbits(samples) if samples.dtype.kind == "b" else samples
    return [varint(MappingKind.RAW), raw.tobytes()], 2 if samples.itemsize == 8 else 1


@in_default_float_mode
def encode_tile(samples: Array, earlier: Array | None, codec: Codec, hash_seed: int) -> Record:
    """Samples of any supported type: as slices after `earlier`, or without it as a tall picture."""
    samples = _normalised(samples)
    earlier = None if earlier is None else _normalised(earlier)
    pieces: list[Buffer]
    if earlier is not None and len(earlier) and _is_unchanged(samples, earlier):
        pieces, version = [varint(UNCHANGED)], 2
    else:
        pieces, version = _encode_content(samples, earlier, codec)
    pieces.append(_sample_hash(samples, hash_seed))
    running = 0
    for piece in pieces:
        running = zlib.crc32(piece, running)
    return Record(b"".join([*pieces, running.to_bytes(CRC_BYTES, "little")]), version)


class TileDecoder(NamedTuple):
    codec: Codec
    revision: int
    dtype: DType  # in native byte order
    level: int = 0  # above 0, it gives previews of a single picture

    @in_default_float_mode
    def decode(
        self, record: Buffer, shape: SlicesShape, earlier: Array | None, hash_seed: int
    ) -> Array:
        """The reverse of `encode_tile`."""
        check_record(record)
        stored = memoryview(record)
        if stored[0] == _DIRECT and _is_one_part(shape, self.dtype, earlier):
            level = self.level
            samples = self._decode_part(stored[1:-_TRAILER_BYTES], shape, self.dtype, None, level)
        else:
            reader = Reader(stored[:-_TRAILER_BYTES], "its content")
            samples, level = self._decode_content(reader, stored[0], shape, earlier)
        if not level and _sample_hash(samples, hash_seed) != stored[-_TRAILER_BYTES:-CRC_BYTES]:
            raise LpxError("it does not decode to the samples that were saved")
        step = 1 << self.level - level  # where the codec gave no preview
        return samples[:, ::step, ::step] if step > 1 else samples

    def _decode_content(
        self, reader: Reader, kind: int, shape: SlicesShape, earlier: Array | None
    ) -> tuple[Array, int]:
        """The samples, and the level of preview that they are."""
        if kind == UNCHANGED and earlier is not None and len(earlier):
            reader.byte()
            reader.expect_end()
            return earlier[-1:].repeat(shape[0], axis=0), 0
        coded = depth, height, width, channels = _coded_shape(shape, earlier)
        mapping = parse_mapping(reader, self.dtype, coded)
        if mapping is None:
            return self._read_raw(reader, shape), 0
        level = self.level if mapping.has_previews else 0
        before = no_slices(coded[1:], self.dtype) if earlier is None or coded != shape else earlier
        priors, groups = _earlier_layers(mapping, before), _channel_groups(channels)
        parts, layers = _read_parts(reader, len(priors) * len(groups)), []
        sizes = [(depth, height, width, group.stop - group.start) for group in groups]
        for prior in priors:
            given = None if earlier is None else read_only(np.ascontiguousarray(prior))
            found = [self._decode_part(next(parts), s, prior.dtype, given, level) for s in sizes]
            layers.append(found[0] if len(found) == 1 else np.concatenate(found, axis=3))
        samples = mapping.merge(layers, before)
        if channels != shape[3]:
            bands = samples.reshape(shape[0], shape[3], height, width)
            samples = np.ascontiguousarray(bands.transpose(0, 2, 3, 1))
        return samples if level else samples.reshape(shape), level

    def _read_raw(self, reader: Reader, shape: SlicesShape) -> Array:
        data = reader.view(_raw_size(shape, self.dtype))
        reader.expect_end()
        if self.dtype.kind != "b":
            return _from_bytes(data, shape, self.dtype)
        bits = np.unpackbits(np.frombuffer(data, np.uint8), count=math.prod(shape))
        return bits.view(bool).reshape(shape)

    def _decode_part(
        self, data: memoryview, shape: SlicesShape, dtype: DType, earlier: Array | None, level: int
    ) -> Array:
        depth, height, width, channels = shape
        if len(data) == depth * height * width * channels * dtype.itemsize:
            return _from_bytes(data, shape, dtype)[:, :: 1 << level, :: 1 << level]
        codec, picture = self.codec, (height, width, channels)
        expected: tuple[int, ...] = picture
        try:
            if earlier is not None:
                part = codec.decode_slices(self.revision, bytes(data), shape, dtype, earlier)
                expected = shape
            elif level:
                part = codec.decode_preview(bytes(data), picture, dtype, level)
                expected = (-(-height >> level), -(-width >> level), channels)
            elif self.revision == type(codec).revision:
                part = codec.decode(bytes(data), picture, dtype)
            else:
                part = codec.decode_revision(self.revision, bytes(data), picture, dtype)
        except (LpxError, MemoryError):
            raise
        except Exception as error:
            # The stored bytes passed their checksum, so the fault is not in the file.
            raise DecoderError(f"{codec.name} cannot decode it: {error!r}") from error
        if not isinstance(part, np.ndarray) or part.shape != expected or part.dtype != dtype:
            raise DecoderError(f"{codec.name} did not return a {dtype} array of shape {expected}")
        return part[None] if earlier is None else part


def _read_parts(reader: Reader, count: int) -> Iterator[memoryview]:
    if count == 0:
        reader.expect_end()
    return iter([*map(reader.view, reader.varints(count - 1)), reader.view(reader.remaining)])
