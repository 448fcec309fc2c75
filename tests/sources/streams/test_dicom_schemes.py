"""Lossless JPEG, JPEG-LS and DICOM's RLE, against other libraries and the plain rebuilders."""

import io
import random

import imagecodecs
import numpy as np
import pydicom
import pytest
from pydicom.pixels.encoders import RLELosslessEncoder

from pil_lossless.errors import LpxError
from pil_lossless.sources.streams.base import Coded, StreamError
from pil_lossless.sources.streams.jpeg import scans
from pil_lossless.sources.streams.schemes import Scheme, coder_class
from pil_lossless.wire import varint
from scripts import dicom_files as make
from scripts.source_files import dicom_file
from tests.support.streams import rebuilt_from


def picture(chance, bits, channels, sides=None):
    """Noise of any strength, on a slope with flat parts and extremes."""
    rng, top = np.random.default_rng(chance.getrandbits(32)), 1 << bits
    shape = *(sides or (chance.randint(1, 20), chance.randint(1, 40))), channels
    values = np.indices(shape).sum(axis=0) + rng.integers(0, 1 << chance.randint(0, bits), shape)
    values[rng.random(shape[:2]).cumsum(axis=1) % 9 < chance.choice([0, 4, 8])] = top // 2
    values[rng.random(shape) < 0.02] = chance.choice([0, top - 1])
    return (values % top).astype("u1" if bits <= 8 else "u2")


def check_image(scheme, data, samples, interleaved=True, plainly=True):
    content = (samples if interleaved else samples.transpose(2, 0, 1)).astype("<u2").tobytes()
    end = data.rindex(b"\xff\xd9")
    return rebuilt_from(scheme, data[:end], content, after=data[end:], plainly=plainly)


@pytest.fixture
def chance(seed, monkeypatch):
    monkeypatch.setattr(scans, "WINDOW_BYTES", [1 << 21, 150][seed % 2])
    return random.Random(seed)


@pytest.mark.parametrize("seed", range(40))
def test_lossless_jpeg_of_libjpeg(chance):
    bits, predictor = chance.randint(2, 16), chance.randint(1, 7)
    samples = picture(chance, bits, chance.choice([1, 3]))
    data = imagecodecs.jpeg8_encode(samples, lossless=True, predictor=predictor, bitspersample=bits)
    check_image(Scheme.LOSSLESS_JPEG, bytes(data), samples)


@pytest.mark.parametrize("seed", range(20))
def test_lossless_jpeg_of_liblj92(chance):
    samples = picture(chance, bits := chance.choice([8, 12, 14]), 1, (12, 30))
    data = imagecodecs.ljpeg_encode(samples, bitspersample=bits)
    check_image(Scheme.LOSSLESS_JPEG, bytes(data), samples)


@pytest.mark.parametrize("seed", range(60))
def test_lossless_jpeg_with_any_settings(chance):
    bits, interleaved = chance.choice([*range(2, 17), 16, 16]), chance.random() < 0.5
    shift = chance.choice([0, chance.randrange(bits)])
    samples = picture(chance, bits, chance.choice([1, 3])) >> shift << shift
    options = {"restart_rows": chance.choice([0, 1, 3]), "padding": chance.randrange(256)}
    options |= {"interleaved": interleaved, "fill": chance.choice([b"", b"\xff", b"\0\0"])}
    data = make.lossless_jpeg(samples, bits, chance.randint(1, 7), shift, **options)
    space = "RGB" if samples.shape[2] == 3 else None
    decoded = imagecodecs.jpeg8_decode(data, colorspace=space, outcolorspace=space)
    assert np.array_equal(np.atleast_3d(decoded), samples)
    check_image(Scheme.LOSSLESS_JPEG, data, samples, interleaved)


@pytest.mark.parametrize(("bits", "differences"), [(16, (16, 16)), (16, (17, 16)), (12, (12, 0))])
def test_lossless_jpeg_with_faulty_differences(bits, differences):
    samples = np.arange(120, dtype="u2").reshape(10, 12, 1)
    samples[3:5, 4:7] = samples[3:5, 3:4] + (1 << bits - 1)
    samples[7, 5] = (1 << bits) - 1
    data = make.lossless_jpeg(samples, bits, differences=differences)
    assert data != make.lossless_jpeg(samples, bits)
    check_image(Scheme.LOSSLESS_JPEG, data, samples)


def test_lossless_jpeg_that_misnames_its_component_and_table():
    samples = picture(random.Random(0), 12, 1)
    data = make.lossless_jpeg(samples, 12).replace(b"\xda\0\x08\1\1\0", b"\xda\0\x08\1\0\x10")
    check_image(Scheme.LOSSLESS_JPEG, data, samples)


@pytest.mark.parametrize("seed", range(40))
def test_jpeg_ls_of_charls(chance):
    samples = picture(chance, chance.randint(2, 16), chance.choice([1, 3, 4]), (9, 70))
    data = bytes(imagecodecs.jpegls_encode(samples))
    header = data[data.index(b"\xff\xda") :]
    check_image(Scheme.JPEG_LS, data, samples, interleaved=header[4] > 1)


@pytest.mark.parametrize("seed", range(90))
def test_jpeg_ls_with_any_settings(chance):
    bits, mode = chance.randint(2, 16), chance.randrange(3)
    samples, top = picture(chance, bits, 3 if mode else chance.choice([1, 3])), (1 << bits) - 1
    presets = [top, *sorted(chance.randint(1, min(top, 99)) for _ in "123")]
    presets.append(chance.choice([64, chance.randint(3, 99)]))
    data = make.jpeg_ls(samples, bits, mode, presets, restart_rows=chance.choice([0, 1, 4]))
    if mode < 2 or presets[4] == 64:  # CharLS fails on interleaved samples with another RESET
        assert np.array_equal(np.atleast_3d(imagecodecs.jpegls_decode(data)), samples)
    check_image(Scheme.JPEG_LS, data, samples, mode > 0)


@pytest.mark.parametrize("bits", range(2, 17))
def test_jpeg_ls_has_the_default_thresholds(bits):
    samples = picture(random.Random(bits), bits, 1, (20, 40))
    defaults = {2: (2, 3, 3), 3: (2, 3, 4), 4: (2, 3, 4), 5: (2, 3, 4), 6: (2, 3, 5), 7: (2, 3, 10)}
    factor = 1 << min(max(bits - 8, 0), 4)
    thresholds = defaults.get(bits, (factor + 2, 4 * factor + 3, 17 * factor + 4))
    data = make.jpeg_ls(samples, bits, 0, [(1 << bits) - 1, *thresholds, 64])
    data = data[:15] + data[30:]  # without its presets
    assert np.array_equal(imagecodecs.jpegls_decode(data), samples[..., 0])
    check_image(Scheme.JPEG_LS, data, samples)


@pytest.mark.parametrize(("maxval", "coded_maxval"), [(1, 0), (300, 0), (701, 0), (701, 1023)])
def test_jpeg_ls_whose_maxval_is_no_full_range(maxval, coded_maxval):
    samples = np.random.default_rng(0).integers(0, maxval + 1, (20, 30, 1))
    data = make.jpeg_ls(samples, 10, 0, (maxval, 1, 1, 1, 64), coded_maxval, padding=0x55)
    check_image(Scheme.JPEG_LS, data, samples)


def test_jpeg_ls_with_the_longest_runs():
    samples = np.zeros((4, 65535, 1), "u1")
    samples[2, 65000] = 9
    check_image(Scheme.JPEG_LS, bytes(imagecodecs.jpegls_encode(samples)), samples, plainly=False)


@pytest.mark.parametrize("seed", range(30))
def test_rle(chance):
    samples = picture(chance, bits := chance.choice([8, 16]), chance.choice([1, 3]))
    (rows, columns, _), gap = samples.shape, chance.choice([b"", b"\x80\x80", b"\0"])
    dataset = pydicom.dcmread(io.BytesIO(dicom_file(b"", (1, *samples.shape), bits)))
    dataset.PixelData = samples.tobytes()
    pydicoms = RLELosslessEncoder.encode(dataset, encoding_plugin="pydicom")
    content, options = samples.transpose(2, 0, 1).tobytes(), (columns, rows, bits // 8)
    for data in (pydicoms, make.rle(samples, chance.randint(2, 5), chance.choice([0, 1, 9]), gap)):
        coded = Coded([data])
        list(coder_class(Scheme.DICOM_RLE)(options).expand(coded))
        end = coded.position
        assert len(data) - end < 16
        rebuilt_from(Scheme.DICOM_RLE, data[:end], content, options, after=data[end:])


@pytest.mark.parametrize(
    ("scheme", "encode"),
    [
        (Scheme.LOSSLESS_JPEG, lambda samples: make.lossless_jpeg(samples, 8)[:-40]),
        (Scheme.LOSSLESS_JPEG, imagecodecs.jpeg8_encode),
        (Scheme.JPEG_LS, lambda samples: imagecodecs.jpegls_encode(samples)[:-40]),
        (Scheme.JPEG_LS, lambda samples: imagecodecs.jpegls_encode(samples, 2)),
        (Scheme.DICOM_RLE, lambda samples: make.rle(samples)[:-40]),
    ],
)
def test_cut_and_lossy_streams_are_refused(scheme, encode):
    data = encode(np.random.default_rng(0).integers(0, 256, (20, 20, 1), "u1"))
    with pytest.raises(StreamError):
        list(coder_class(scheme)((20, 20, 1)).expand(Coded([data])))


@pytest.mark.parametrize(
    ("scheme", "corrections", "problem"),
    [
        (Scheme.JPEG_LS, varint(2, 1), "before their scan"),
        (Scheme.JPEG_LS, varint(1, 2, 1, 0, 999, 1, 1, 1, 3, 2, 3), "count of rows"),
        (Scheme.JPEG_LS, varint(1, 2, 1, 0, 999, 1, 1, 1, 3, 2, 1), "more content"),
        (Scheme.JPEG_LS, varint(1, 2, 1, 0, 3, 1, 1, 1, 3, 2, 2), "MAXVAL"),
        (Scheme.LOSSLESS_JPEG, varint(1, 2, 1, 8, 1, 0, 16, 0, *[0] * 16, 2, 2), "no Huffman code"),
        (Scheme.DICOM_RLE, b"", "not one channel"),
    ],
)
def test_damaged_corrections_are_named(scheme, corrections, problem):
    with pytest.raises(LpxError, match=problem):
        coder_class(scheme)((3, 3, 1)).rebuild(b"\1" * 8, corrections)
