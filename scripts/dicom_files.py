"""Makes compressed DICOM frames in ways that no installed encoder does, and files of them.

The scans are coded by our own stream coders. The tests have other decoders read them.
"""

import io
import struct
from collections.abc import Callable, Sequence
from itertools import accumulate, groupby
from typing import Any

import numpy as np
import pydicom

from pil_lossless.aliases import Array
from pil_lossless.sources.streams.jpeg.scans import ScanCoder
from pil_lossless.sources.streams.jpeg_ls import JpegLs
from pil_lossless.sources.streams.lossless_jpeg import LosslessJpeg
from pil_lossless.wire import varint
from scripts.source_files import dicom_file

JPEG, JPEG_12, LOSSLESS_JPEG, JPEG_LS, NEAR_JPEG_LS, JPEG_2000, JPEG_XL, HTJ2K = (
    f"1.2.840.10008.1.2.4.{end}" for end in (50, 51, 57, 80, 81, 90, 110, 201)
)
RLE, UNCOMPRESSED, DEFLATED, DEFLATED_FRAMES = (
    f"1.2.840.10008.1.2.{end}" for end in ("5", "1.98", "1.99", "8.1")
)


def segment(marker: int, body: bytes) -> bytes:
    return struct.pack(">BBH", 0xFF, marker, len(body) + 2) + body


def _interval(coder: ScanCoder, parameters: bytes, rows: Array, padding: int) -> bytes:
    _, width, components = rows.shape
    records = varint(1, width, components) + parameters + varint(2, len(rows))
    data = bytes(coder.rebuild(rows.astype("<u2").tobytes(), records))
    assert coder._interval
    bits = coder._interval._bits
    spare = bits.room - bits.filled
    last = (bits.held << spare | padding % (1 << spare)) % (1 << bits.room)
    return data + bytes([last]) + bytes(last == 0xFF)


def _image(
    head: bytes,
    samples: Array,
    precision: int,
    coder: ScanCoder,
    scan: Callable[[range], tuple[bytes, bytes]],
    *,
    interleaved: bool = True,
    restart_rows: int = 0,
    padding: int = 0xFF,
    fill: bytes = b"",
) -> bytes:
    """`scan` gives the end of a scan's header, and its parameters. `fill` follows each interval."""
    height, width, count = samples.shape
    is_ls = isinstance(coder, JpegLs)
    frame = struct.pack(">BHHB", precision, height, width, count)
    frame += b"".join(bytes([1 + number, 0x11, 0]) for number in range(count))
    data = b"\xff\xd8" + segment(coder.kind.process, frame) + head
    if restart_rows:
        data += segment(0xDD, (restart_rows * (1 if is_ls else width)).to_bytes(2))
    for own in [range(count)] if interleaved else [range(n, n + 1) for n in range(count)]:
        selectors = b"".join(bytes([1 + number, 0 if is_ls else number << 4]) for number in own)
        ending, parameters = scan(own)
        data += segment(0xDA, bytes([len(own)]) + selectors + ending)
        for number, top in enumerate(range(0, height, step := restart_rows or height)):
            data += bytes([0xFF, 0xD0 + (number - 1) % 8]) if top else b""
            data += _interval(coder, parameters, samples[top : top + step, :, own], padding) + fill
    return data + b"\xff\xd9"


def lossless_jpeg(
    samples: Array,
    precision: int,
    predictor: int = 1,
    shift: int = 0,
    differences: tuple[int, int] = (16, 0),
    **options: Any,
) -> bytes:
    """Each component has its own table, with codes of 2 to 16 bits."""
    counts, symbols = bytes([0, 1, 3, *[1] * 13]), bytes(range(17))
    tables = [counts + symbols[5 * n :] + symbols[: 5 * n] for n in range(samples.shape[2])]

    def scan(own: range) -> tuple[bytes, bytes]:
        numbers = varint(precision, predictor, shift, *differences)
        return bytes([predictor, 0, shift]), numbers + b"".join(tables[own.start : own.stop])

    head = segment(0xC4, b"".join(bytes([n]) + table for n, table in enumerate(tables)))
    return _image(head, samples, precision, LosslessJpeg(()), scan, **options)


def jpeg_ls(
    samples: Array,
    precision: int,
    mode: int,
    presets: Sequence[int],
    coded_maxval: int = 0,
    **options: Any,
) -> bytes:
    """The presets are MAXVAL, the three thresholds and RESET."""
    parameters = varint(mode == 2, coded_maxval or presets[0], *presets[1:])
    head, scan = segment(0xF8, struct.pack(">B5H", 1, *presets)), (bytes([0, mode, 0]), parameters)
    options = {"interleaved": mode > 0, "padding": 0} | options
    return _image(head, samples, precision, JpegLs(()), lambda _: scan, **options)


def _packets(data: bytes, shortest_run: int) -> bytes:
    packets, literal = b"", b""
    for value, group in [*((value, len(list(own))) for value, own in groupby(data)), (0, 0)]:
        if 0 < group < shortest_run:
            literal += bytes([value] * group)
            continue
        for at in range(0, len(literal), 128):
            packets += bytes([len(part := literal[at : at + 128]) - 1]) + part
        counts, literal = [min(left, 128) for left in range(group, 0, -128)], b""
        packets += b"".join(bytes([(1 - count) % 256, value]) for count in counts)
    return packets


def rle(samples: Array, shortest_run: int = 2, surplus: int = 0, gap: bytes = b"") -> bytes:
    """Packets cross the rows. Each plane's last byte comes `surplus` times more."""
    cells = samples.astype(samples.dtype.newbyteorder(">")).view(np.uint8)
    planes = [plane.tobytes() for plane in cells.reshape(-1, cells.shape[-1]).T]
    segments = [_packets(plane + plane[-1:] * surplus, shortest_run) + gap for plane in planes]
    segments = [own + bytes(len(own) % 2) for own in segments]
    offsets = accumulate(map(len, segments[:-1]), initial=64)
    header = np.array([len(segments), *offsets], "<u4").tobytes()
    return header.ljust(64, b"\0") + b"".join(segments)


def encapsulated_file(
    frames: Sequence[bytes],
    shape: Sequence[int],
    bits: int,
    syntax: str,
    fragments: int = 1,
    has_table: bool = True,
    **elements: Any,
) -> bytes:
    """`shape` is frames, rows, columns and samples. Each frame has as many `fragments`."""
    head = dicom_file(b"", shape, bits, **elements)[: -len(b"tag OW..size")]
    meta = pydicom.dcmread(io.BytesIO(head)).file_meta
    elements_start = 144 + meta.FileMetaInformationGroupLength
    meta.TransferSyntaxUID = pydicom.uid.UID(syntax)
    pydicom.filewriter.write_file_meta_info(written := pydicom.filebase.DicomBytesIO(), meta)
    items = pydicom.encaps.encapsulate(list(frames), fragments, has_table)
    pixels = b"\xe0\x7f\x10\0OB\0\0\xff\xff\xff\xff" + items + b"\xfe\xff\xdd\xe0\0\0\0\0"
    return head[:132] + written.getvalue() + head[elements_start:] + pixels
