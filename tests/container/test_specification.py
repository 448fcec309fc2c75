"""The library's files, read by a reader that was written from formats/ alone."""

import re
import zlib

import numpy as np
import pytest
from PIL import Image

from pil_lossless import encode
from pil_lossless.testing import PATTERNS, make_tile
from pil_lossless.transform import colour
from scripts.surgery import take_apart
from tests.support.images import ROOT, image_in, photo, saved
from tests.support.plain_container import read_file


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


def test_a_stack_of_tall_slabs():
    stack = np.stack([photo(9, 12, None) + n for n in range(6)]).reshape(2, 3, 9, 12)
    frames = read_file(encode(stack, "med", axes="tzyx", keyframes=2, tile=8))
    assert frames[0]["axes"] == {"t": 2, "z": 3, "y": 9, "x": 12}
    assert b"".join(frame["samples"] for frame in frames) == stack.tobytes()


def read_deltas(payload, code, shape, earlier):
    steps = np.frombuffer(zlib.decompress(payload), f"<{code}").reshape(shape)
    slices = (steps.cumsum(axis=0, dtype=int) + (earlier[-1] if earlier else 0)).astype(code)
    return [[list(map(tuple, row)) for row in rows] for rows in slices.tolist()]


@pytest.mark.usefixtures("delta")
def test_bands_and_frames_that_are_predicted():
    bands = np.repeat(photo(20, 20, 1, np.uint16), 6, axis=2) + np.arange(6, dtype=np.uint16)
    assert read_file(encode(bands, "delta"), read_deltas)[0]["samples"] == bands.tobytes()
    first = Image.fromarray(photo(channels=None) // 8)
    first.putpalette(range(90))
    images = [first, first, *map(first.convert, ("RGB", "RGB", "RGBA", "RGBA", "RGB"))]
    images[3].paste(7, (0, 0, 9, 9))
    data = saved(first, method="delta", append_images=images[1:], duration=[*range(7)], tile=32)
    assert [slab.coding.earlier for slab in take_apart(data)] == [0, 1, 1, 1]
    frames = read_file(data, read_deltas)
    assert [frame["samples"] for frame in frames] == [image.tobytes() for image in images]
    assert [frame["metadata"]["duration"] for frame in frames] == [*range(7)]


def test_the_worked_example():
    example = (ROOT / "formats/container.md").read_text().rpartition("## Example")[2]
    digits = "".join(re.findall(r"^(?:[0-9A-F]{2} )+", example, re.MULTILINE))
    assert bytes.fromhex(digits) == encode(np.array([[7, 9]], np.uint8), "med")
