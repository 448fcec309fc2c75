"""Takes sources through an .lpx and back."""

import io
from typing import NamedTuple

import numpy as np

from pil_lossless.container.read.byte_sources import MemorySource
from pil_lossless.container.read.reader import LpxFile
from pil_lossless.sources import kept_source, restore_source
from scripts.fuzz_sources import frames_in
from scripts.make_golden_sources import packed


def opened(lpx):
    return LpxFile(MemorySource(lpx))


def same_samples(found, meant):
    found, meant = np.asarray(found), np.asarray(meant)
    is_alike = (found.shape, found.dtype.name) == (meant.shape, meant.dtype.name)
    return is_alike and np.array_equal(found, meant, equal_nan=found.dtype.kind == "f")


class Trip(NamedTuple):
    lpx: bytes
    file: LpxFile
    frames: list

    @property
    def kept(self):
        return kept_source(self.file)

    @property
    def samples(self):
        return np.stack([frame.samples for frame in self.frames])


def round_trip(data, folder, **options):
    """Asserts that the source comes back. Its name tells nothing of its format."""
    (path := folder / "source").write_bytes(data)
    lpx = packed(path, **options)
    file, back = opened(lpx), io.BytesIO()
    assert restore_source(file, back)
    assert back.getvalue() == data
    return Trip(lpx, file, frames_in(file))
