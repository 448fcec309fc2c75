"""Streams of real encoders, and odd ones built by hand, come back bit for bit."""

import gzip
import random
import zlib

import imagecodecs
import numpy as np
import pytest

from pil_lossless.sources.streams.base import Coded, StreamError
from pil_lossless.sources.streams.deflate import parsing
from pil_lossless.sources.streams.deflate.estimating import Estimator
from pil_lossless.sources.streams.deflate.matching import Search
from pil_lossless.sources.streams.schemes import Scheme, coder_class
from scripts.source_files import by_zlib, samples
from tests.support.plain_streams.deflate import FIXED_LENGTHS, canonical_codes, low_first
from tests.support.streams import rebuilt_from


def content_of(chance, most):
    """Noise, runs, slopes and copies of earlier parts, in turn."""
    content, size = bytearray(), chance.randrange(most)
    while len(content) < size:
        length, start = chance.choice((3, 5, 40, 300, 2000)), chance.randrange(len(content) + 1)
        noise, slope = chance.randbytes(length), samples((length,), bits=3, seed=start).tobytes()
        content += chance.choice(
            (noise, slope, noise[:1] * length, *[content[start:][:length]] * 3)
        )
    return bytes(content)


def by_any_zlib(content, chance):
    settings = chance.randint(0, 9), zlib.DEFLATED, chance.randint(9, 15), chance.randint(1, 9)
    stream, data, at = zlib.compressobj(*settings, chance.randrange(5)), b"", 0
    for end in sorted(chance.choices(range(len(content) + 1), k=chance.choice((0, 0, 1, 9)))):
        flush = chance.choice(
            (zlib.Z_PARTIAL_FLUSH, zlib.Z_SYNC_FLUSH, zlib.Z_FULL_FLUSH, zlib.Z_BLOCK)
        )
        data, at = data + stream.compress(content[at:end]) + stream.flush(flush), end
    return data + stream.compress(content[at:]) + stream.flush()


ENCODERS = {
    "zlib": by_any_zlib,
    "zlib-ng": lambda content, chance: imagecodecs.zlibng_encode(content, chance.randint(1, 9)),
    "libdeflate": lambda content, chance: imagecodecs.deflate_encode(
        content, chance.randint(0, 12)
    ),
    "zopfli": lambda content, chance: imagecodecs.zopfli_encode(content, numiterations=1),
}


@pytest.mark.parametrize("encoder", ENCODERS)
def test_any_encoder_with_any_settings(encoder, monkeypatch):
    for seed in range(40):
        chance = random.Random(f"{encoder} {seed}")
        is_small = seed % 4 == 0
        content = (
            content_of(chance, 2500 if is_small else 12_000 if encoder == "zopfli" else 90_000)
            or b"a"
        )
        monkeypatch.setattr(parsing, "WINDOW_BYTES", chance.choice((700, 40_000, 1 << 21)))
        monkeypatch.setattr(parsing, "_INPUT_BYTES", chance.choice((300, 1 << 20)))
        data = bytes(ENCODERS[encoder](content, chance))
        rebuilt_from(Scheme.ZLIB, data, content, plainly=is_small)


PICTURE = np.tile(samples((50, 61), bits=4), (5, 9)) ^ (samples((250, 549), bits=8) > 250)


@pytest.mark.parametrize("strategy", [zlib.Z_DEFAULT_STRATEGY, zlib.Z_FILTERED, zlib.Z_RLE])
@pytest.mark.parametrize("level", [1, 3, 6, 9])
def test_zlibs_streams_cost_little(level, strategy):
    data = by_zlib(PICTURE.tobytes(), level, strategy=strategy)
    windows = rebuilt_from(Scheme.ZLIB, data, PICTURE.tobytes(), plainly=False)
    assert sum(len(window.corrections) for window in windows) < 40 + len(data) / 100


@pytest.mark.parametrize(
    "search",
    [Search(key, 15, 40, 8, 258, 258) for key in (3, 4, 6)] + [Search(3, 9, 8, 0, 16, 0, 257, 200)],
)
def test_flat_regions_are_predicted_as_if_each_byte_were_hashed(search, monkeypatch):
    monkeypatch.setattr(Estimator, "update", lambda *_: search)
    chance, content = random.Random(0), b""
    pixels = [bytes(chance.choices(b"ab\0", k=size)) for size in (1, 1, 2, 3, 4, 5, 6, 8, 12, 24)]
    while len(content) < 70_000:  # beyond the end of the ring of links
        content += (chance.choice(pixels) * 3000)[: chance.randrange(chance.choice((9, 300, 3000)))]
    rebuilt_from(Scheme.ZLIB, zlib.compress(content), content)


def packed(bits):
    return bytes(int(bits[at : at + 8][::-1], 2) for at in range(0, len(bits), 8))


def test_what_no_encoder_writes():
    """Padding of ones, the second code for 258 bytes, empty blocks, and a needlessly far match."""
    literals, distances = map(canonical_codes, FIXED_LENGTHS)
    bits = "000" + "11111" + low_first(2, 16) + low_first(65533, 16) + low_first(97, 8) * 2
    bits += ("010" + literals[256]) * 1500
    bits += "110" + literals[284] + "11111" + distances[1] + literals[257] + distances[12] + "10101"
    bits += literals[256]
    data = packed(bits + "1" * (-len(bits) % 8))
    assert zlib.decompress(data, -15) == b"a" * 263
    rebuilt_from(Scheme.DEFLATE, data, b"a" * 263)


def test_gzip_with_every_field_members_and_padding():
    header = b"\x1f\x8b\x08\x1e" + bytes(6) + b"\2\0ab" + b"name\0" + b"comment\0"
    header += (zlib.crc32(header) & 0xFFFF).to_bytes(2, "little")
    data = (
        header
        + gzip.compress(b"first")[10:]
        + bytes(7)
        + gzip.compress(b"")
        + gzip.compress(b"last")
    )
    assert gzip.decompress(data) == b"firstlast"
    rebuilt_from(Scheme.GZIP, data, b"firstlast", after=bytes(99) + b"junk")


@pytest.mark.parametrize(
    ("damage", "problem"),
    [(lambda data: data[:-5], "cut short"), (lambda data: data[:-1] + b"?", "data check")],
)
def test_damage_is_named(damage, problem):
    with pytest.raises(StreamError, match=problem):
        list(coder_class(Scheme.ZLIB)(()).expand(Coded([damage(zlib.compress(bytes(99)))])))
