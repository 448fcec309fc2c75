"""Makes TIFF's compressed streams for the tests and the golden files: by libtiff, and odd ones.

None of this uses pil_lossless.
"""

import io
import random
import struct

import numpy as np
import tifffile
from PIL import Image

from pil_lossless.aliases import Array
from scripts.source_files import tiff_file

_EOL, _NO_BLACK = "000000000001", "0000110111"


def by_libtiff(pixels: Array, compression: str, tags: dict[int, int] | None = None) -> bytes:
    """The one strip of these pixels."""
    file, tags = io.BytesIO(), {278: len(pixels), **(tags or {})}
    Image.fromarray(pixels).save(file, "TIFF", compression=compression, tiffinfo=tags)
    file.seek(0)
    page = tifffile.TiffFile(file).pages.first
    return file.getvalue()[page.dataoffsets[0] :][: page.databytecounts[0]]


def strips(
    pixels: Array, compression: int, streams: list[bytes], excess: int = 0, t4_options: int = 0
) -> bytes:
    """A file with these strips of the pixels. Each lies between a leader and a trailer, as in a
    cloud-optimised GeoTIFF, and its byte count is too high by `excess`.
    """
    keywords: dict[str, object] = {
        "rowsperstrip": -(-len(pixels) // len(streams)),
        "metadata": None,
    }
    keywords |= {"extratags": [(292, "I", 1, t4_options, True)]} if t4_options else {}
    data, offsets = tiff_file((np.zeros_like(pixels), keywords)), []
    data = data[: tifffile.TiffFile(io.BytesIO(data)).pages.first.dataoffsets[0]]
    for stream in streams:
        offsets.append(len(data) + 4)
        data += struct.pack("<I", len(stream)) + stream + stream[-4:]
    with tifffile.TiffFile(file := io.BytesIO(data)) as tiff:
        tags = tiff.pages.first.tags
        tags["Compression"].overwrite(compression)
        tags["StripOffsets"].overwrite(offsets, dtype=4)
        tags["StripByteCounts"].overwrite([len(stream) + excess for stream in streams], dtype=4)
    return file.getvalue()


def odd_packbits(content: bytes, chance: random.Random) -> bytes:
    """Packets of any kind and length that the content allows."""
    packets, at = bytearray(), 0
    while at < len(content):
        part = content[at : at + chance.choice((1, 2, 3, 127, 128, chance.randint(1, 128)))]
        equal = len(part) - len(part.lstrip(part[:1]))
        packets += b"\x80" * chance.choice((0, 0, 0, 0, 1, 2))
        if equal > 1 and chance.random() < 0.7:
            packets += bytes([257 - equal, part[0]])
            at += equal
        else:
            packets += bytes([len(part) - 1]) + part
            at += len(part)
    return bytes(packets)


def plain_lzw(
    content: bytes,
    chance: random.Random,
    *,
    is_old: bool = False,
    first_clear: bool = True,
    clear_at: int = 4094,
    oddness: float = 0,
    end_code: bool = True,
) -> bytes:
    """The table is cleared when `clear_at` is its next code. `oddness` is the chance of a further
    clear code, and of a string that is not the longest. The padding is random.
    """
    order, words = -1 if is_old else 1, []
    table: dict[bytes, int] = {}
    free, before, at = 258, b"", 0

    def write(code: int) -> None:
        words.append(f"{code:0{min((free + (not is_old)).bit_length(), 12)}b}"[::order])

    if first_clear:
        write(256)
    while at < len(content):
        if adds := bool(before) and free < 4096:
            table[before + content[at : at + 1]] = free
        end = at + 1
        while end < len(content) and content[at : end + 1] in table and chance.random() >= oddness:
            end += 1
        write(table.get(content[at:end], content[at]))
        free, before, at = free + adds, content[at:end], end
        while free == clear_at or chance.random() < oddness / 4:
            write(256)
            table, free, before = {}, 258, b""
    if end_code:
        write(257)
    bits = "".join(words)
    bits += "".join(chance.choices("01", k=-len(bits) % 8))
    return bytes(int(bits[at : at + 8][::order], 2) for at in range(0, len(bits), 8))


def _as_text(data: bytes) -> str:
    return "".join(f"{byte:08b}" for byte in data)


def _fax_rows(pixels: Array) -> list[str]:
    """libtiff's code for each row in one dimension, which lies between two EOLs."""
    text = _as_text(by_libtiff(np.vstack([pixels, pixels[:1]]), "group3"))
    return text.split(_EOL)[1:-1]


def _horizontal(row: Array) -> str:
    """The row in horizontal modes alone. Each has the two runs of a short row of its own."""
    ends = [*np.flatnonzero(np.diff(row, prepend=False)), len(row), len(row)]
    runs = np.diff(ends, prepend=0)[: len(ends) // 2 * 2].reshape(-1, 2)
    # libtiff leaves out a last run of no pixels.
    return "".join(
        "001" + _fax_rows(np.repeat([False, True], pair)[None])[0] + _NO_BLACK * int(pair[1] == 0)
        for pair in runs
        if pair.any()
    )


def odd_fax(pixels: Array, kind: int, chance: random.Random) -> bytes:
    """With any fill, K, padding and end, and with horizontal modes where others are due.

    The kinds are rows that start on a byte, T.4 in one and in two dimensions, and T.6.
    """
    bits, has_eols = "", chance.random() < 0.8
    for row, code in zip(pixels, _fax_rows(pixels), strict=True):
        if kind in (1, 2) and has_eols:
            bits += "0" * chance.choice((0, 0, -(len(bits) + 12) % 8, 3, 200)) + _EOL
        is_2d = kind == 3 or (kind == 2 and chance.random() < 0.5)
        bits += "10"[is_2d] * (kind == 2) + (_horizontal(row) if is_2d else code)
        bits += "".join(chance.choices("01", k=-len(bits) % 8 * (kind == 0)))
    bits += (_EOL + "1" * (kind == 2)) * chance.choice((0, 1, 2, 6))
    bits += "".join(chance.choices("01", k=-len(bits) % 8))
    return int(bits, 2).to_bytes(len(bits) // 8)


def fax_of_odd_modes() -> tuple[Array, bytes]:
    """Pixels and their T.6. A vertical mode stands for a pass, and a pass for a horizontal mode."""
    bits = "001 0111 010 1" + "000011 1" + "0001" + "00"
    pixels = np.unpackbits(np.array([[0b00100000], [0b00001111], [0]], np.uint8), axis=1)
    return pixels == 1, int(bits.replace(" ", ""), 2).to_bytes(3)
