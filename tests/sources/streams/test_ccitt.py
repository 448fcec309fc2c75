import random

import imagecodecs
import numpy as np
import pytest

from pil_lossless.errors import LpxError
from pil_lossless.sources.streams import ccitt
from pil_lossless.sources.streams.base import Coded, StreamError
from pil_lossless.sources.streams.ccitt import Ccitt
from pil_lossless.sources.streams.schemes import Scheme
from scripts.tiff_streams import by_libtiff, fax_of_odd_modes, odd_fax
from tests.support.streams import rebuilt_from

#: The kind, and Pillow's compression and tags.
LIBTIFF = [
    (0, "tiff_ccitt", {}),
    *((1 + options % 2, "group3", {292: options}) for options in (0, 1, 4, 5)),
    (2, "group3", {292: 1, 283: 200, 296: 2}),  # a fine resolution makes K 4
    (3, "group4", {}),
]


def page(chance, height, width, edges):
    """Each row's edges lie near those of the row above."""
    rows, columns = np.zeros((height, width), int), [chance.randrange(width) for _ in range(edges)]
    for row in rows:
        columns = [(x + chance.choice((0, 0, 1, -1, 2, -3, 3, 9))) % width for x in columns]
        row[columns[chance.choice((0, 0, 0, 2)) :]] = 1
    return rows.cumsum(axis=1) % 2 == 1


def rebuilt(data, pixels, kind, **keywords):
    content, options = np.packbits(pixels, axis=1).tobytes(), (*pixels.shape[::-1], kind)
    return rebuilt_from(Scheme.CCITT, data, content, options, **keywords)


@pytest.mark.parametrize("seed", range(80))
def test_any_encoder_in_any_windows(seed, monkeypatch):
    chance = random.Random(seed)
    monkeypatch.setattr(ccitt, "WINDOW_BYTES", chance.choice((1, 40, 1 << 21)))
    width = chance.choice((1, 2, 8, 21, 64, 300, 6000))
    pixels = page(chance, chance.randint(1, 9), width, chance.choice((0, 1, 3, 12)))
    kind, compression, tags = chance.choice(LIBTIFF)
    data = odd_fax(pixels, kind, chance) if seed % 2 else by_libtiff(pixels, compression, tags)
    rebuilt(data, pixels, kind, after=chance.choice((b"", b"\xff\xff")))


def test_modes_that_the_standard_would_not_choose():
    pixels, data = fax_of_odd_modes()
    assert np.array_equal(imagecodecs.ccittfax4_decode(data, *pixels.shape), pixels)
    rebuilt(data, pixels, 3)


@pytest.mark.parametrize("is_black", [False, True])
def test_every_code_word(is_black):
    lengths = np.array([*range(64), *range(64, 5300, 64)])
    pixels = (np.arange(5300) < lengths[:, None]) == is_black
    rebuilt(by_libtiff(pixels, "tiff_ccitt"), pixels, 0)


@pytest.mark.parametrize(("kind", "compression", "tags"), LIBTIFF)
def test_a_regular_fax_costs_next_to_nothing(kind, compression, tags):
    pixels = page(random.Random(0), 99, 500, 30)
    (window,) = rebuilt(by_libtiff(pixels, compression, tags), pixels, kind)
    assert len(window.corrections) <= 6


@pytest.mark.parametrize(
    "bits",
    [
        "0111 0000110111 1110",  # 2 white, no black, and 6 white
        "10100",  # 9 white
        "0111",  # 2 white, and no more
        "00000000 1111",  # no word
    ],
)
def test_an_irregular_row_is_refused(bits):
    data = int(bits.replace(" ", "").ljust(24, "0"), 2).to_bytes(3)
    with pytest.raises(StreamError):
        list(Ccitt((8, 1, 0)).expand(Coded([data])))


@pytest.mark.parametrize(
    ("kind", "misses"),
    [
        (0, b"\0\x7f"),
        (1, b"\0\xff\x7f\x7f"),
        (2, b"\1\2"),
        (3, b"\0\1"),
        (3, b"\0\0"),
        (3, b"\7\2"),
    ],
)
def test_impossible_corrections_are_refused(kind, misses):
    with pytest.raises(LpxError, match="damaged"):
        Ccitt((8, 1, kind)).rebuild(b"\x3f", b"\0" + misses)
