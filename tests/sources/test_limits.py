"""Large sources pass in bounded memory, and hostile ones and their remainders are refused."""

import gc
import gzip
import hashlib
import io
import tracemalloc
import weakref

import imagecodecs
import nibabel
import numpy as np
import pytest
import zstandard

from pil_lossless.container.format.frame import Frame
from pil_lossless.errors import LimitError, LpxError
from pil_lossless.sources import (
    KeptSource,
    SourceError,
    check_source,
    decoded,
    found_stream,
    located,
    open_source_file,
    restore_source,
)
from pil_lossless.sources.layout import Layout
from pil_lossless.sources.recipe import RecipeWriter
from pil_lossless.sources.steps import Begin, Box, End, Run
from pil_lossless.sources.streams.base import Window
from pil_lossless.sources.streams.schemes import Scheme
from scripts.fuzz_sources import with_remainder
from scripts.golden_streams import GOLDEN_SOURCES
from scripts.source_files import npy_file, samples, tiff_file
from tests.support.sources import opened, round_trip, same_samples

COLOUR = samples((700, 600, 3), "u2")
PLANES = {"planarconfig": "separate", "photometric": "rgb"}
LARGE = {
    "planes": lambda: tiff_file((np.moveaxis(COLOUR, 2, 0), PLANES)),
    "tiles": lambda: tiff_file((COLOUR, {"tile": (48, 64), "compression": "zlib", "predictor": 2})),
    "png": lambda: imagecodecs.png_encode(COLOUR, level=1),
    "fortran": lambda: npy_file(np.asfortranarray(COLOUR)),
}


@pytest.mark.parametrize("kind", LARGE)
def test_a_large_frame_is_read_in_any_bands(kind, tmp_path, monkeypatch):
    monkeypatch.setattr(located, "EAGER_BYTES", 1000)
    (path := tmp_path / "a").write_bytes(LARGE[kind]())
    with open_source_file(path) as source:
        (frame,) = source.frames()
        assert not isinstance(frame.samples, np.ndarray)
        for top, bottom in ((0, 1), (1, 333), (333, 700), (50, 60)):
            assert same_samples(frame.samples[top:bottom], COLOUR[top:bottom])
    assert same_samples(round_trip(path.read_bytes(), tmp_path).frames[0].samples, COLOUR)


def test_no_band_is_decoded_a_third_time(monkeypatch):
    frames = [Frame(samples((4, 4), seed=seed)) for seed in range(6)]
    boxes = [Box(range(6), range(y, y + 1), range(4), range(1)) for y in range(4)]
    meant = np.stack([frame.samples for frame in frames], axis=1).tobytes()
    file, calls, decode = (
        crafted([Run(box, Layout(8)) for box in boxes], meant, frames),
        [],
        decoded.read_array,
    )
    monkeypatch.setattr(decoded, "_HELD_BYTES", 0)
    monkeypatch.setattr(decoded, "read_array", lambda *a, **k: calls.append(1) or decode(*a, **k))
    assert restore_source(file, back := io.BytesIO())
    assert (back.getvalue(), len(calls)) == (meant, 12)


@pytest.mark.parametrize("kind", ["tiff", "nifti"])
def test_memory_does_not_grow_with_the_frames(kind, tmp_path, monkeypatch):
    monkeypatch.setattr(found_stream, "_HELD_BYTES", 1 << 18)
    peaks = []
    for count in (24, 24, 96):  # the first run imports
        stack = np.zeros((count, 256, 512), "u2")
        if kind == "tiff":
            data = tiff_file((stack, {"compression": "zlib"}))
        else:
            data = gzip.compress(nibabel.Nifti1Image(stack.T, np.eye(4)).to_bytes(), 1)
        (path := tmp_path / "a").write_bytes(data)
        tracemalloc.start()
        with open_source_file(path) as source:
            assert sum(1 for _ in source.frames()) == count
            assert sum(map(len, source.remainder())) < 9999
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[2] < peaks[1] + stack.nbytes // 8


@pytest.mark.parametrize(
    "name",
    [
        "twelve_bits.tif",
        "deep.png",
        "signed.dcm",
        "volume.nii",
        "volume.nii.gz",
        "fortran.npy",
        "two.pnm",
        "565.bmp",
    ],
)
def test_a_cut_source_is_refused(name, tmp_path):
    with pytest.raises(SourceError, match=r"cut short|ended before"):
        round_trip((GOLDEN_SOURCES / name).read_bytes()[:-14], tmp_path)


def test_the_pixel_limit(tmp_path):
    data = npy_file(samples((30, 30)))
    with pytest.raises(LimitError, match="30 x 30"):
        round_trip(data, tmp_path, max_pixels=400)
    assert round_trip(data, tmp_path, max_pixels=None).kept.size == len(data)


def test_a_source_that_changes_meanwhile_fails_its_check(tmp_path):
    (path := tmp_path / "a").write_bytes(npy_file(samples((200, 200))))
    with open_source_file(path) as source:
        frames = list(source.frames())
        with path.open("r+b") as file:
            file.seek(20000)
            file.write(b"changed")
        remainder = b"".join(source.remainder())
    with pytest.raises(LpxError, match="SHA-256"):
        check_source(with_remainder(frames, remainder))


def crafted(steps, meant=b"", frames=None, *, size=None):
    writer, digest = RecipeWriter(), hashlib.sha256(meant)
    head = KeptSource("TEST", size or len(meant), digest.hexdigest(), False).pack()
    recipe = b"".join(map(writer.pack, steps)) + b"\0"
    return with_remainder(frames or [Frame(samples((4, 4)))], head + zstandard.compress(recipe))


WHOLE = Box(range(1), range(4), range(4), range(1))
FRAGMENTS, CHUNKS = Begin(Scheme.FRAGMENTS), Begin(Scheme.PNG_CHUNKS)
HUGE = 1 << 60


@pytest.mark.parametrize(
    ("steps", "size", "problem"),
    [
        ([b"abc"], 2, "more bytes than the source"),
        ([b"abc"], 3, "SHA-256"),
        ([Run(WHOLE, Layout(8))] * 2, HUGE, "more samples than frame 0"),
        ([Run(WHOLE._replace(rows=range(5)), Layout(8))], HUGE, "outside the frames"),
        ([Run(WHOLE._replace(frames=range(1, 2)), Layout(8))], HUGE, "outside the frames"),
        ([Run(WHOLE, Layout(8), unchanged=b"a")], HUGE, "outside the frames"),
        ([Run(WHOLE, Layout(8, extra_rows=9999))], HUGE, "mostly padding"),
        ([Run(WHOLE, Layout(8, extra_rows=1 << 30))], HUGE, "bytes in a run"),
        ([Run(WHOLE, Layout(8), filters=bytes(4), continues=True)], HUGE, "no line to continue"),
        ([End()], HUGE, "out of turn"),
        ([FRAGMENTS] * 5, HUGE, "streams within streams"),
        ([FRAGMENTS], HUGE, "no end"),
        ([FRAGMENTS, b"a"], HUGE, "outside its windows"),
        ([FRAGMENTS, Window(2, b""), b"a", End()], HUGE, "before its windows are full"),
        ([FRAGMENTS, Window(1, b"", level=1)], HUGE, "outside its stream"),
        ([FRAGMENTS, Window(1 << 29, b"")], HUGE, "a window's length"),
        ([CHUNKS, Window(1, b"\0\0\0\0IDAT"), b"a"], HUGE, "longer than it says"),
        ([Begin(99)], HUGE, "compression 99 is unknown"),
        ([b"a"] * 99_999, HUGE, "too many steps"),
    ],
)
def test_a_hostile_recipe_is_refused(steps, size, problem):
    with pytest.raises(LpxError, match=problem):
        restore_source(crafted(steps, size=size), io.BytesIO())


def test_a_restored_file_leaves_nothing_behind():
    """The collector cannot see a cycle that goes through Zstandard's decompressor."""
    file = opened((GOLDEN_SOURCES / "deep.png.lpx").read_bytes())
    check_source(file)
    reference = weakref.ref(file)
    del file
    gc.collect()
    assert reference() is None
