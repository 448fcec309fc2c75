import random

import imagecodecs
import pytest

from pil_lossless.errors import LpxError
from pil_lossless.sources.streams import lzw
from pil_lossless.sources.streams.lzw import Lzw
from pil_lossless.sources.streams.schemes import Scheme
from scripts.source_files import samples
from scripts.tiff_streams import by_libtiff, plain_lzw
from tests.support.streams import rebuilt_from

ENCODERS = {
    "libtiff": lambda rows: by_libtiff(rows, "tiff_lzw"),
    "imagecodecs": lambda rows: imagecodecs.lzw_encode(rows.tobytes()),
    "old style": lambda rows: plain_lzw(rows.tobytes(), random.Random(0), is_old=True),
}


def packed(*codes):
    bits = "".join(f"{code:09b}" for code in codes)
    return (int(bits, 2) << -len(bits) % 8).to_bytes(-(-len(bits) // 8))


def test_the_example_of_the_tiff_standard():
    data = packed(256, 7, 258, 8, 8, 258, 6, 6, 257)
    (window,) = rebuilt_from(Scheme.LZW, data, bytes([7, 7, 7, 8, 8, 7, 7, 6, 6]), after=b"more")
    assert window.corrections == b"\6\0\0\x80\2"


@pytest.mark.parametrize("seed", range(80))
def test_any_encoder_in_any_windows(seed, monkeypatch):
    chance = random.Random(seed)
    monkeypatch.setattr(lzw, "WINDOW_BYTES", chance.choice((7, 300, 1 << 21)))
    shape = chance.choice((1, 5, 60)), chance.randint(1, 300)
    rows = samples(shape, bits=chance.choice((1, 3, 8)), seed=seed) * (chance.random() < 0.9)
    settings = {
        "is_old": (is_old := chance.random() < 0.4),
        "first_clear": is_old or rows[0, 0] < 2 or chance.random() < 0.7,
        "clear_at": chance.choice((300, 511, 512, 4094, 4096, 9999)),
        "oddness": chance.choice((0, 0, 0.01, 0.5)),
        "end_code": chance.random() < 0.6,
    }
    data = plain_lzw(rows.tobytes(), chance, **settings)
    if seed % 3 == 0:
        data = chance.choice([*ENCODERS.values()])(rows)
    options, after = chance.choice([((), b""), (shape[::-1], b""), (shape[::-1], b"\xff" * 9)])
    rebuilt_from(Scheme.LZW, data, rows.tobytes(), options, after)


@pytest.mark.parametrize("encoder", ENCODERS)
def test_a_common_encoder_costs_next_to_nothing(encoder):
    rows = samples((200, 400))
    data = ENCODERS[encoder](rows)
    assert imagecodecs.lzw_decode(data) == rows.tobytes()
    (window,) = rebuilt_from(Scheme.LZW, data, rows.tobytes())
    assert len(window.corrections) < len(data) / 500


def test_a_stream_ends_before_a_code_that_is_not_in_the_table():
    codes = [256, *b"abcdefg"]
    rebuilt_from(Scheme.LZW, packed(*codes), b"abcdefg", after=packed(300, 1, 2))


def test_many_clear_codes_alone():
    rebuilt_from(Scheme.LZW, packed(*[256] * 500, 1, *[256] * 500, 257), b"\1", (1, 1))


@pytest.mark.parametrize("misses", [b"\0\2", b"\0\x82\2", b"\1\x83\2", b"\2\0", b"\5\1", b"\0"])
def test_impossible_corrections_are_refused(misses):
    with pytest.raises(LpxError, match="damaged"):
        Lzw(()).rebuild(b"ab", b"\0" + misses)
