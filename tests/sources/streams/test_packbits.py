import random

import imagecodecs
import numpy as np
import pytest
from pydicom.pixels.encoders.native import _encode_row

from pil_lossless.errors import LpxError
from pil_lossless.sources.streams import packbits
from pil_lossless.sources.streams.base import Coded
from pil_lossless.sources.streams.packbits import PackBits
from pil_lossless.sources.streams.schemes import Scheme
from scripts.tiff_streams import by_libtiff, odd_packbits
from tests.support.streams import rebuilt_from

ENCODERS = {
    "libtiff": lambda rows: by_libtiff(rows, "packbits"),
    "imagecodecs": lambda rows: imagecodecs.packbits_encode(rows, axis=-1),
    "imagecodecs without rows": lambda rows: imagecodecs.packbits_encode(rows.tobytes()),
    "pydicom": lambda rows: b"".join(_encode_row(row.tobytes()) for row in rows),
}


def runs(chance, height, width):
    lengths = chance.choices((1, 2, 3, 4, 129, 300), (400, 60, 20, 10, 1, 1), k=height * width)
    values = np.frombuffer(chance.randbytes(len(lengths)), np.uint8)
    return values.repeat(lengths)[: height * width].reshape(height, width)


def test_the_example_of_the_tiff_standard():
    data = bytes.fromhex("FE AA 02 80 00 2A FD AA 03 80 00 2A 22 F7 AA")
    content = bytes.fromhex("AAAAAA 80002A AAAAAAAA 80002A22" + "AA" * 10)
    (window,) = rebuilt_from(Scheme.PACKBITS, data, content)
    assert window.corrections == b"\0"


@pytest.mark.parametrize("seed", range(60))
def test_any_encoder_in_any_windows(seed, monkeypatch):
    chance = random.Random(seed)
    monkeypatch.setattr(packbits, "WINDOW_BYTES", chance.choice((1, 300, 1 << 21)))
    rows = runs(chance, chance.randint(1, 9), chance.choice((1, 2, 50, 128, 129, 700)))
    encode = chance.choice([*ENCODERS.values(), *[lambda r: odd_packbits(r.tobytes(), chance)] * 2])
    options, after = chance.choice([((), b"\0"), (rows.shape[1:], b""), (rows.shape[::-1], b"\0a")])
    rebuilt_from(Scheme.PACKBITS, encode(rows), rows.tobytes(), options, after)


@pytest.mark.parametrize("encoder", ENCODERS)
def test_a_common_encoder_costs_little(encoder):
    rows = runs(random.Random(0), 300, 700)
    data = ENCODERS[encoder](rows)
    (window,) = rebuilt_from(Scheme.PACKBITS, data, rows.tobytes(), (700,), plainly=False)
    assert len(window.corrections) < len(data) / 100


def test_no_ops_alone_and_at_the_end():
    rebuilt_from(Scheme.PACKBITS, b"\x80" * 5, b"")
    rebuilt_from(Scheme.PACKBITS, b"\1ab\x80\x80", b"ab", (2,), after=b"\5cut")


def test_the_next_stream_knows_what_this_one_taught():
    first, data = PackBits(()), b"\0a\0b\0c\0d"
    (taught,) = first.analyse(Coded([data]))
    (known,) = PackBits((), first).analyse(Coded([data]))
    assert (len(taught.corrections) > 1, known.corrections) == (True, b"\0")


@pytest.mark.parametrize("corrections", [b"", b"\1", b"\0\0\3", b"\0\2\0", b"\0\x09\2", b"\0\0"])
def test_impossible_corrections_are_refused(corrections):
    with pytest.raises(LpxError, match="damaged"):
        PackBits(()).rebuild(b"ab", corrections)
