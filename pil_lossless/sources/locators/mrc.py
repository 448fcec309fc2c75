"""MRC files and CCP4 maps. Frames are mrcfile's array."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from pil_lossless.aliases import Array
from pil_lossless.sources.located import Located, frame_shape
from pil_lossless.sources.locators.mrc_header import (
    HEADER_BYTES,
    MODES,
    PACKED_MODE,
    MrcHeader,
    parse_header,
)
from pil_lossless.sources.locators.voxels import Voxels, spacing_info
from pil_lossless.sources.look import Look, complex_info, grey_palette
from pil_lossless.sources.source_file import SourceError, SourceFile

_IMAGE_STACK, _VOLUME_STACKS = 0, range(401, 631)  # space groups


def _counts(header: MrcHeader) -> tuple[int, ...]:
    sections, depth = header.sides[2], header.intervals[2]
    if header.space_group in _VOLUME_STACKS and depth > 0 and sections % depth == 0:
        return sections // depth, depth
    return () if (header.space_group, sections) == (_IMAGE_STACK, 1) else (sections,)


def _spacing(header: MrcHeader) -> list[float]:
    """In ångströms, along the columns, rows and sections."""
    sides = zip(header.cell, header.intervals, strict=True)
    spacing = [length / count if count else 0 for length, count in sides]
    return [spacing[axis - 1] for axis in header.cell_axes] if header.has_cell_axes else spacing


def _unpacked_sections(file: SourceFile, header: MrcHeader) -> Iterator[Array]:
    """The first of two samples is in the low bits of their byte, which no layout can tell."""
    columns, rows, _ = header.sides
    length = rows * header.row_bytes
    for offset in range(header.offset, header.end, length):
        pairs = np.frombuffer(file.read(offset, length), np.uint8)
        yield np.stack([pairs & 15, pairs >> 4], -1).reshape(rows, -1)[:, :columns].copy()


def locate(file: SourceFile) -> Located:
    header = parse_header(file.read(0, HEADER_BYTES))
    assert header
    if header.mode not in MODES:
        raise SourceError(f"cannot read the samples of MRC mode {header.mode}")
    file.check_holds(0, header.end)
    (sample_type, channels), (columns, rows, _) = MODES[header.mode], header.sides
    counts, dtype = _counts(header), np.dtype(header.byte_order + sample_type)
    info = complex_info(channels) | spacing_info(_spacing(header)[: 3 if counts else 2])
    is_packed = header.mode == PACKED_MODE
    look = Look("P", grey_palette(4), info) if is_packed else Look(info=info)
    frame = frame_shape(rows, columns, channels)
    voxels = Voxels("MRC", file, "tz"[2 - len(counts) :], counts, frame, dtype, look)
    if is_packed:
        return voxels.coded(partial(_unpacked_sections, file, header))
    return voxels.raw(header.offset)
