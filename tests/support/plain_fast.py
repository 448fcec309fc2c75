"""A decoder of `fast` that follows formats/fast.md in plain Python, and shares no code with it."""

import io
from bisect import bisect_left
from itertools import product
from types import SimpleNamespace

import numpy as np

from tests.support.plain_fast_streams import Groups, GroupsOfRevision1, unfolded, varint

TAPS = [
    [(-1, 0), (-1, -1), (-1, 1), (-2, 0), (-2, 1), (-1, -2), (0, -2)],
    [(0, 0), (-1, 0), (-1, -1), (0, 1), (1, 0)],
    [(0, 0), (-1, 0)],
    [(0, 0)],
]
CELLS = {1: [(0, 0), (1, 1), (0, 1), (1, 0)], 2: [(0, 1), (1, 0), (0, 0), (1, 1)]}


def records(data, count, dtype, samples):
    """Undoes planes of bytes."""
    joined = b"".join(data[index::count] for index in range(count))
    return np.frombuffer(joined, dtype).reshape(count, samples)


def number_of(pixel, dtype):
    return int.from_bytes(np.array(pixel, dtype).tobytes(), "little")


def predict(predictor, west, north, north_west, north_east):
    return [
        sorted([west, north, west + north - north_west])[1],
        (west + (north + north_east) // 2 + 1) // 2,
        (west + north + 1) // 2 + (north_east - north_west + 1) // 4,
        west + north - north_west,
    ][predictor]


def transformed(image, colours, modulus, sign):
    """A sign of 1 undoes the colour transform, and -1 applies it."""
    result = image.astype(int)
    if colours:
        first, green = result[..., 0].copy(), result[..., 1]
        result[..., 0] = (first + sign * green + modulus // 2) % modulus
        red = result[..., 0] if sign == 1 else first
        base = green if colours == 1 else (red + green + 1) // 2
        result[..., 2] = (result[..., 2] + sign * base + modulus // 2) % modulus
    return result


def predicted_pixel(line, stride, predictor, residuals, modulus):
    if predictor == 4:
        return residuals
    pixel = []
    for channel, residual in enumerate(residuals):
        around = [line[-back][channel] for back in (1, stride, stride + 1, stride - 1)]
        pixel.append((predict(predictor, *around) + unfolded(residual)) % modulus)
    return pixel


def read_pixels(stream, shape, dtype, earlier, used):
    depth, height, width, channels = shape
    used.colours, used.predictor, used.predicted = (varint(stream) for _ in range(3))
    *sizes, far_steps = (varint(stream) for _ in range(4))
    streams = stream.group(sizes + [far_steps] * 4, 4)
    codes, lengths, slots = map(io.BytesIO, streams[:3])
    offsets = iter(records(b"".join(streams[3:]), far_steps, "<u2", 2).tolist())
    planes = stream.residuals(used.predicted * channels * dtype.itemsize)
    residuals = iter(records(planes, used.predicted, dtype, channels).tolist())
    modulus, stride = 256**dtype.itemsize, width if width > 1 else depth * height
    line, cache = [[0] * channels] * (stride + 1), [[0] * channels] * 2048
    line += transformed(earlier[-1:], used.colours, modulus, -1).reshape(-1, channels).tolist()
    previous = height * width if depth + len(earlier) > 1 else stride + 1
    start, last, older = len(line), 1, 1
    while remaining := start + depth * height * width - len(line):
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
            distance = {1: 1, 2: stride, 3: previous, 4: stride - 1}.get(kind, last)
            for _ in range(length):
                line.append(line[-distance])
        else:
            for index in range(length):
                predictor = max(used.predictor, 3 * (len(line) - start < stride))
                line.append(predicted_pixel(line, stride, predictor, next(residuals), modulus))
                if index < 32:
                    cache[number_of(line[-1], dtype) * 0x1E35A7BD9E3779B1 % 2**64 >> 53] = line[-1]
    return transformed(np.array(line[start:]), used.colours, modulus, 1)


def read_bilevel(stream, shape, dtype, earlier, used):
    rows, width = shape[0] * shape[1], shape[2]
    bands = np.frombuffer(*stream.group([-(-rows // 8) * width], 1), np.uint8).reshape(-1, width)
    return np.unpackbits(bands, axis=0, count=rows, bitorder="little")


def padded(plane, y, x):
    if x < 0:
        return plane[y - 1][0] if y else 0
    return plane[y][min(x, len(plane[y]) - 1)]


def errors_of(stream, count, dtype):
    folded = records(stream.residuals(count * dtype.itemsize), count, dtype, 1)
    return map(unfolded, folded.ravel().tolist())


def read_planar(stream, shape, dtype, earlier, used):
    rows, width, channels = shape[0] * shape[1], *shape[2:]
    used.colours, used.predictor = varint(stream), varint(stream)
    residuals, modulus = errors_of(stream, rows * width * channels, dtype), 256**dtype.itemsize
    planes = np.zeros((channels, rows, width), int).tolist()
    for plane, y, x in product(planes, range(rows), range(width)):
        prediction = padded(plane, y, x - 1)
        if y:
            above = [padded(plane, y - 1, x + right) for right in (0, -1, 1)]
            prediction = predict(used.predictor, prediction, *above)
        plane[y][x] = (prediction + next(residuals)) % modulus
    return transformed(np.dstack(planes), used.colours, modulus, 1)


def weighted_prediction(references, weights, y, x):
    own, total = references[0], 512
    west = padded(own, y, x - 1)
    if weights[15] and y:
        north, north_west = padded(own, y - 1, x), padded(own, y - 1, x - 1)
        if north_west in (north, west):
            return west if north_west == north else north
    taps = [(plane, *tap) for plane, taps in zip(references, TAPS, strict=True) for tap in taps]
    for weight, (plane, down, right) in zip(weights, taps, strict=False):
        if plane and 0 <= y + down < len(plane):
            total += weight * (padded(plane, y + down, x + right) - padded(plane, y, x - 1))
    return west + total // 1024


def read_weighted(stream, shape, dtype, earlier, used):
    depth, height, width, channels = shape
    group = varint(stream)
    set_of_slice = [z if z < 3 else 3 + (z - 3) // group for z in range(depth)]
    count = (set_of_slice[-1] + 1) * channels * 16
    numbers = records(b"".join(stream.group([count] * 2, 2)), count, "<u2", 1).ravel().tolist()
    sets = np.reshape([unfolded(number) for number in numbers], (-1, channels, 16)).tolist()
    used.copies_edges = any(numbers[15::16])
    residuals = errors_of(stream, depth * height * width * channels, dtype)
    planes = earlier.transpose(0, 3, 1, 2).reshape(-1, height, width).tolist()
    for z, channel in product(range(depth), range(channels)):
        plane = np.zeros((height, width), int).tolist()
        planes.append(plane)
        distances = (0, 1, channels, channels + 1) if 1 < channels < len(planes) else (0, 1, 2, 3)
        references = [planes[-1 - back] if back < len(planes) else None for back in distances]
        for y, x in product(range(height), range(width)):
            prediction = weighted_prediction(references, sets[set_of_slice[z]][channel], y, x)
            plane[y][x] = (prediction + next(residuals)) % 256**dtype.itemsize
    return np.reshape(planes, (-1, channels, height, width))[-depth:].transpose(0, 2, 3, 1)


def read_runs(stream, shape, dtype, earlier, used):
    depth, height, width, _ = shape
    sizes = [varint(stream) for _ in range(3)]
    codes, lengths, *planes = stream.group([*sizes, sizes[2] * (dtype.itemsize - 1)], 27)
    codes, lengths = iter(codes), io.BytesIO(lengths)
    literals = iter(records(b"".join(planes), sizes[2], dtype, 1).ravel().tolist())
    rows = earlier[-1, :, :, 0].tolist() if len(earlier) else [[0] * width] * height
    runs = [(0, width)]
    for _ in range(depth * height):
        above, count = [(runs[0][0], 0), *runs, *runs[-1:] * 3], len(runs)
        row, runs, expected = [], [], 1
        while len(row) < width:
            source, how = divmod(next(codes), 32)
            used.kinds.add(source)
            value, anchor = above[expected + source - 1 if source <= 4 else expected]
            if source == 5:
                value = runs[-2][0] if len(runs) >= 2 else 0
            elif source >= 6:
                value = rows[-height][len(row)] if source == 6 else next(literals)
            end = anchor + how - 8 if how <= 16 else len(row) + how - 16
            end += varint(lengths) if how == 31 else 0
            assert len(row) < end <= width
            row += [value] * (end - len(row))
            runs.append((value, end))
            expected = min(expected + source * (source <= 4), count)
            while end < width and above[expected][1] <= end:
                expected += 1
        rows.append(row)
    return np.array(rows[height:])


def read_mosaic(stream, shape, dtype, earlier, used):
    depth, height, width, _ = shape
    places = CELLS[varint(stream)]
    rows, columns = (
        np.array([index if index < side else index - 2 for index in range(side + side % 2)])
        for side in (height, width)
    )
    even = earlier[:, rows][:, :, columns]
    earlier = np.concatenate([even[:, y::2, x::2] for y, x in places], axis=3)
    cells = read_image(stream, (depth, *earlier.shape[1:]), dtype, earlier, used)
    image = np.zeros((depth, len(rows), len(columns)), int)
    for channel, (y, x) in enumerate(places):
        image[:, y::2, x::2] = cells[..., channel]
    return image[:, :height, :width]


SCHEMES = [read_pixels, read_bilevel, read_planar, read_weighted, read_runs, read_mosaic]


def read_image(stream, shape, dtype, earlier, used):
    reader = SCHEMES[varint(stream)]
    used.schemes.append(reader.__name__.removeprefix("read_"))
    return reader(stream, shape, dtype, earlier, used).reshape(shape)


def read_content(stream, shape, dtype, earlier, used):
    table = varint(stream)
    used.tables.append(table)
    if table == 0:
        return read_image(stream, shape, dtype, earlier, used)
    if table == 3:
        slices = [earlier[-1:]]
        for _ in range(shape[0]):
            slices.append(read_content(stream, (1, *shape[1:]), dtype, slices[-1], used))
        return np.concatenate(slices[1:])
    count, samples = varint(stream), shape[3] if table == 2 else 1
    differences = records(
        *stream.group([count * samples * dtype.itemsize], 0), count, dtype, samples
    )
    entries = differences.cumsum(axis=0).astype(dtype)

    def order(entry):
        brightness = sum(a * b for a, b in zip((5, 9, 2, 16), entry, strict=False))
        return brightness, number_of(entry, dtype)

    ordered = [order(entry) for entry in entries.tolist()]
    ranks = [bisect_left(ordered, order(entry)) for entry in earlier.reshape(-1, samples).tolist()]
    sides = *shape[1:3], shape[3] // samples
    earlier = np.minimum(np.array(ranks, int), count - 1).reshape(-1, *sides)
    index_type = np.dtype("u1" if count <= 256 else "<u2")
    return entries[read_image(stream, (shape[0], *sides), index_type, earlier, used)].reshape(shape)


def read_fast(payload, shape, dtype, earlier=None, revision=2):
    """The slices, and the tools that their payload uses."""
    stream = Groups(payload) if revision == 2 else GroupsOfRevision1(payload)
    earlier = np.zeros((0, *shape[1:]), dtype) if earlier is None else earlier[-2:]
    used = SimpleNamespace(tables=[], schemes=[], kinds=set(), modes=stream.modes)
    slices = read_content(stream, shape, np.dtype(dtype).newbyteorder("<"), earlier, used)
    assert not stream.read()
    return slices.astype(dtype), used
