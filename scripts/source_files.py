"""Makes small source files of each format, for the tests and the golden files.

None of this uses pil_lossless: the fields' libraries write them, or plain code from the formats'
own specifications.
"""

import io
import random
import struct
import zlib
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import pydicom
import tifffile
from PIL import Image

from pil_lossless.aliases import Array

FIRST_ROWS, FIRST_COLUMNS = (0, 0, 4, 0, 2, 0, 1), (0, 4, 0, 2, 0, 1, 0)
ROW_STEPS, COLUMN_STEPS = (8, 8, 8, 4, 4, 2, 2), (8, 8, 4, 4, 2, 2, 1)
ADAM7 = list(zip(FIRST_ROWS, FIRST_COLUMNS, ROW_STEPS, COLUMN_STEPS, strict=True))
PATIENT = "Roentgen^Anna"


def samples(shape: Sequence[int], dtype: Any = "u1", bits: int = 0, seed: int = 0) -> Array:
    """A slope with some noise, in `bits` bits if that is given."""
    dtype = np.dtype(dtype)
    noise = np.frombuffer(random.Random(seed).randbytes(int(np.prod(shape))), np.uint8) % 4
    slope = sum(index * (7 + 4 * axis) for axis, index in enumerate(np.indices(shape)))
    values = slope + noise.reshape(shape).astype(int)
    if bits or dtype.kind == "b":
        return (values % (1 << (bits or 1))).astype(dtype)
    if dtype.kind in "fc":
        return ((values - 40) / 7 * (1 + 2j if dtype.kind == "c" else 1)).astype(dtype)
    return (values * 37 ** (dtype.itemsize // 2) - 90).astype(dtype)


def png_chunk(kind: bytes, body: bytes = b"") -> bytes:
    return struct.pack(">I", len(body)) + kind + body + struct.pack(">I", zlib.crc32(kind + body))


def png_prediction(kind: int, left: int, above: int, corner: int) -> int:
    paeth = min((left, above, corner), key=lambda value: abs(left + above - corner - value))
    return (0, left, above, (left + above) // 2, paeth)[kind]


def png_lines(pixels: Array, depth: int, interlace: bool = False, padding: str = "0") -> bytes:
    """The filters take turns."""
    data, distance = bytearray(), max(1, depth * pixels.shape[2] // 8)
    for top, left, down, across in ADAM7 if interlace else [(0, 0, 1, 1)]:
        above = b""
        for number, row in enumerate(
            pixels[top::down, left::across] if left < pixels.shape[1] else ()
        ):
            bits = "".join(f"{value:0{depth}b}" for value in row.ravel())
            bits += padding * (-len(bits) % 8)
            line = bytes(distance) + int(bits, 2).to_bytes(len(bits) // 8)
            above = above or bytes(len(line))
            data.append(kind := (number + left) % 5)
            for at in range(distance, len(line)):
                guess = png_prediction(kind, line[at - distance], above[at], above[at - distance])
                data.append((line[at] - guess) % 256)
            above = line
    return bytes(data)


def png_file(
    size: Sequence[int], depth: int, colour: int, chunks: Iterable[bytes], interlace: bool = False
) -> bytes:
    header = struct.pack(">IIBBBBB", size[1], size[0], depth, colour, 0, 0, interlace)
    return b"".join([b"\x89PNG\r\n\x1a\n", png_chunk(b"IHDR", header), *chunks, png_chunk(b"IEND")])


def by_zlib(content: bytes, level: int = 6, memory: int = 8, strategy: int = 0) -> bytes:
    stream = zlib.compressobj(level, zlib.DEFLATED, 15, memory, strategy)
    return stream.compress(content) + stream.flush()


def odd_deflate(content: bytes) -> bytes:
    """A stream that no setting of zlib makes in one go."""
    stream = zlib.compressobj()
    start = stream.compress(content[:5]) + stream.flush(zlib.Z_FULL_FLUSH)
    return start + stream.compress(content[5:]) + stream.flush()


def apng_file(
    frames: Sequence[tuple[Array, int, int, int, int]],
    depth: int,
    colour: int,
    *,
    has_default: bool = False,
) -> bytes:
    """Each frame is its pixels, left, top, disposal and blending."""
    chunks, sequence = [png_chunk(b"acTL", struct.pack(">II", len(frames) - has_default, 3))], 0
    for number, (pixels, left, top, disposal, blend) in enumerate(frames):
        data = odd_deflate(png_lines(pixels, depth))
        if number or not has_default:
            fields = sequence, *pixels.shape[1::-1], left, top, number + 1, 50, disposal, blend
            chunks.append(png_chunk(b"fcTL", struct.pack(">5I2H2B", *fields)))
            sequence += 1
        if number == 0:
            chunks.append(png_chunk(b"IDAT", data))
        for part in (data[:9], data[9:]) if number else ():
            chunks.append(png_chunk(b"fdAT", struct.pack(">I", sequence) + part))
            sequence += 1
    return png_file(frames[0][0].shape, depth, colour, chunks)


def bmp_file(
    rows: Sequence[bytes], width: int, bits: int, extra: bytes = b"", *, has_masks: bool = False
) -> bytes:
    """`rows` are as stored, from the bottom up. `extra` is the palette or the masks."""
    data = b"".join(row + b"\xa5" * (-len(row) % 4) for row in rows)
    colours = 0 if has_masks else len(extra) // 4
    fields = 40, width, len(rows), 1, bits, 3 * has_masks, len(data), 2835, 2835, colours, 0
    offset = 54 + len(extra)
    start = b"BM" + struct.pack("<I4xI", offset + len(data), offset)
    return start + struct.pack("<IiiHHIIiiII", *fields) + extra + data


def dicom_file(
    data: bytes,
    shape: Sequence[int],
    bits: int,
    syntax: str = "1.2.840.10008.1.2.1",
    **elements: Any,
) -> bytes:
    """`shape` is frames, rows, columns and samples."""
    dataset = pydicom.Dataset()
    dataset.file_meta = pydicom.dataset.FileMetaDataset()
    dataset.file_meta.TransferSyntaxUID = pydicom.uid.UID(syntax)
    dataset.file_meta.ImplementationClassUID = pydicom.uid.UID("1.2.3")
    dataset.SOPClassUID, dataset.SOPInstanceUID = "1.2.840.10008.5.1.4.1.1.7", "1.2.3.4"
    dataset.PatientName, dataset.PixelSpacing = PATIENT, [0.5, 0.25]
    dataset.NumberOfFrames, dataset.Rows, dataset.Columns, dataset.SamplesPerPixel = shape
    dataset.PhotometricInterpretation = "RGB" if shape[3] == 3 else "MONOCHROME2"
    dataset.BitsAllocated = dataset.BitsStored = bits
    dataset.PixelRepresentation = dataset.PlanarConfiguration = 0
    dataset.add_new("PixelData", "OW", data + bytes(len(data) % 2))
    for keyword, value in elements.items():
        setattr(dataset, keyword, value)
    dataset.HighBit = dataset.BitsStored - 1
    pydicom.dcmwrite(file := io.BytesIO(), dataset, enforce_file_format=True)
    return file.getvalue()


def tiff_file(*pages: tuple[Any, dict[str, Any]], **options: Any) -> bytes:
    with tifffile.TiffWriter(file := io.BytesIO(), **options) as writer:
        for data, keywords in pages:
            writer.write(data, **keywords)
    return file.getvalue()


def pillow_file(image: Image.Image, format: str, **options: Any) -> bytes:
    image.save(file := io.BytesIO(), format, **options)
    return file.getvalue()


def npy_file(array: Array) -> bytes:
    np.save(file := io.BytesIO(), array)
    return file.getvalue()
