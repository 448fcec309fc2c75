"""The container in plain Python, written from formats/container.md alone."""

import struct
import zlib
from fractions import Fraction

import xxhash

from tests.support.plain_reader import Bytes, med_pixels

TYPES = "?BbHhIiefQqd"
MODES = "1 L LA La P PA RGB RGBA RGBa RGBX CMYK YCbCr LAB HSV I F I;16 I;16L I;16B I;16N"


def read_layers(stream, layer_bits, height, width, channels):
    """Each layer as a flat list of samples."""
    groups = [min(4, channels - first) for first in range(0, channels, 4)]
    lengths = [stream.varint() for _ in range(len(layer_bits) * len(groups) - 1)]
    parts = [stream.take(length) for length in lengths] + [stream.rest()]
    for bits in layer_bits:
        pixels = [()] * (height * width)
        for group in groups:
            part, code = parts.pop(0), f"<{group}{'B' if bits <= 8 else 'H'}"
            if len(part) == height * width * struct.calcsize(code):
                more = struct.iter_unpack(code, part)
            else:
                more = med_pixels(part, height, width, group)
            pixels = [old + new for old, new in zip(pixels, more, strict=True)]
        yield [sample for pixel in pixels for sample in pixel]


def key_to_bytes(key, code):
    size = struct.calcsize(code)
    top_bit = 1 << 8 * size - 1
    if code in "bhiq" or (code in "efd" and key & top_bit):
        key ^= top_bit
    elif code in "efd":
        key ^= 2 * top_bit - 1
    return key.to_bytes(size, "little")


def sample_bytes(stream, code, height, width, channels):
    mapping, shape = stream.varint(), (height, width, channels)
    if mapping == 0 and code == "?":
        bits = "".join(f"{byte:08b}" for byte in stream.rest())
        return bytes(map(int, bits[: height * width * channels]))
    if mapping == 0:
        return stream.rest()
    if mapping == 1:
        (keys,) = read_layers(stream, [8 * struct.calcsize(code)], *shape)
    elif mapping == 4:
        count, planes = stream.varint(), zlib.decompress(stream.sized())
        steps = [int.from_bytes(planes[i::count], "little") for i in range(count)]
        (indices,) = read_layers(stream, [(count - 1).bit_length()], *shape)
        keys = [sum(steps[: index + 1]) for index in indices]
    else:
        is_wide = struct.calcsize(code) == 8
        base = int.from_bytes(stream.take(8), "little") if is_wide else stream.varint()
        shift, bits, low = (stream.varint() for _ in range(3))
        layers = list(read_layers(stream, [bits - low, low] if low else [bits], *shape))
        rests = layers[1] if low else [0] * len(layers[0])
        keys = [base + ((h << low) + r << shift) for h, r in zip(layers[0], rests, strict=True)]
    if mapping == 3:
        return b"".join(struct.pack(f"<{code}", key - 2 ** (63 if is_wide else 31)) for key in keys)
    return b"".join(key_to_bytes(key, code) for key in keys)


def read_value(stream, inherited=None):
    match stream.varint():
        case 0 | 1 | 2 as tag:
            return (None, False, True)[tag]
        case 3:
            return int.from_bytes(stream.sized(), "little", signed=True)
        case 4:
            return struct.unpack("<d", stream.take(8))[0]
        case 5:
            return stream.sized()
        case 6:
            return stream.sized().decode("utf-8", "surrogatepass")
        case 7 | 8 as tag:
            return (tuple if tag == 7 else list)(read_value(stream) for _ in range(stream.varint()))
        case 9:
            return {read_value(stream): read_value(stream) for _ in range(stream.varint())}
        case 10:
            return Fraction(read_value(stream)) / Fraction(read_value(stream))
        case 11:
            text, _language, _key = (read_value(stream) for _ in range(3))
            return text
        case 12:
            return inherited
    raise AssertionError("unknown tag")


def read_metadata(stream, first, depth):
    """One map for each frame; with a depth, from a chunk n."""
    if stream.varint():
        stream = Bytes(zlib.decompress(stream.rest()))
    maps = []
    for entries in [Bytes(stream.sized()) for _ in range(depth)] if depth else [stream]:
        inherited = first or (maps[0] if maps else {})
        keys = (read_value(entries) for _ in range(entries.varint() if entries.data else 0))
        maps.append({key: read_value(entries, inherited.get(key)) for key in keys})
    return maps


def varint(value):
    return bytes([value]) if value < 128 else bytes([128 | value & 127]) + varint(value >> 7)


def as_channels(frame, channels):
    """The pixels of an earlier frame, as rows of tuples with this many channels."""
    rows = frame["pixels"]
    if len(rows[0][0]) == 1 and channels > 1:
        mode, colours = frame["palette"]
        colours = colours.ljust(256 * len(mode), b"\0")
        rows = [[tuple(colours[i * len(mode) :][: len(mode)]) for (i,) in row] for row in rows]
    return [[(*pixel, 255)[:channels] for pixel in row] for row in rows]


def sliced_bytes(stream, code, shape, earlier, read_slices):
    """Only for the mappings of uint8 and uint16. Slices are rows of tuples."""
    depth, height, width, channels = shape
    mapping = stream.varint()
    if mapping == 0:
        return stream.rest()
    if mapping == 127:
        frames = earlier[-1:] * depth
    elif channels <= 4:
        frames = read_slices(stream.rest(), code, shape, earlier)
    else:
        bands = read_slices(stream.rest(), code, (depth * channels, height, width, 1), [])
        frames = [
            [
                [sum(pixel, ()) for pixel in zip(*rows, strict=True)]
                for rows in zip(*own, strict=True)
            ]
            for own in (bands[n * channels :][:channels] for n in range(depth))
        ]
    samples = [sample for frame in frames for row in frame for pixel in row for sample in pixel]
    return struct.pack(f"<{len(samples)}{code}", *samples)


def read_slab(stream, before, depth, coding, read_slices):
    kind, header = stream.chunk()
    assert kind == b"F"
    width, height, channels, sample_type, mode = (header.varint() for _ in range(5))
    across, down = header.varint() or width, header.varint() or height
    description = header.data[: header.at]
    assert (header.sized(), header.varint()) == (b"med", 1) or coding
    corners = [(x, y) for y in range(0, height, down) for x in range(0, width, across)]
    index = [header.varint() for _ in corners]
    shared = {"mode": [None, *MODES.split()][mode], "palette": None, "remainder": []}
    maps, first_metadata = [{}] * depth, before[0]["metadata"] if before else {}
    while stream.at < len(stream.data) - sum(index):
        kind, body = stream.chunk()
        if kind == b"P":
            shared["palette"] = ("RGB", "RGBA", "CMYK")[body.varint()], body.rest()
        elif kind == b"m":
            maps = read_metadata(body, first_metadata, None) * depth
        elif kind == b"n":
            maps = read_metadata(body, first_metadata, depth)
        elif kind == b"s":
            shared["remainder"].append(body.rest())
        else:
            assert kind.islower()
    code, rows = TYPES[sample_type & 31], [[b""] * height for _ in range(depth)]
    earlier = before[-1]["known"][len(before[-1]["known"]) + 1 - coding :] if coding > 1 else []
    earlier = [as_channels(before[-1] | {"pixels": pixels}, channels) for pixels in earlier]
    place = b"" if (depth, coding) == (1, 0) else varint(len(before)) + varint(depth)
    for number, ((left, top), length) in enumerate(zip(corners, index, strict=True)):
        record = stream.take(length)
        assert zlib.crc32(record[:-4]) == int.from_bytes(record[-4:], "little")
        tall, wide, content = min(down, height - top), min(across, width - left), Bytes(record[:-8])
        if coding:
            boxes = [[row[left:][:wide] for row in pixels[top:][:tall]] for pixels in earlier]
            samples = sliced_bytes(content, code, (depth, tall, wide, channels), boxes, read_slices)
        else:
            samples = sample_bytes(content, code, depth * tall, wide, channels)
        seed = xxhash.xxh3_64_intdigest(description + varint(number) + place)
        digest = xxhash.xxh3_64_intdigest(samples, seed)
        assert digest % 2**32 == int.from_bytes(record[-8:-4], "little")
        step = len(samples) // (depth * tall)
        for y in range(depth * tall):
            rows[y // tall][top + y % tall] += samples[y * step : (y + 1) * step]
    pixels = [[list(struct.iter_unpack(f"<{channels}{code}", row)) for row in f] for f in rows]
    shared |= {"shape": (height, width, channels), "known": earlier + pixels}
    return [
        shared | {"samples": b"".join(frame), "metadata": metadata}
        for frame, metadata in zip(rows, maps, strict=True)
    ]


def read_file(data, read_slices=None):
    """Each frame as a dict. Its `samples` are little-endian bytes."""
    stream = Bytes(data)
    assert stream.take(8) == bytes.fromhex("894C50580D0A1A0A")
    kind, directory = stream.chunk()
    version = directory.varint()
    assert (kind, version) in ((b"D", 1), (b"D", 2))
    lengths = [directory.varint() for _ in range(directory.varint())]
    codings = [(directory.varint(), directory.varint()) if version > 1 else (1, 0) for _ in lengths]
    axes = {chr(letter): directory.varint() for letter in directory.sized()} if version > 1 else {}
    frames = []
    for length, (depth, coding) in zip(lengths, codings, strict=True):
        frames += read_slab(Bytes(stream.take(length)), frames, depth, coding, read_slices)
    return [frame | {"axes": axes} for frame in frames]
