"""The layouts in plain Python, written from formats/layers.md.

A layout is read as the bits of each layer, a function that gives a sample's items in those layers,
and the reverse. Samples are NumPy scalars.
"""

import math
import struct
import zlib
from bisect import bisect_left
from itertools import accumulate

import numpy as np

from tests.support.plain_reader import clamp, unfold


def word_of(sample):
    return int.from_bytes(sample.tobytes(), "little")


def sample_of(word, dtype):
    return np.frombuffer(word.to_bytes(dtype.itemsize, "little"), dtype)[0]


def key_of(sample):
    word, top = word_of(sample), 1 << 8 * sample.itemsize - 1
    if sample.dtype.kind == "f" and word & top:
        return word ^ 2 * top - 1
    return word if sample.dtype.kind == "u" else word ^ top


def keyed(key, dtype):
    top = 1 << 8 * dtype.itemsize - 1
    if dtype.kind == "f" and not key & top:
        return sample_of(key ^ 2 * top - 1, dtype)
    return sample_of(key if dtype.kind == "u" else key ^ top, dtype)


def offset(stream, dtype):
    base = int.from_bytes(stream.take(8), "little") if dtype.itemsize == 8 else stream.varint()
    shift, bits, low = stream.varint(), stream.varint(), stream.varint()
    widths = [bits - low, *[low % 16] * (low % 16 > 0), *[16] * (low // 16)]
    places = [sum(widths[i + 1 :]) for i in range(len(widths))]

    def split(sample):
        v = min(max(key_of(sample) - base, 0) >> shift, 2**bits - 1)
        return [(v >> place) % 2**width for place, width in zip(places, widths, strict=True)]

    def merge(items):
        v = sum(item << place for item, place in zip(items, places, strict=True))
        return keyed(base + (v << shift), dtype)

    return widths, split, merge


def around(inner, simplify, restore):
    widths, split, merge = inner
    return widths, lambda sample: split(simplify(sample)), lambda items: restore(merge(items))


def whole_floats(stream, dtype):
    whole, limit = (np.int64, 2**62) if dtype.itemsize == 8 else (np.int32, 2**31 - 1)

    def simplify(sample):
        return whole(0 if math.isnan(sample) else int(clamp(float(sample), -limit, limit)))

    return around(offset(stream, np.dtype(whole)), simplify, dtype.type)


def table(stream, dtype):
    n = stream.varint()
    planes = zlib.decompress(stream.sized())
    keys = list(accumulate(int.from_bytes(planes[i::n], "little") for i in range(n)))
    return (
        [(n - 1).bit_length()],
        lambda sample: [min(bisect_left(keys, key_of(sample)), n - 1)],
        lambda items: keyed(keys[items[0]], dtype),
    )


def converted(sample, dtype):
    if not math.isnan(sample):
        return dtype.type(sample)
    text, width = f"{word_of(sample):0{8 * sample.itemsize}b}", 8 * dtype.itemsize
    exponent = {2: 5, 4: 8, 8: 11}
    text = text[0] + "1" * exponent[dtype.itemsize] + text[1 + exponent[sample.itemsize] :]
    return sample_of(int(text.ljust(width, "0")[:width], 2), dtype)


def widened(stream, dtype):
    narrow = np.dtype(f"f{dtype.itemsize // 2}")
    inner = read_layout(stream, narrow)
    return around(inner, lambda s: converted(s, narrow), lambda s: converted(s, dtype))


def scaled(stream, dtype):
    multiplies, (scale,) = stream.varint(), struct.unpack("<d", stream.take(8))
    exceptions = [stream.take(dtype.itemsize) for _ in range(stream.varint())]
    first, whole = unfold(stream.varint()), np.dtype(f"i{dtype.itemsize}")

    def simplify(sample):
        if sample.tobytes() in exceptions:
            return whole.type(first + exceptions.index(sample.tobytes()))
        size = abs(float(sample)) / scale if multiplies else abs(float(sample)) * scale
        m = round(size) if size < 2 ** (22 if dtype.itemsize == 4 else 51) else 0
        return whole.type(-1 - m if sample.tobytes()[-1] >> 7 else m)

    def restore(n):
        if 0 <= n - first < len(exceptions):
            return np.frombuffer(exceptions[n - first], dtype)[0]
        size = float(max(n, -1 - n))
        return dtype.type(math.copysign(size * scale if multiplies else size / scale, n))

    return around(read_layout(stream, whole), simplify, restore)


def read_layout(stream, dtype):
    layouts = {2: offset, 3: whole_floats, 4: table, 5: widened, 6: scaled}
    return layouts[stream.varint()](stream, dtype)
