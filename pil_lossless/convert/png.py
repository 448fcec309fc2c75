"""Writes PNG and APNG a frame at a time, from the chunks of still images.

Pillow's own APNG writer holds all frames, merges equal ones, and has no 16-bit colour.
"""

import dataclasses
import io
import struct
from collections.abc import Iterator
from fractions import Fraction
from itertools import chain
from pathlib import Path
from typing import IO, Any

import numpy as np
from PIL import Image

from pil_lossless.aliases import Array, Box
from pil_lossless.arrays.bands import in_memory
from pil_lossless.container.format.frame import Frame
from pil_lossless.convert.formats import LossError
from pil_lossless.convert.keywords import pillow_image, save, save_keywords
from pil_lossless.convert.reading import Frames
from pil_lossless.extras import require
from pil_lossless.plugin.modes import image_of, is_cut_to_bytes, mode_of, samples_of
from pil_lossless.sources.locators.png.chunks import chunk_bytes

Chunk = tuple[bytes, bytes]

_SIGNATURE = b"\x89PNG\r\n\x1a\n"
_LARGEST_DELAY_FIELD = 65_535


class _MixedModesError(Exception):
    def __init__(self, mode: str) -> None:
        self.mode = mode  # one that has the colours of all frames so far


def _chunks(data: bytes) -> Iterator[Chunk]:
    start = len(_SIGNATURE)
    while start < len(data):
        length, kind = struct.unpack_from(">I4s", data, start)
        yield kind, data[start + 8 : start + 8 + length]
        start += length + 12


def _still(frame: Frame, keywords: dict[str, Any]) -> tuple[list[Chunk], list[bytes]]:
    """The chunks before the samples, and the samples' compressed pieces."""
    is_deep = is_cut_to_bytes(frame.samples.dtype, frame.channels)
    file = io.BytesIO()
    save(Image.new("RGB", (1, 1)) if is_deep else pillow_image(frame, "PNG"), file, "PNG", keywords)
    chunks = list(_chunks(file.getvalue()))
    head = [chunk for chunk in chunks if chunk[0] not in (b"IDAT", b"IEND")]
    if is_deep:  # libpng's header and samples, with the metadata that Pillow wrote for a stand-in
        imagecodecs = require("imagecodecs", "writing 16-bit colour PNG")
        samples = np.ascontiguousarray(frame.samples, np.uint16)
        chunks = list(_chunks(bytes(imagecodecs.png_encode(samples))))
        head[0] = chunks[0]
    return head, [body for kind, body in chunks if kind == b"IDAT"]


def _changed_box(before: Array, samples: Array) -> Box:
    """At least one pixel, as APNG has no empty frames."""
    differs: Any = np.atleast_3d(before != samples).any(axis=2)
    rows, columns = np.flatnonzero(differs.any(axis=1)), np.flatnonzero(differs.any(axis=0))
    return (columns[0], rows[0], columns[-1] + 1, rows[-1] + 1) if len(rows) else (0, 0, 1, 1)


def _frame_control(sequence: int, box: Box, milliseconds: Any) -> bytes:
    left, top, right, bottom = box
    seconds = min(Fraction(float(milliseconds)) / 1000, Fraction(_LARGEST_DELAY_FIELD))
    delay = seconds.limit_denominator(_LARGEST_DELAY_FIELD // max(1, -(-seconds // 1)))
    place = right - left, bottom - top, left, top
    # The two zeros: it stays on the canvas, and replaces what was there.
    return struct.pack(">5I2H2B", sequence, *place, delay.numerator, delay.denominator, 0, 0)


def _look(frame: Frame) -> tuple[Any, ...]:
    return mode_of(frame), frame.samples.dtype, frame.palette, frame.metadata.get("transparency")


def _in_mode(frame: Frame, mode: str | None) -> Frame:
    frame = in_memory(frame)
    if mode is None:
        return frame
    image = image_of(frame)
    if mode == "RGB" and image.has_transparency_data:
        raise _MixedModesError("RGBA")
    metadata = {key: value for key, value in frame.metadata.items() if key != "transparency"}
    return Frame(samples_of(image.convert(mode).im), mode, None, metadata)


def _write_animation(file: IO[bytes], first: Frame, later: Iterator[Frame]) -> None:
    """After the first frame's chunks. Each frame holds only the box that changed."""
    has_poster = bool(first.metadata.get("default_image"))  # which is no part of the animation
    keywords = save_keywords(first, "PNG")
    head, pieces = _still(first, keywords)
    for chunk in head:
        file.write(chunk_bytes(*chunk))
    count_offset = file.tell()
    file.write(chunk_bytes(b"acTL", bytes(8)))
    whole = 0, 0, first.samples.shape[1], first.samples.shape[0]
    sequence = count = int(not has_poster)
    if not has_poster:
        file.write(
            chunk_bytes(b"fcTL", _frame_control(0, whole, first.metadata.get("duration", 0)))
        )
    for piece in pieces:
        file.write(chunk_bytes(b"IDAT", piece))
    before = first.samples
    for frame in later:
        if frame.samples.shape[:2] != before.shape[:2]:
            raise LossError("PNG cannot hold frames that differ in size")
        if _look(frame) != _look(first):
            raise _MixedModesError("RGB")
        left, top, right, bottom = box = _changed_box(before, frame.samples) if count else whole
        control = _frame_control(sequence, box, frame.metadata.get("duration", 0))
        file.write(chunk_bytes(b"fcTL", control))
        part = dataclasses.replace(
            frame, samples=frame.samples[top:bottom, left:right], metadata={}
        )
        for piece in _still(part, {})[1]:
            sequence += 1
            file.write(chunk_bytes(b"fdAT", sequence.to_bytes(4) + piece))
        sequence, count, before = sequence + 1, count + 1, frame.samples
    end = file.tell()
    file.seek(count_offset)
    file.write(chunk_bytes(b"acTL", struct.pack(">2I", count, keywords.get("loop", 0))))
    file.seek(end)


def _write(frames: Iterator[Frame], path: Path) -> None:
    first, second = next(frames), next(frames, None)
    with path.open("wb") as file:
        file.write(_SIGNATURE)
        if second:
            _write_animation(file, first, chain([second], frames))
        else:
            head, pieces = _still(first, save_keywords(first, "PNG"))
            for chunk in [*head, *((b"IDAT", piece) for piece in pieces)]:
                file.write(chunk_bytes(*chunk))
        file.write(chunk_bytes(b"IEND", b""))


def write_png(frames: Frames, path: Path) -> None:
    """An APNG has one mode and palette. Frames that differ in them are written in full colour."""
    mode = None
    while True:
        try:
            return _write((_in_mode(frame, mode) for frame in frames()), path)
        except _MixedModesError as error:
            mode = error.mode
