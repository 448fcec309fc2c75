"""A decoder of `fast` that follows formats/fast.md in plain Python, and shares no code with it."""

import io
from types import SimpleNamespace

import numpy as np
import zstandard

CLASS_BITS = [0] + [2] * 3 + [4] * 4 + [8] * 8


def varint(stream):
    byte = stream.read(1)[0]
    return byte if byte < 128 else byte - 128 + 128 * varint(stream)


def records(data, count, dtype, samples):
    """Undoes planes of bytes."""
    joined = b"".join(data[index::count] for index in range(count))
    return np.frombuffer(joined, dtype).reshape(count, samples)


def content_of(payload):
    stream = io.BytesIO(payload)
    size, frames, content = varint(stream), stream.read(), b""
    while frames:
        frame = zstandard.ZstdDecompressor().decompressobj()
        content += frame.decompress(frames)
        frames = frame.unused_data
    assert len(content) == size
    return content


def read_residuals(stream, count, dtype, channels):
    size = count * channels * dtype.itemsize
    classes = [half for byte in stream.read(-(-size // 64)) for half in (byte % 16, byte // 16)]
    blocks = {}
    for block in sorted(range(len(classes)), key=classes.__getitem__):
        bits = CLASS_BITS[classes[block]]
        number = int.from_bytes(stream.read(4 * bits), "little")
        blocks[block] = bytes((number >> bits * index) % 2**bits for index in range(32))
    planes = b"".join(blocks[block] for block in range(len(classes)))
    return iter(records(planes[:size], count, dtype, channels).tolist())


def predict(predictor, west, north, north_west, north_east):
    return [
        sorted([west, north, west + north - north_west])[1],
        (west + (north + north_east) // 2 + 1) // 2,
        (west + north + 1) // 2 + (north_east - north_west + 1) // 4,
        west + north - north_west,
    ][predictor]


def predicted_pixel(line, stride, predictor, residuals, modulus):
    if predictor == 4:
        return residuals
    is_first_row = len(line) < 2 * stride + 1
    pixel = []
    for channel, residual in enumerate(residuals):
        around = [line[-back][channel] for back in (1, stride, stride + 1, stride - 1)]
        prediction = around[0] if is_first_row else predict(predictor, *around)
        pixel.append(
            (prediction + (-(residual + 1) // 2 if residual % 2 else residual // 2)) % modulus
        )
    return pixel


def read_pixels(stream, height, width, channels, dtype, used):
    used.colours, used.predictor, used.predicted = (varint(stream) for _ in range(3))
    *sizes, far_steps = (varint(stream) for _ in range(4))
    codes, lengths, slots = (io.BytesIO(stream.read(size)) for size in sizes)
    offsets = iter(records(stream.read(4 * far_steps), far_steps, "<u2", 2).tolist())
    residuals = read_residuals(stream, used.predicted, dtype, channels)
    modulus, stride = 256**dtype.itemsize, width if width > 1 else height
    line, cache = [[0] * channels] * (stride + 1), [[0] * channels] * 2048
    last = older = 1
    while remaining := stride + 1 + height * width - len(line):
        kind, length = 0, remaining
        if code := codes.read(1):
            kind, length = code[0] // 16, code[0] % 16 + 1
            length += varint(lengths) if length == 16 else 0
            used.kinds.add(min(kind, 8))
        if kind == 6:
            last, older = older, last
        elif kind == 7:
            columns, rows = next(offsets)
            last, older = rows * stride + (columns + 32768) % 65536 - 32768, last
        if kind >= 8:
            line += [cache[256 * (kind - 8) + slots.read(1)[0]]] * length
        elif kind:
            distance = {1: 1, 2: stride, 3: stride + 1, 4: stride - 1}.get(kind, last)
            for _ in range(length):
                line.append(line[-distance])
        else:
            for index in range(length):
                line.append(predicted_pixel(line, stride, used.predictor, next(residuals), modulus))
                if index < 32:
                    number = int.from_bytes(np.array(line[-1], dtype).tobytes(), "little")
                    cache[number * 0x1E35A7BD9E3779B1 % 2**64 >> 53] = line[-1]
    image = np.array(line[stride + 1 :]).reshape(height, width, channels)
    if used.colours:
        green = image[..., 1]
        image[..., 0] = (image[..., 0] + green + modulus // 2) % modulus
        base = green if used.colours == 1 else (image[..., 0] + green + 1) // 2
        image[..., 2] = (image[..., 2] + base + modulus // 2) % modulus
    return image


def read_fast(payload, shape, dtype):
    """The tile, and the tools that its payload uses."""
    height, width, channels = shape
    stream, dtype = io.BytesIO(content_of(payload)), np.dtype(dtype).newbyteorder("<")
    used, image_type = SimpleNamespace(table=varint(stream), kinds=set()), dtype
    if used.table:
        count, samples = varint(stream), channels if used.table == 2 else 1
        differences = records(stream.read(count * samples * dtype.itemsize), count, dtype, samples)
        entries = differences.cumsum(axis=0).astype(dtype)
        channels, image_type = channels // samples, np.dtype("u1" if count <= 256 else "<u2")
    used.layout = varint(stream)
    if used.layout:
        bands = np.frombuffer(stream.read(-(-height // 8) * width), np.uint8).reshape(-1, width)
        image = np.unpackbits(bands, axis=0, count=height, bitorder="little")
    else:
        image = read_pixels(stream, height, width, channels, image_type, used)
    assert not stream.read()
    return (entries[image] if used.table else image).astype(dtype).reshape(shape), used
