"""The screen model of `balanced` (formats/light-screen-model.md).

It codes bytes, so samples of 16 bits are split into their leading eight bits and the rest. In a
picture that was scaled up from 8 bits, a table of the `usual` trailing bits predicts that rest.
"""

import numpy as np

from pil_lossless.aliases import Array, Buffer, DType, SlicesShape
from pil_lossless.models.screen.light.stream import decode_bytes, encode_bytes
from pil_lossless.wire import Reader, sized, varint


def _leading(samples: Array, trailing_bits: int) -> Array:
    return (samples >> trailing_bits).astype(np.uint8)


def _trailing(samples: Array, trailing_bits: int) -> Array:
    return (samples & (1 << trailing_bits) - 1).astype(np.uint8)


def _look_up(usual: Array, leading: Array) -> Array:
    return usual[0, 0][leading, np.arange(leading.shape[3])]


def _deviations(samples: Array, trailing_bits: int, usual: Array) -> Array:
    """The bits in which the trailing bits differ from those that the table predicts."""
    return _trailing(samples, trailing_bits) ^ _look_up(usual, _leading(samples, trailing_bits))


def encode(slices: Array, earlier: Array) -> bytes:
    if slices.itemsize == 1:
        return encode_bytes(slices, earlier)
    bits, channels = max(int(slices.max()).bit_length() - 8, 0), slices.shape[3]
    leading = _leading(slices, bits)
    streams = [encode_bytes(leading, _leading(earlier[-1:], bits))]
    if bits:
        usual = np.zeros((1, 1, 256, channels), np.uint8)
        usual[0, 0][leading, np.arange(channels)] = _trailing(slices, bits)
        streams.append(encode_bytes(usual, usual[:0]))
        streams.append(encode_bytes(*(_deviations(s, bits, usual) for s in (slices, earlier[-1:]))))
    return varint(bits) + b"".join(map(sized, streams))


def decode(data: Buffer, shape: SlicesShape, dtype: DType, earlier: Array) -> Array:
    if np.dtype(dtype).itemsize == 1:
        return decode_bytes(data, shape, earlier)
    reader = Reader(data)
    bits = reader.ranged("the number of trailing bits", 0, 8)
    leading = decode_bytes(reader.sized(), shape, _leading(earlier[-1:], bits))
    samples = leading.astype(dtype) << bits
    if bits:
        usual = decode_bytes(reader.sized(), (1, 1, 256, shape[3]), leading[:0])
        deviations = decode_bytes(reader.sized(), shape, _deviations(earlier[-1:], bits, usual))
        samples |= deviations ^ _look_up(usual, leading)
    reader.expect_end()
    return samples
