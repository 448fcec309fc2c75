"""DICOM, FITS, NIfTI, NPY, PNM and BMP, each against its own reader."""

import gzip
import io

import nibabel
import numpy as np
import pydicom
import pytest
from astropy.io import fits
from PIL import Image, ImageOps

import pil_lossless
from pil_lossless.sources import SourceError, identify, open_source_file
from scripts.source_files import PATIENT, bmp_file, dicom_file, npy_file, samples
from tests.support.sources import round_trip, same_samples

IMPLICIT, LITTLE, DEFLATED, BIG = (f"1.2.840.10008.1.2{end}" for end in ("", ".1", ".1.99", ".2"))


def pydicoms(data):
    return pydicom.pixels.pixel_array(pydicom.dcmread(io.BytesIO(data)), raw=True)


@pytest.mark.parametrize("syntax", [IMPLICIT, LITTLE, BIG, DEFLATED])
@pytest.mark.parametrize(
    ("shape", "bits", "elements"),
    [
        ((1, 5, 7, 1), 8, {"BitsStored": 7}),
        ((3, 5, 7, 3), 8, {}),
        ((3, 5, 6, 3), 8, {"PlanarConfiguration": 1}),
        ((2, 5, 7, 3), 16, {"PlanarConfiguration": 1}),
        ((3, 5, 7, 1), 16, {"BitsStored": 12}),
        ((3, 5, 7, 1), 16, {"BitsStored": 12, "PixelRepresentation": 1}),
        ((1, 5, 7, 1), 32, {"PixelRepresentation": 1}),
        ((19, 5, 7, 1), 1, {}),
    ],
)
def test_dicom(shape, bits, elements, syntax, tmp_path):
    """The unused bits are noise too."""
    noise = np.random.default_rng(0).bytes(-(-np.prod(shape) * bits // 8))
    data = dicom_file(noise, shape, bits, syntax, **elements)
    trip = round_trip(data, tmp_path)
    assert same_samples(pil_lossless.decode(trip.lpx), pydicoms(data))
    assert trip.frames[0].metadata == {"spacing": (0.25, 0.5)}


@pytest.mark.parametrize("syntax", [IMPLICIT, LITTLE, BIG])
def test_dicom_without_a_preamble(syntax, tmp_path):
    array = samples((6, 7), ">u2" if syntax == BIG else "<u2")
    data = dicom_file(array.tobytes(), (1, 6, 7, 1), 16, syntax)
    for start in (132, 144 + int.from_bytes(data[140:144], "little")):
        trip = round_trip(data[start:], tmp_path)
        assert trip.kept.format == "DICOM"
        assert same_samples(trip.frames[0].samples, array)


@pytest.mark.filterwarnings("ignore:The number of bytes of pixel data")
def test_dicom_with_more_frames_than_it_states(tmp_path):
    data = dicom_file(samples((3, 6, 7)).tobytes(), (2, 6, 7, 1), 8)
    assert same_samples(round_trip(data, tmp_path).samples, pydicoms(data))


def test_dicom_whose_signs_are_not_extended_needs_no_correction(tmp_path):
    stored = np.random.default_rng(0).integers(0, 4096, (1, 90, 90, 1), "<u2")
    data = dicom_file(stored.tobytes(), stored.shape, 16, BitsStored=12, PixelRepresentation=1)
    trip = round_trip(data, tmp_path)
    assert trip.frames[0].samples.min() < 0
    assert trip.kept.remainder_bytes < 400


def test_dicom_shows_rightly_and_tells_nothing_of_the_patient(tmp_path):
    elements = {
        "PhotometricInterpretation": "MONOCHROME1",
        "ImageComments": PATIENT,
        "FrameTime": 40,
    }
    elements |= {
        "WindowCenter": [9, 8],
        "WindowWidth": [5, 4],
        "RescaleSlope": 2,
        "RescaleIntercept": -1,
    }
    trip = round_trip(dicom_file(bytes([0, 55] * 2), (2, 1, 2, 1), 8, **elements), tmp_path)
    assert Image.open(io.BytesIO(trip.lpx)).convert("L").tobytes() == bytes([255, 200])
    info = {"spacing": (0.25, 0.5), "rescale": (2, -1), "window": (9, 5), "duration": 40}
    assert (trip.frames[1].metadata, trip.file.stack.axes) == (info, "tyx")


def test_dicom_in_rle_is_not_kept_whole(tmp_path):
    array = samples((2, 6, 7), "<u2")
    dataset = pydicom.dcmread(io.BytesIO(dicom_file(array.tobytes(), (2, 6, 7, 1), 16)))
    dataset.compress(pydicom.uid.RLELossless)
    dataset.save_as(file := io.BytesIO())
    assert same_samples(round_trip(file.getvalue(), tmp_path).samples, array)
    with open_source_file(tmp_path / "source") as located:
        assert not located.is_kept_whole


def fits_file(*hdus):
    fits.HDUList(list(hdus)).writeto(file := io.BytesIO())
    return file.getvalue()


@pytest.mark.parametrize("dtype", ["u1", "i1", "i2", "u2", "i4", "u4", "i8", "u8", "f4", "f8"])
def test_fits(dtype, tmp_path):
    cube, image = samples((2, 3, 5, 7), dtype), samples((4, 6), "u2")
    table = fits.BinTableHDU.from_columns([fits.Column("a", "J", array=[1, 2])])
    others = table, fits.ImageHDU(np.arange(5)), fits.CompImageHDU(image), fits.ImageHDU(image + 1)
    trip = round_trip(fits_file(fits.PrimaryHDU(cube.copy()), *others), tmp_path)
    assert same_samples([frame.samples for frame in trip.frames[:6]], cube.reshape(6, 5, 7))
    assert same_samples([frame.samples for frame in trip.frames[6:]], [image, image + 1])
    assert trip.file.stack is None


def test_scaled_fits_keeps_its_stored_values(tmp_path):
    hdu = fits.PrimaryHDU(samples((2, 5, 7), "i2") / 2 + 10)
    hdu.scale("int16", bscale=0.5, bzero=10)
    trip = round_trip(fits_file(hdu), tmp_path)
    assert same_samples(pil_lossless.decode(trip.lpx), samples((2, 5, 7), "i2"))
    assert trip.frames[0].metadata["rescale"] == (0.5, 10)


@pytest.mark.parametrize(("order", "step"), [(None, -1), ("BOTTOM-UP", -1), ("TOP-DOWN", 1)])
def test_fits_is_shown_upright(order, step, tmp_path):
    hdu = fits.PrimaryHDU(
        array := samples((5, 7)), fits.Header({"ROWORDER": order} if order else {})
    )
    lpx = round_trip(fits_file(hdu), tmp_path).lpx
    assert same_samples(pil_lossless.decode(lpx), array)
    assert same_samples(ImageOps.exif_transpose(Image.open(io.BytesIO(lpx))), array[::step])
    assert same_samples(pil_lossless.render(lpx), array[::step])


def nifti_file(array, kind=nibabel.Nifti1Image, order="<"):
    image = kind(
        array, np.diag([2, 3, 4, 1]), kind.header_class(endianness=order), dtype=array.dtype
    )
    image.header["descrip"] = PATIENT
    image.header.extensions.append(nibabel.nifti1.Nifti1Extension("comment", PATIENT.encode()))
    return image.to_bytes()


@pytest.mark.parametrize("kind", [nibabel.Nifti1Image, nibabel.Nifti2Image])
@pytest.mark.parametrize(
    ("shape", "dtype", "order", "axes"),
    [((7, 6), "u1", "<", None), ((7, 6, 3), "i2", ">", "zyx"), ((7, 6, 3, 2), "f8", "<", "tzyx")],
)
def test_nifti(shape, dtype, order, axes, kind, tmp_path):
    data = nifti_file(array := samples(shape, dtype), kind, order)
    trip = round_trip(data, tmp_path)
    assert same_samples(pil_lossless.decode(trip.lpx), array.T)
    assert (trip.file.stack and trip.file.stack.axes) == axes
    assert trip.frames[0].metadata == {"spacing": (2, 3, 4, 1)[: len(shape)]}


def test_nifti_in_colour(tmp_path):
    colours = samples((7, 6, 2, 3))
    data = nifti_file(colours.view([(name, "u1") for name in "RGB"])[..., 0])
    assert same_samples(round_trip(data, tmp_path).samples, colours.transpose(2, 1, 0, 3))


@pytest.mark.parametrize("members", [1, 2])
def test_gzipped_nifti(members, tmp_path):
    content = nifti_file(array := samples((7, 6, 3), "i2"))
    file = io.BytesIO()
    for part in np.array_split(np.frombuffer(content, "u1"), members):
        with gzip.GzipFile("scan.nii", "wb", fileobj=file, mtime=9) as member:
            member.write(part.tobytes())
    trip = round_trip(file.getvalue(), tmp_path)
    assert (trip.kept.format, trip.kept.is_gzipped) == ("NIFTI", True)
    assert same_samples(trip.samples, array.T)


@pytest.mark.parametrize("order", "CF")
@pytest.mark.parametrize("dtype", ["?", "u1", ">i2", "<f2", ">f8", "<u8"])
@pytest.mark.parametrize("shape", [(5, 7), (5, 7, 1), (5, 7, 6), (3, 5, 7, 2), (2, 3, 4, 5, 1)])
def test_npy(shape, dtype, order, tmp_path):
    array = np.asarray(samples(shape, dtype), order=order)
    found = pil_lossless.decode(round_trip(npy_file(array), tmp_path).lpx)
    assert same_samples(found, array)
    assert found.dtype == array.dtype


@pytest.mark.parametrize("order", "CF")
def test_complex_npy(order, tmp_path):
    array = np.asarray(samples((5, 7), ">c16"), order=order)
    found = pil_lossless.decode(round_trip(npy_file(array), tmp_path).lpx)
    assert same_samples(found, np.dstack([array.real, array.imag]))


@pytest.mark.parametrize(
    "array", [np.arange(4), np.array([["a"]]), np.array([[None]]), np.ones((0, 3))]
)
def test_npy_that_is_no_image(array, tmp_path):
    with pytest.raises(SourceError, match=r"no image|cannot store"):
        round_trip(npy_file(array), tmp_path)


@pytest.mark.parametrize(
    ("data", "meant"),
    [
        (b"P4 3 2\n\xbf\x40", [np.array([[0, 1, 0], [1, 0, 1]], bool)]),
        (
            b"P5#a\n2 #b\n1 100\n\n\x20\nP5 1 1 256 \1\0rest",
            [np.uint8([[10, 32]]), np.uint16([[256]])],
        ),
        (b"P6\n1 1\n65535\n\0\1\0\2\1\3", [np.uint16([[[1, 2, 259]]])]),
        (b"P7\nWIDTH 1\nHEIGHT 1\nDEPTH 2\nMAXVAL 255\nENDHDR\nab", [np.uint8([[[97, 98]]])]),
        (b"Pf\n1 2\n-1.0\n\0\0\x80\x3f\0\0\0\x40", [np.float32([[2], [1]])]),
        (b"P2 2 1 999\n5 # c\n 700\n", [np.uint16([[5, 700]])]),
        (b"P1 3 1\n01 0", [np.array([[1, 0, 1]], bool)]),
    ],
)
def test_pnm(data, meant, tmp_path):
    frames = round_trip(data, tmp_path).frames
    assert all(same_samples(f.samples, m) for f, m in zip(frames, meant, strict=True))


@pytest.mark.parametrize("maxval", [1, 2, 15, 100, 254])
def test_pgm_with_few_levels_is_as_bright_as_in_pillow(maxval, tmp_path):
    levels = np.arange(maxval + 1, dtype="u1")[None]
    data = b"P5 %d 1 %d\n" % (maxval + 1, maxval) + levels.tobytes()
    lpx, pillows = round_trip(data, tmp_path).lpx, Image.open(io.BytesIO(data))
    assert same_samples(pil_lossless.decode(lpx), levels)
    assert same_samples(Image.open(io.BytesIO(lpx)).convert("L"), pillows)
    assert same_samples(pil_lossless.render(lpx), pillows)


@pytest.mark.parametrize("is_top_down", [False, True])
@pytest.mark.parametrize(
    ("bits", "masks"),
    [(1, ()), (4, ()), (8, ()), (16, ()), (16, (0xF800, 0x7E0, 0x1F)), (24, ()), (32, ())],
)
def test_bmp(bits, masks, is_top_down, tmp_path):
    noise = np.random.default_rng(0).bytes
    extra = noise(4 << bits) if bits <= 8 else np.array(masks, "<u4").tobytes()
    rows = [noise(-(-5 * bits // 8)) for _ in range(3)]
    data = bytearray(bmp_file(rows, 5, bits, extra, has_masks=bool(masks)))
    data[22:26] = (-3 if is_top_down else 3).to_bytes(4, "little", signed=True)
    ours, pillows = (Image.open(io.BytesIO(d)) for d in (round_trip(data, tmp_path).lpx, data))
    assert (ours.mode, ours.tobytes()) == (pillows.mode, pillows.tobytes())
    assert (ours.getpalette(), ours.info["dpi"]) == (pillows.getpalette(), pillows.info["dpi"])


@pytest.mark.parametrize(
    "data", [b"", b"P5 is a text", b"BM" * 99, gzip.compress(b"a" * 999, mtime=0), bytes(999)]
)
def test_other_files_are_not_taken(data, tmp_path):
    (path := tmp_path / "a.tif").write_bytes(data)
    with open_source_file(path) as located:
        assert located is identify(path) is None
