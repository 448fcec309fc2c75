"""Goes through a frame's samples in bands of rows, since a huge frame's are read on demand."""

import dataclasses
import math
from collections.abc import Iterator
from typing import Any

from pil_lossless.aliases import Array
from pil_lossless.container.format.frame import Frame

_BAND_BYTES = 1 << 24


def byte_count(samples: Any) -> int:
    return math.prod(samples.shape) * samples.dtype.itemsize


def band_height(samples: Any) -> int:
    return max(1, _BAND_BYTES * samples.shape[0] // byte_count(samples))


def bands(samples: Any, rows: int | None = None) -> Iterator[Array]:
    height, rows = samples.shape[0], rows or band_height(samples)
    return (samples[top : min(top + rows, height)] for top in range(0, height, rows))


def in_memory(frame: Frame) -> Frame:
    return dataclasses.replace(frame, samples=frame.samples[0 : frame.samples.shape[0]])
