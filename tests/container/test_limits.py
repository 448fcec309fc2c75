import io
import zlib

import numpy as np
import pytest
from PIL import Image

from pil_lossless import LpxError, decode, encode
from pil_lossless.container.format import chunks
from pil_lossless.wire import varint
from scripts.surgery import put_together, take_apart
from tests.support.images import photo, saved


def claiming(**description):
    (frame,) = take_apart(encode(photo(2, 2), "med"))
    frame.description |= description
    return put_together([frame])


def with_metadata(body):
    (frame,) = take_apart(encode(photo(2, 2), "med"))
    frame.chunks = [(b"m", body)]
    return put_together([frame])


def compressed(entries):
    return varint(len(entries)) + zlib.compress(entries)


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (claiming(width=2**40), "pixels on a side"),
        (claiming(channels=2**20), "too many channels"),
        (claiming(width=2**20), "tile's side"),
        (claiming(width=60000, height=60000), "pixels in a tile"),
        (claiming(width=4000, height=4000, channels=100), "samples in a tile"),
        (claiming(width=9000, height=9000, tile_width=1, tile_height=1), "too many tiles"),
        (claiming(width=9000, height=9000, tile_width=64, tile_height=64), "ends early"),
        (claiming(width=4000, height=4000), "damaged"),
        (chunks.SIGNATURE + chunks.pack_chunk(b"D", varint(1, 2**40)), "too many frames"),
        (chunks.SIGNATURE + b"D" + varint(2**60) + bytes(20), "runs past its end"),
        (with_metadata(varint(2**40) + zlib.compress(b"x")), "bytes of metadata"),
        (with_metadata(varint(2**27) + zlib.compress(b"x")), "wrong length"),
        (with_metadata(compressed(b"\1\0" + b"\x08\1" * 1000 + b"\0")), "nested"),
        (with_metadata(compressed(b"\1\0\x08" + varint(2**18) + bytes(2**18))), "metadata values"),
        (with_metadata(b"\0\1\x08\0\0"), "a key is a list"),
        (with_metadata(b"\0\1\0\x0c"), "first frame lacks"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_false_claims_are_refused(data, message):
    with pytest.raises(LpxError, match=message):
        decode(data)
    with pytest.raises(LpxError, match=message):
        Image.open(io.BytesIO(data)).load()


def test_the_pixel_limit_is_pillows_and_can_be_raised(monkeypatch):
    data = encode(photo(40, 50), "med", tile=10)
    monkeypatch.setattr(Image, "MAX_IMAGE_PIXELS", 999)
    for error in (LpxError, Image.DecompressionBombError):
        with pytest.raises(error, match="MAX_IMAGE_PIXELS"):
            decode(data)
        with pytest.raises(error):
            Image.open(io.BytesIO(data))
    assert decode(data, region=(0, 0, 20, 20)).shape == (20, 20, 3)
    monkeypatch.setattr(Image, "MAX_IMAGE_PIXELS", 1000)
    with pytest.warns(Image.DecompressionBombWarning):
        decode(data)
    monkeypatch.setattr(Image, "MAX_IMAGE_PIXELS", None)
    assert decode(data).shape == (40, 50, 3)


def test_later_frames_and_many_channels_count_too(monkeypatch):
    frames = saved(Image.new("L", (2, 2)), append_images=[Image.new("L", (50, 50))])
    bands = encode(np.zeros((10, 10, 100), np.uint8), "med")
    monkeypatch.setattr(Image, "MAX_IMAGE_PIXELS", 1000)
    image = Image.open(io.BytesIO(frames))
    with pytest.raises(LpxError, match="over the limit"):
        image.seek(1)
    assert (image.tell(), image.size) == (0, (2, 2))
    with pytest.raises(LpxError, match="over the limit"):
        decode(bands)


def test_what_cannot_be_read_is_not_written():
    with pytest.raises(ValueError, match="metadata values"):
        saved(Image.new("L", (1, 1)), comment=[None] * 2**17)
    with pytest.raises(ValueError, match="too many channels"):
        encode(np.zeros((1, 1, 2**16), np.uint8))
