"""Compressed and enhanced DICOM. test_plain_formats.py has the native layouts."""

import gzip
import io
import zlib
from functools import partial
from pathlib import Path

import imagecodecs
import numpy as np
import pydicom
import pytest
from PIL import Image

from pil_lossless.sources import SourceError, open_source_file
from scripts import dicom_files as make
from scripts.dicom_files import encapsulated_file
from scripts.source_files import dicom_file, samples
from tests.support.sources import round_trip, same_samples

PYDICOMS_FILES = Path(pydicom.__file__).parent / "data" / "test_files"
REBUILT = {
    make.LOSSLESS_JPEG: lambda frame: make.lossless_jpeg(frame, 8 * frame.itemsize, 4),
    make.JPEG_LS: imagecodecs.jpegls_encode,
    make.RLE: make.rle,
    make.UNCOMPRESSED: np.ndarray.tobytes,
    make.DEFLATED_FRAMES: lambda frame: zlib.compress(frame.tobytes(), wbits=-15),
}
KEPT_LOSSLESS = {
    make.JPEG_2000: partial(imagecodecs.jpeg2k_encode, codecformat="j2k", planar=False),
    make.HTJ2K: partial(imagecodecs.htj2k_encode, reversible=True, planar=False),
    make.JPEG_XL: partial(imagecodecs.jpegxl_encode, lossless=True),
}


def noise(shape, dtype):
    return np.random.default_rng(0).integers(0, np.iinfo(dtype).max, shape, dtype, endpoint=True)


def coded_file(array, syntax, encode=None, **options):
    frames = [bytes((encode or (REBUILT | KEPT_LOSSLESS)[syntax])(frame)) for frame in array]
    return encapsulated_file(frames, array.shape, 8 * array.itemsize, syntax, **options)


def checked(data, folder, meant=None, is_kept_whole=False):
    trip = round_trip(data, folder)
    assert meant is None or same_samples(trip.samples.reshape(meant.shape), meant)
    with open_source_file(folder / "source") as located:
        assert located.is_kept_whole == is_kept_whole
    return trip


def dataset(**elements):
    (made := pydicom.Dataset()).update(elements)
    return made


@pytest.mark.parametrize("syntax", REBUILT | KEPT_LOSSLESS)
@pytest.mark.parametrize(("channels", "dtype"), [(1, "u1"), (1, "u2"), (3, "u1"), (3, "u2")])
def test_each_lossless_syntax(syntax, channels, dtype, tmp_path):
    array = noise((2, 41, 55, channels), dtype)
    trip = checked(coded_file(array, syntax), tmp_path, array, syntax in KEPT_LOSSLESS)
    assert syntax in KEPT_LOSSLESS or trip.kept.remainder_bytes < 800


@pytest.mark.parametrize("syntax", [*REBUILT, make.JPEG_2000])
@pytest.mark.parametrize(
    ("frames", "fragments", "has_table"), [(1, 5, False), (3, 1, False), (3, 4, True)]
)
def test_fragments_also_inside_gzip(syntax, frames, fragments, has_table, tmp_path):
    array = samples((frames, 20, 30, 1), "u2")
    data = coded_file(array, syntax, fragments=fragments, has_table=has_table)
    for own in (data, gzip.compress(data)):
        checked(own, tmp_path, array, syntax not in REBUILT)


@pytest.mark.parametrize("syntax", [make.LOSSLESS_JPEG, make.JPEG_LS, make.RLE, *KEPT_LOSSLESS])
def test_frames_are_found_without_a_right_table(syntax, tmp_path):
    array = samples((3, 20, 30, 1), "u2")
    data = coded_file(array, syntax, fragments=3)
    table = data.index(b"\xfe\xff\0\xe0\x0c\0\0\0") + 8
    wrong = data[:table] + bytes(range(12)) + data[table + 12 :]
    for own in (wrong, coded_file(array, syntax, fragments=3, has_table=False), wrong[:-8]):
        checked(own, tmp_path, array, syntax not in REBUILT)


@pytest.mark.parametrize("syntax", [make.LOSSLESS_JPEG, make.RLE, make.UNCOMPRESSED])
@pytest.mark.parametrize("high_bits", ["sign", "zeros", "overlay"])
def test_unused_bits_are_not_in_the_frames(syntax, high_bits, tmp_path):
    meant = noise((1, 60, 60, 1), "u2").view("i2") >> 4
    stored = meant.view("u2") & (0xFFFF if high_bits == "sign" else 0xFFF)
    stored[0, 5:9] |= 0x4000 * (high_bits == "overlay")
    data = coded_file(stored, syntax, BitsStored=12, PixelRepresentation=1)
    assert checked(data, tmp_path, meant).kept.remainder_bytes < 600


@pytest.mark.parametrize(
    ("syntax", "encode"),
    [
        (make.JPEG_LS, lambda frame: make.jpeg_ls(frame, 12, 0, (4095, 18, 67, 276, 64))),
        (make.LOSSLESS_JPEG, lambda frame: make.lossless_jpeg(frame, 12)),
        (make.JPEG_2000, partial(KEPT_LOSSLESS[make.JPEG_2000], bitspersample=12)),
        (make.JPEG_XL, partial(KEPT_LOSSLESS[make.JPEG_XL], bitspersample=12)),
    ],
)
def test_the_sign_of_a_narrow_stream_is_extended(syntax, encode, tmp_path):
    meant = noise((1, 20, 20, 1), "u2").view("i2") >> 4
    stored = meant.view("u2") & 0xFFF
    data = coded_file(stored, syntax, encode, BitsStored=12, PixelRepresentation=1)
    checked(data, tmp_path, meant, syntax not in REBUILT)


@pytest.mark.parametrize("syntax", [make.JPEG_2000, make.HTJ2K])
def test_signed_jpeg_2000(syntax, tmp_path):
    array = noise((1, 20, 20, 1), "u2").view("i2")
    checked(coded_file(array, syntax, PixelRepresentation=1), tmp_path, array, True)


@pytest.mark.parametrize("syntax", [make.RLE, make.UNCOMPRESSED, make.DEFLATED_FRAMES])
def test_single_bits(syntax, tmp_path):
    bits = noise((3, 5, 7, 1), "u1") % 2
    packed = [np.packbits(frame, bitorder="little").reshape(1, -1, 1) for frame in bits]
    data = encapsulated_file(list(map(REBUILT[syntax], packed)), bits.shape, 1, syntax)
    checked(data, tmp_path, bits)


def test_planes(tmp_path):
    array = noise((2, 3, 3, 3), "u1")
    for syntax, encode in [
        (make.UNCOMPRESSED, lambda frame: frame.transpose(2, 0, 1).tobytes()),
        (make.LOSSLESS_JPEG, lambda frame: make.lossless_jpeg(frame, 8, interleaved=False)),
        (make.JPEG_LS, lambda frame: make.jpeg_ls(frame, 8, 0, (255, 3, 7, 21, 64))),
    ]:
        checked(coded_file(array, syntax, encode, PlanarConfiguration=1), tmp_path, array)


def test_subsampled_uncompressed_frames(tmp_path):
    elements = {"PhotometricInterpretation": "YBR_FULL_422"}
    data = encapsulated_file([bytes([1, 2, 3, 4])], (1, 1, 2, 3), 8, make.UNCOMPRESSED, **elements)
    checked(data, tmp_path, np.array([1, 3, 4, 2, 3, 4], "u1"), True)


@pytest.mark.parametrize(
    ("syntax", "dtype", "encode"),
    [
        (make.JPEG, "u1", partial(imagecodecs.jpeg8_encode, level=100)),
        (make.JPEG_12, "u2", partial(imagecodecs.jpeg8_encode, level=100, bitspersample=12)),
        (make.NEAR_JPEG_LS, "u2", partial(imagecodecs.jpegls_encode, level=2)),
    ],
)
def test_lossy_frames_stay_as_they_are(syntax, dtype, encode, tmp_path):
    array = samples((2, 20, 30, 1), dtype, 12 if dtype == "u2" else 8)
    trip = checked(coded_file(array, syntax, encode), tmp_path, is_kept_whole=True)
    assert 0 < abs(trip.samples.astype(int) - array[..., 0]).max() <= 2


def jpeg_in_jpeg_xl(frame):
    return imagecodecs.jpegxl_encode_jpeg(imagecodecs.jpeg8_encode(frame))


def without_jfif(frame):
    return (data := imagecodecs.jpeg8_encode(frame))[:2] + data[20:]


@pytest.mark.parametrize(
    ("syntax", "photometric", "encode", "mode"),
    [
        (make.JPEG, "YBR_FULL_422", imagecodecs.jpeg8_encode, "YCbCr"),
        (make.JPEG, "YBR_FULL_422", without_jfif, "YCbCr"),
        (make.JPEG, "RGB", imagecodecs.jpeg8_encode, "YCbCr"),
        (make.JPEG, "YBR_FULL", partial(imagecodecs.jpeg8_encode, outcolorspace="RGB"), "RGB"),
        (make.JPEG_2000, "YBR_RCT", None, "RGB"),
        (make.JPEG_2000, "YBR_ICT", partial(imagecodecs.jpeg2k_encode, reversible=False), "RGB"),
        (make.HTJ2K, "YBR_RCT", None, "RGB"),
        ("1.2.840.10008.1.2.4.111", "YBR_FULL_422", jpeg_in_jpeg_xl, "YCbCr"),
        ("1.2.840.10008.1.2.4.112", "XYB", partial(imagecodecs.jpegxl_encode, level=98), "RGB"),
    ],
)
def test_colours_show_as_they_were(syntax, photometric, encode, mode, tmp_path):
    array = np.full((1, 32, 32, 3), (200, 60, 20), "u1")
    data = coded_file(array, syntax, encode, PhotometricInterpretation=photometric)
    image = Image.open(io.BytesIO(checked(data, tmp_path, is_kept_whole=True).lpx))
    assert image.mode == mode
    assert abs(np.asarray(image.convert("RGB"), int) - array).max() <= 4


@pytest.mark.parametrize("syntax", [*REBUILT, make.JPEG_2000])
def test_lossless_ycbcr_keeps_its_mode(syntax, tmp_path):
    array = noise((1, 6, 8, 3), "u1")
    data = coded_file(array, syntax, PhotometricInterpretation="YBR_FULL")
    assert checked(data, tmp_path, array, syntax not in REBUILT).frames[0].mode == "YCbCr"


def test_a_frame_that_cannot_be_rebuilt_stays_among_the_others(tmp_path):
    array = noise((3, 30, 30, 1), "u1")
    frames = [imagecodecs.jpegls_encode(frame, n == 0) for n, frame in enumerate(array)]
    data = encapsulated_file(frames, array.shape, 8, make.NEAR_JPEG_LS)
    trip = checked(data, tmp_path, np.stack(list(map(imagecodecs.jpegls_decode, frames))))
    assert len(frames[0]) < trip.kept.remainder_bytes < 2 * len(frames[0])


def test_rle_whose_last_packet_claims_too_much_stays(tmp_path):
    array = np.arange(45, dtype="u1").reshape(1, 3, 5, 3)
    frame = make.rle(array[0])
    data = encapsulated_file([frame[:-16] + b"\x20" + frame[-15:]], array.shape, 8, make.RLE)
    checked(data, tmp_path, array, True)


def test_a_deflated_data_set_has_runs(tmp_path):
    array, profile = samples((2, 90, 90, 1), "u2"), bytes(range(256)) * 20
    data = dicom_file(array.tobytes(), array.shape, 16, make.DEFLATED, ICCProfile=profile)
    trip = checked(data, tmp_path, array)
    assert trip.kept.remainder_bytes < len(data) / 8
    assert trip.frames[1].metadata["icc_profile"] == profile


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize(
    ("name", "twin"),
    [
        ("MR_small_jpeg_ls_lossless", "MR_small"),
        ("MR_small_jp2klossless", "MR_small"),
        ("MR_small_RLE", "MR_small"),
        ("SC_rgb_jpeg_gdcm", "SC_rgb_rle"),
        ("rtdose_rle", "rtdose"),
        *((name, name) for name in ("image_dfl", "SC_rgb_rle_32bit_2frame", "examples_ybr_color")),
        *((name, name) for name in ("J2K_pixelrep_mismatch", "SC_rgb_jpeg", "SC_rgb_jpeg_dcmtk")),
    ],
)
def test_pydicoms_own_files(name, twin, tmp_path):
    meant = pydicom.pixels.pixel_array(pydicom.dcmread(PYDICOMS_FILES / f"{twin}.dcm"), raw=True)
    trip = round_trip((PYDICOMS_FILES / f"{name}.dcm").read_bytes(), tmp_path)
    assert same_samples(trip.samples.reshape(meant.shape), meant)


@pytest.mark.parametrize(
    ("frame", "count", "syntax", "problem"),
    [
        (b"\0\0\1\xb3", 9, "1.2.840.10008.1.2.4.102", "video"),
        (b"abcd", 1, "1.2.3", "no known codec.*1.2.3"),
        (b"abcd", 1, make.UNCOMPRESSED, "4 of its 30 bytes"),
        (b"abcd", 1, make.DEFLATED_FRAMES, "damaged|Error"),
        (make.rle(noise((5, 6, 1), "u1")), 2, make.RLE, "1 of its 2 frames"),
        (make.rle(noise((5, 6, 1), "u1"))[:-9], 1, make.RLE, "RLE"),
        (make.lossless_jpeg(noise((9, 9, 1), "u1"), 8), 1, make.LOSSLESS_JPEG, "shape"),
        (make.lossless_jpeg(noise((5, 6, 1), "u2"), 16), 1, make.LOSSLESS_JPEG, "8 bits"),
        (imagecodecs.jpegls_encode(noise((5, 6, 1), "u1"))[:-9], 1, make.JPEG_LS, "JPEG-LS"),
    ],
    ids=range(9),
)
def test_errors_name_their_cause(frame, count, syntax, problem, tmp_path):
    with pytest.raises(SourceError, match=problem):
        round_trip(encapsulated_file([frame], (count, 5, 6, 1), 8, syntax), tmp_path)


def infos(folder, frames, **elements):
    data = dicom_file(bytes(4 * frames), (frames, 2, 2, 1), 8, **elements)
    return [frame.metadata for frame in round_trip(data, folder).frames]


def at(*heights):
    planes = [dataset(ImagePositionPatient=[1, 0.6 * z, 0.8 * z]) for z in heights]
    return [dataset(PlanePositionSequence=[plane]) for plane in planes]


def test_a_frames_own_groups_override_the_shared_ones(tmp_path):
    shared = dataset(
        PixelMeasuresSequence=[dataset(PixelSpacing=[3, 4], SpacingBetweenSlices=-5)],
        PixelValueTransformationSequence=[dataset(RescaleSlope=2, RescaleIntercept=-1024)],
        FrameVOILUTSequence=[dataset(WindowCenter=[40, 0], WindowWidth=[400, 1])],
    )
    # So many that pydicom puts off reading them.
    own = [dataset(RescaleSlope=n, RescaleIntercept=0) for n in range(1, 100)]
    per_frame = [dataset(), *(dataset(PixelValueTransformationSequence=[item]) for item in own)]
    groups = {"SharedFunctionalGroupsSequence": [shared]}
    found = infos(tmp_path, 101, PerFrameFunctionalGroupsSequence=per_frame, **groups)
    assert found[0] == {"spacing": (4, 3, 5), "rescale": (2, -1024), "window": (40, 400)}
    assert found[1:] == [*(found[0] | {"rescale": (n, 0)} for n in range(1, 100)), found[0]]


@pytest.mark.parametrize(
    ("frames", "elements", "between"),
    [
        (3, {"PerFrameFunctionalGroupsSequence": at(10, 7.5, 5)}, [2.5]),
        (3, {"PerFrameFunctionalGroupsSequence": at(0, 5, 15)}, []),
        (3, {"PerFrameFunctionalGroupsSequence": at(5, 5, 5)}, []),
        (3, {"GridFrameOffsetVector": [0, 3, 6]}, [3]),
        (3, {"SpacingBetweenSlices": 2}, [2]),
        (3, {"SpacingBetweenSlices": 2, "FrameTime": 40}, []),
        (1, {"SpacingBetweenSlices": 2}, []),
    ],
)
def test_only_an_even_volume_has_a_third_spacing(frames, elements, between, tmp_path):
    assert infos(tmp_path, frames, **elements)[-1]["spacing"] == (0.25, 0.5, *between)
