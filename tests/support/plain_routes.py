"""The steps of `balanced` and `max`, written from formats/balanced.md alone."""

import zlib

import numpy as np

from tests.support.plain_reader import Bytes


def packed(stream, length):
    content = stream.sized()
    return content if len(content) == length else zlib.decompress(content)


def each_pixel(slices, change, channels, dtype):
    pixels = (
        slices.reshape(-1, slices.shape[3]).tolist()
        if slices.shape[3]
        else [[]] * np.prod(slices.shape[:3])
    )
    return np.array([change(pixel) for pixel in pixels], dtype).reshape(*slices.shape[:3], channels)


def read_route(payload, shape, dtype, earlier, read_model):
    """`read_model(number, stream, shape, dtype, earlier)` decodes what the steps leave."""
    stream = Bytes(payload)
    kind = stream.varint()

    def enlargement(shape, dtype, earlier):
        if not kind & 1:
            return origins(shape, dtype, earlier)
        depth, height, width, channels = shape
        bits = "".join(f"{byte:08b}" for byte in packed(stream, (height + width + 7) // 8))
        lines = bits[:height], bits[height:][:width]
        rows, columns = ([n for n, bit in enumerate(some) if bit == "1"] for some in lines)
        left = origins(
            (depth, len(rows), len(columns), channels), dtype, earlier[:, rows][:, :, columns]
        )
        rows, columns = ([some[: n + 1].count("1") - 1 for n in range(len(some))] for some in lines)
        return left[:, rows][:, :, columns]

    def origins(shape, dtype, earlier):
        if not kind & 2:
            return colour_map(shape, dtype, earlier)
        listed = [(k := stream.varint(), stream.varint() if k == 1 else 0) for _ in range(shape[3])]
        coded = [channel for channel, (k, _) in enumerate(listed) if k == 0]

        def restore(pixel):
            own, whole = iter(pixel), []
            for k, value in listed:
                whole.append(next(own) if k == 0 else value if k == 1 else whole[k - 2])
            return whole

        left = colour_map((*shape[:3], len(coded)), dtype, earlier[..., coded])
        return each_pixel(left, restore, shape[3], dtype)

    def colour_map(shape, dtype, earlier):
        if not kind & 4:
            return model(shape, dtype, earlier)
        count = stream.varint()
        steps = np.frombuffer(packed(stream, count * shape[3] * dtype.itemsize), dtype)
        colours = (steps.reshape(-1, count).cumsum(axis=1) % 256**dtype.itemsize).T.tolist()
        number_type = np.dtype(np.uint8 if count <= 256 else np.uint16)
        before = each_pixel(
            earlier, lambda p: colours.index(p) if p in colours else 0, 1, number_type
        )
        left = model((*shape[:3], 1), number_type, before)
        return each_pixel(left, lambda p: colours[min(p[0], count - 1)], shape[3], dtype)

    def model(shape, dtype, earlier):
        if kind >> 3 == 0:
            return np.zeros(shape, dtype)
        if kind >> 3 not in (4, 7):
            return read_model(kind >> 3, stream.rest(), shape, dtype, earlier)
        colours = [[stream.varint() for _ in range(shape[3])] for _ in range(2)]
        before = each_pixel(earlier, lambda p: p == colours[1], 1, np.uint8)
        left = read_model(kind >> 3, stream.rest(), (*shape[:3], 1), before.dtype, before)
        return each_pixel(left, lambda p: colours[p[0]], shape[3], dtype)

    return enlargement(shape, dtype, earlier)
