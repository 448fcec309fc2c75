"""DICOM files of each layout and transfer syntax."""

import zlib
from collections.abc import Iterator

import numpy as np

from pil_lossless.aliases import Array
from scripts import dicom_files as coded
from scripts import source_files as make
from scripts.source_files import samples

BIG_ENDIAN_DICOM = "1.2.840.10008.1.2.2"


def _with_edges(shape: tuple[int, ...], bits: int) -> Array:
    """A slope with flat parts, and with the steps that need the longest codes."""
    values = samples(shape, "<u2", bits)
    values[..., :4, 2:, :] = values[..., 6, :9, :] = 0
    values[..., 2, 7, :], values[..., 6, 4, :] = 1 << bits - 1, (1 << bits) - 1
    return values


def _lossless_jpegs() -> Iterator[tuple[str, bytes]]:
    colour = _with_edges((7, 9, 12, 3), 8) & 0xFE
    frames = [
        coded.lossless_jpeg(own, 8, 1 + n, n % 2, interleaved=n < 4, restart_rows=n % 3 * 2)
        for n, own in enumerate(colour)
    ]
    yield "jpeg_colour", coded.encapsulated_file(frames, colour.shape, 8, coded.LOSSLESS_JPEG, 3)
    deep = _with_edges((5, 9, 12, 1), 16)
    frames = [
        coded.lossless_jpeg(deep[0], 16, padding=0, fill=b"\0\xff", restart_rows=4),
        coded.lossless_jpeg(deep[1], 16, 6, differences=(16, 16)),
        coded.lossless_jpeg(deep[2], 16, 1, differences=(17, 16)),
        coded.lossless_jpeg(deep[3] % 4096, 12, 7, differences=(12, 0)),
        coded.lossless_jpeg(deep[4] % 4, 2, 5),
    ]
    yield "jpeg_faults", coded.encapsulated_file(frames, deep.shape, 16, coded.LOSSLESS_JPEG)


def _jpeg_ls() -> Iterator[tuple[str, bytes]]:
    colour = _with_edges((3, 9, 12, 3), 8)
    frames = [
        coded.jpeg_ls(own, 8, mode, (255, 3, 7, 21, 64), restart_rows=5 * (mode % 2))
        for mode, own in enumerate(colour)
    ]
    yield "ls_colour", coded.encapsulated_file(frames, colour.shape, 8, coded.JPEG_LS, 2, False)
    deep = _with_edges((4, 9, 40, 1), 16)
    frames = [
        coded.jpeg_ls(deep[0], 16, 0, (65535, 18, 67, 276, 64), padding=0xFF),
        coded.jpeg_ls(deep[1] % 4096, 12, 0, (4095, 2, 9, 30, 5), fill=b"\0"),
        coded.jpeg_ls(deep[2] % 301, 9, 0, (300, 3, 7, 21, 8)),
        coded.jpeg_ls(deep[3] % 2, 2, 0, (1, 1, 1, 1, 3)),
    ]
    signed = coded.encapsulated_file(frames, deep.shape, 16, coded.JPEG_LS, PixelRepresentation=1)
    yield "ls_presets", signed


def _others() -> Iterator[tuple[str, bytes]]:
    deep = _with_edges((2, 9, 12, 3), 12)
    frames = [coded.rle(deep[0]), coded.rle(deep[1], 4, surplus=5, gap=b"\x80")]
    yield "rle", coded.encapsulated_file(frames, deep.shape, 16, coded.RLE)
    frames = [zlib.compress(own.tobytes(), wbits=-15) for own in deep]
    yield "deflated_frames", coded.encapsulated_file(frames, deep.shape, 16, coded.DEFLATED_FRAMES)
    yield "deflated", make.dicom_file(deep.tobytes(), deep.shape, 16, coded.DEFLATED)


def sources() -> Iterator[tuple[str, bytes]]:
    signed = samples((2, 6, 7, 1), "<u2", 12) * 17 % 4096
    yield (
        "signed",
        make.dicom_file(signed.tobytes(), signed.shape, 16, BitsStored=12, PixelRepresentation=1),
    )
    bits = np.packbits(samples((3, 5, 7), bool), bitorder="little")
    yield "bits", make.dicom_file(bits.tobytes(), (3, 5, 7, 1), 1)
    yield "swapped", make.dicom_file(samples((45,)).tobytes(), (1, 3, 5, 3), 8, BIG_ENDIAN_DICOM)
    yield from _lossless_jpegs()
    yield from _jpeg_ls()
    yield from _others()
