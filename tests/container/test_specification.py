"""The library's files, read by a reader that was written from formats/ alone."""

import re

import numpy as np
import pytest
from PIL import Image

from pil_lossless import encode
from pil_lossless.testing import PATTERNS, make_tile
from pil_lossless.transform import colour
from tests.support.images import ROOT, image_in, photo, saved
from tests.support.plain_reader import read_file


def assert_readable(array, **options):
    (frame,) = read_file(encode(array, "med", **options))
    assert frame["shape"] == np.atleast_3d(array).shape
    assert frame["samples"] == array.astype(array.dtype.newbyteorder("<")).tobytes()


@pytest.mark.parametrize("coder", ["huffman", "arithmetic", "context"])
@pytest.mark.parametrize("dtype", [np.uint8, np.uint16])
def test_med(coder, dtype):
    for number, pattern in enumerate(PATTERNS):
        assert_readable(make_tile(pattern, (20, 30, 1 + number % 4), dtype), coder=coder)


@pytest.mark.parametrize("transform", list(colour.ColourTransform))
def test_colour_transforms(transform, monkeypatch):
    monkeypatch.setattr(colour, "choose_transform", lambda tile: transform)
    assert_readable(photo(channels=4), coder="huffman")


def test_every_layout():
    grey = photo(channels=None, dtype=np.uint16)
    y, x = np.indices(grey.shape, np.int32)
    noise = np.random.default_rng(0).random(grey.shape)
    for array in (
        grey > 25000,
        noise > 0.5,
        photo(channels=7),
        grey.astype(">i2"),
        (grey >> 9).astype("i1"),
        grey.astype("u4") << 9,
        grey.astype("i4") * 50 + (noise * 50).astype("i4"),
        2000 * x + 7 * y,
        grey.astype("f4") - 30000,
        (grey >> 11).astype("f4") / 7 - 1,
        (noise - 0.5).astype("f2"),
        (grey + noise).astype("f4"),
    ):
        assert_readable(array, coder="huffman", tile=(40, 25))


def test_frames_palettes_and_metadata():
    first, second = image_in("P"), Image.fromarray(photo())
    values = {"dpi": (72.5, 72), "none": None, "nested": {"é": [True, b"\0", -(2**70)]}}
    first.info = second.info = values | {"icc_profile": bytes(500)}
    frames = read_file(saved(first, append_images=[second], coder="huffman"))
    assert [frame["mode"] for frame in frames] == ["P", "RGB"]
    assert [frame["samples"] for frame in frames] == [first.tobytes(), second.tobytes()]
    assert frames[0]["palette"] == ("RGB", bytes(first.getpalette()))
    assert frames[0]["metadata"] == frames[1]["metadata"] == first.info


def test_the_worked_example():
    example = (ROOT / "formats/container.md").read_text().rpartition("## Example")[2]
    digits = "".join(re.findall(r"^(?:[0-9A-F]{2} )+", example, re.MULTILINE))
    assert bytes.fromhex(digits) == encode(np.array([[7, 9]], np.uint8), "med")
