import io

import numpy as np
import pytest
from PIL import Image, ImageFile

from pil_lossless import LpxError, decode, encode
from pil_lossless.container.read.byte_sources import MemorySource
from pil_lossless.container.read.reader import LpxFile
from scripts.surgery import put_together, take_apart
from tests.support.images import assert_same_array, image_in, photo, saved


@pytest.fixture(scope="module")
def small_file():
    """Two frames and several tiles, with a palette and metadata."""
    first = Image.fromarray(photo(9, 12, None) // 64)
    first.putpalette(range(12))
    return saved(first, append_images=[image_in("LA", (3, 2))], tile=8, comment="hi")


def read_arrays(data):
    return [decode(data, frame=number) for number in range(2)]


def read_images(data):
    with Image.open(io.BytesIO(data)) as image:
        image.load()
        image.seek(1)
        image.load()


def verify(data):
    Image.open(io.BytesIO(data)).verify()


@pytest.mark.parametrize("read", [read_arrays, read_images, verify])
def test_every_changed_bit_is_detected(small_file, read):
    read(small_file)
    for bit in range(8 * len(small_file)):
        damaged = bytearray(small_file)
        damaged[bit // 8] ^= 1 << bit % 8
        # Without the letters of the signature, Pillow does not hand the file to us.
        with pytest.raises(OSError if 1 <= bit // 8 <= 3 else LpxError):
            read(bytes(damaged))


@pytest.mark.parametrize("read", [decode, read_images, verify])
def test_every_truncation_is_detected(small_file, read):
    for length in range(4, len(small_file)):
        with pytest.raises(LpxError, match="truncated"):
            read(small_file[:length])


def test_text_mode_damage_is_named(small_file):
    with pytest.raises(LpxError, match="text mode"):
        Image.open(io.BytesIO(small_file.replace(b"\r\n", b"\n")))


def test_trailing_bytes_fail_only_verification(small_file):
    read_images(small_file + b"\0")
    with pytest.raises(LpxError, match="1 bytes follow"):
        verify(small_file + b"\0")


def test_swapped_tiles_and_a_changed_type_are_detected():
    data = encode(photo(32, 32, None, np.uint16), "med", tile=16)
    swapped, retyped = take_apart(data), take_apart(data)
    swapped[0].tiles.reverse()
    retyped[0].description["type"] += 32
    for frames in (swapped, retyped):
        with pytest.raises(LpxError, match=r"tile \d .* not decode to the samples that were saved"):
            decode(put_together(frames))


def test_unknown_chunks():
    (frame,) = take_apart(encode(photo(), "med"))
    frame.chunks = [(b"x", b"from the future")]
    assert_same_array(decode(put_together([frame])), photo())
    frame.chunks = [(b"X", b"from the future")]
    with pytest.raises(LpxError, match=r"required chunk b'X'.*install a newer pil_lossless"):
        decode(put_together([frame]))


def test_newer_files_say_what_to_install():
    (frame,) = take_apart(encode(photo(), "med"))
    with pytest.raises(LpxError, match=r"format version 3.*install a newer pil_lossless"):
        decode(put_together([frame], version=3))
    frame.revision = 99
    with pytest.raises(LpxError, match=r"revision 99 of med.*install a newer pil_lossless"):
        decode(put_together([frame]))
    frame.method = b"quantum"
    with pytest.raises(LpxError, match="'quantum' is not installed: install"):
        decode(put_together([frame]))


@pytest.mark.parametrize("revision", [32, 33, 127, 128, 200, 2**14, 2**31])
@pytest.mark.parametrize("name_length", [1, 32, 33, 64])
def test_every_name_and_revision_is_read(name_length, revision):
    (frame,) = take_apart(encode(photo(), "med", tile=16))
    frame.method, frame.revision = b"q" * name_length, revision
    header = LpxFile(MemorySource(put_together([frame]))).frame(0).header
    assert (header.method, header.revision) == ("q" * name_length, revision)


def test_a_failed_load_fails_again():
    image = Image.open(io.BytesIO(encode(photo(), "med")[:-1]))
    for _ in range(2):
        with pytest.raises(LpxError):
            image.load()


def test_load_truncated_images_keeps_the_whole_tiles(monkeypatch):
    image = photo(32, 48)
    data = bytearray(saved(Image.fromarray(image), tile=16, comment="a note"))
    tiles = take_apart(bytes(data))[0].tiles
    data[data.index(tiles[1]) + 5] ^= 1
    data[data.index(b"a note")] ^= 1
    monkeypatch.setattr(ImageFile, "LOAD_TRUNCATED_IMAGES", True)
    expected = image.copy()
    expected[:16, 16:32] = expected[16:, 32:] = 0
    assert_same_array(np.asarray(Image.open(io.BytesIO(data[:-1]))), expected)
    with pytest.raises(LpxError):
        decode(data)


@pytest.mark.parametrize(
    ("failure", "raised"),
    [(MemoryError, MemoryError), (ImportError, LpxError), (OSError, LpxError)],
)
def test_a_decoder_that_fails_is_no_damage(failure, raised, monkeypatch):
    def fail(*_):
        raise failure

    data = encode(photo(), "med")
    monkeypatch.setattr("pil_lossless.codecs.med_dwa.Med.decode", fail)
    monkeypatch.setattr(ImageFile, "LOAD_TRUNCATED_IMAGES", True)
    with pytest.raises(raised) as caught:
        Image.open(io.BytesIO(data)).load()
    assert "damaged" not in str(caught.value)
