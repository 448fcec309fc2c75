import io
import zlib

import imagecodecs
import numpy as np
import pytest
from PIL import Image

from pil_lossless.sources import SourceError, open_source_file
from scripts.source_files import apng_file, odd_deflate, png_chunk, png_file, png_lines, samples
from tests.support.sources import round_trip, same_samples

KINDS = [(0, 1), (0, 2), (0, 4), (0, 8), (0, 16), (2, 8), (2, 16), (3, 1), (3, 2), (3, 4), (3, 8)]
KINDS += [(4, 8), (4, 16), (6, 8), (6, 16)]
CHANNELS = {0: 1, 2: 3, 3: 1, 4: 2, 6: 4}
DATA = zlib.compress(png_lines(samples((5, 6, 1)), 8))


def as_pillow_shows(data):
    image = Image.open(io.BytesIO(data))
    for number in range(image.n_frames):
        image.seek(number)
        pixels = image.tobytes()
        info = {key: value for key, value in image.info.items() if key != "method"}
        yield image.mode, pixels, image.getpalette(), info


@pytest.mark.parametrize("size", [(1, 1), (3, 2), (11, 13)])
@pytest.mark.parametrize("interlace", [False, True])
@pytest.mark.parametrize(("colour", "depth"), KINDS)
def test_every_kind(colour, depth, interlace, size, tmp_path):
    pixels = samples((*size, CHANNELS[colour]), "u2") & 2**depth - 1
    data = odd_deflate(png_lines(pixels, depth, interlace, padding="1"))
    chunks = [png_chunk(b"gAMA", b"\0\0\xb1\x8f"), png_chunk(b"prVt", b"unknown")]
    if colour == 3:
        chunks += png_chunk(b"PLTE", samples((2**depth, 3)).tobytes()), png_chunk(b"tRNS", b"\7")
    chunks += [png_chunk(b"IDAT", data[at : at + 19]) for at in range(0, len(data), 19)]
    chunks.append(png_chunk(b"iTXt", b"Title\0\0\0de\0Titel\0danach"))
    source = png_file(size, depth, colour, chunks, interlace) + b"trailing"
    trip = round_trip(source, tmp_path)
    if depth == 16 and colour:
        assert same_samples(trip.frames[0].samples, pixels)
        assert trip.frames[0].metadata == next(as_pillow_shows(source))[3]
    else:
        assert list(as_pillow_shows(trip.lpx)) == list(as_pillow_shows(source))


def test_a_profile_is_stored_once(tmp_path):
    profile = np.random.default_rng(0).bytes(3000)
    chunks = [png_chunk(b"iCCP", b"name\0\0" + zlib.compress(profile)), png_chunk(b"IDAT", DATA)]
    trip = round_trip(png_file((5, 6), 8, 0, chunks), tmp_path)
    assert trip.frames[0].metadata["icc_profile"] == profile
    assert trip.kept.remainder_bytes < 300


@pytest.mark.parametrize("body", [b"", b"name", b"name\0\0", b"name\0\0x\x9c\xff\xff"])
def test_a_damaged_profile_stays_as_it_is(body, tmp_path):
    trip = round_trip(
        png_file((5, 6), 8, 0, [png_chunk(b"iCCP", body), png_chunk(b"IDAT", DATA)]), tmp_path
    )
    assert same_samples(trip.frames[0].samples, samples((5, 6)))


def test_a_chunk_that_pillow_refuses_is_kept_with_a_warning(tmp_path):
    texts = (
        png_chunk(b"zTXt", b"Big\0\0" + zlib.compress(bytes(1 << 21))),
        png_chunk(b"tEXt", b"a\0b"),
    )
    trip = round_trip(png_file((5, 6), 8, 0, [*texts, png_chunk(b"IDAT", DATA)]), tmp_path)
    assert trip.frames[0].metadata == {"a": "b"}
    with open_source_file(tmp_path / "source") as located:
        assert "zTXt" in located.notes[0]


@pytest.mark.parametrize(
    ("size", "chunk", "problem"),
    [
        ((5, 6), png_chunk(b"IDAT", DATA)[:-1] + b"?", "CRC"),
        ((5, 6), png_chunk(b"IDAT", DATA[:-9]), "cut short"),
        ((6, 6), png_chunk(b"IDAT", DATA), "too few lines"),
        ((5, 6), png_chunk(b"IDAT", zlib.compress(b"\5" * 35)), "unknown filter"),
        ((9000, 9000), png_chunk(b"IDAT", DATA), "too little data"),
        ((5, 6), b"", "no image data"),
    ],
)
def test_damage_is_named(size, chunk, problem, tmp_path):
    with pytest.raises(SourceError, match=problem):
        round_trip(png_file(size, 8, 0, [chunk]), tmp_path)


def animation(dtype, alphas, disposal, blend):
    frames = [(samples((12, 14, 4), dtype), 0, 0, disposal, 0)]
    frames += [
        (samples((5, 6, 4), dtype, seed=n) * n, 2 * n, n, disposal, blend) for n in (1, 2, 3)
    ]
    for number, (pixels, *_) in enumerate(frames):
        pixels[..., 3] = np.resize(alphas if number else alphas[-1], pixels.shape[:2])
    return frames


@pytest.mark.parametrize("has_default", [False, True])
@pytest.mark.parametrize("blend", [0, 1])
@pytest.mark.parametrize("disposal", [0, 1, 2])
def test_animations_show_as_in_pillow(disposal, blend, has_default, tmp_path):
    source = apng_file(
        animation("u1", [0, 90, 255], disposal, blend), 8, 6, has_default=has_default
    )
    assert list(as_pillow_shows(round_trip(source, tmp_path).lpx)) == list(as_pillow_shows(source))


# Pillow does not go back to the previous canvas after a frame that was blended.
@pytest.mark.parametrize(("disposal", "blend"), [(0, 0), (0, 1), (1, 0), (1, 1), (2, 0)])
def test_deep_animations_keep_their_low_bytes(disposal, blend, tmp_path):
    """Pillow composes the high bytes and the low bytes as two animations of 8 bits."""
    frames = animation("u2", [0, 65535], disposal, blend)
    trip = round_trip(apng_file(frames, 16, 6), tmp_path)
    for shift in (0, 8):
        half = apng_file([(pixels >> shift & 255, *rest) for pixels, *rest in frames], 8, 6)
        for frame, (_, pixels, _, info) in zip(trip.frames, as_pillow_shows(half), strict=True):
            assert (frame.samples >> shift).astype("u1").tobytes() == pixels
            assert (frame.metadata["duration"], frame.metadata["loop"]) == (info["duration"], 3)


def test_overlays_cost_next_to_nothing(tmp_path):
    canvas = np.random.default_rng(0).integers(0, 256, (40, 40, 4), "u1") | np.uint8([0, 0, 0, 255])
    frames = [(canvas, 0, 0, 0, 0)]
    for number in range(1, 6):
        overlay = np.full_like(canvas, (1, 2, 3, 0))
        overlay[::7, number::3] = np.roll(canvas, number, 0)[::7, number::3]
        frames.append((overlay, 0, 0, 0, 1))
    assert round_trip(apng_file(frames, 8, 6), tmp_path).kept.remainder_bytes < 500


def test_libpngs_own_deep_file(tmp_path):
    pixels = samples((70, 90, 4), "u2")
    assert same_samples(
        round_trip(imagecodecs.png_encode(pixels), tmp_path).frames[0].samples, pixels
    )
