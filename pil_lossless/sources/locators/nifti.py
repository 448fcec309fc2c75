"""NIfTI-1 and NIfTI-2 in one file. Frames are nibabel's unscaled array, transposed."""

import math
from typing import Any

import numpy as np

from pil_lossless.extras import require
from pil_lossless.sources.layout import Layout
from pil_lossless.sources.located import Located, frame_shape, real_type, stack_of
from pil_lossless.sources.look import Look, complex_info
from pil_lossless.sources.raster import PlainSource, Raster
from pil_lossless.sources.source_file import SourceError, SourceFile

_AXES = "ztcqq"  # those after x and y; the last two have no fixed meaning


class _Nifti(PlainSource):
    format = "NIFTI"


def _info(header: Any, axes: int) -> dict[str, Any]:
    """Numbers only: the header's texts may name a patient."""
    info: dict[str, Any] = {"spacing": tuple(map(float, header["pixdim"][1 : axes + 1]))}
    slope, intercept = float(header["scl_slope"]), float(header["scl_inter"])
    if math.isfinite(slope + intercept) and slope and (slope, intercept) != (1, 0):
        info["rescale"] = slope, intercept
    return info


def locate(file: SourceFile) -> Located:
    nibabel = require("nibabel", "reading NIfTI")
    kind = nibabel.Nifti2Header if file.peek(4, 3) == b"n+2" else nibabel.Nifti1Header
    # Its checks would mend the header, and write to a log.
    header = kind(file.read(0, kind.sizeof_hdr), check=False)
    sides, stored = tuple(map(int, header.get_data_shape())), header.get_data_dtype()
    if sides[:4] == (1, 1, 1, 1) and len(sides) > 5:  # CIFTI's matrix starts at the fifth axis
        sides = sides[4:]
    if len(sides) < 2 or min(sides) < 1:
        raise SourceError(f"a NIfTI array of shape {sides} is no image")
    if stored.names:
        dtype, channels, info = np.dtype(np.uint8), len(stored.names), {}
    else:
        dtype, channels = real_type(stored)
        info = complex_info(channels)
    width, height, *counts = sides
    shape = math.prod(counts), height, width, channels
    offset = header.get_data_offset() or kind.single_vox_offset
    located = _Nifti(file)
    look = Look(info=info | _info(header, len(sides)))
    located.add(Raster(file, offset, shape, dtype, Layout.of(dtype)), look)
    located.stack = stack_of(
        _AXES[: len(counts)][::-1], tuple(counts[::-1]), frame_shape(*shape[1:])
    )
    return located
