"""MRC, NRRD and MetaImage, against mrcfile, pynrrd and SimpleITK."""

import bz2
import gzip
import io
import struct
import zlib

import mrcfile
import nrrd
import numpy as np
import pytest
import SimpleITK

import pil_lossless
from pil_lossless.sources import SourceError, identify, open_source_file
from scripts.source_files import samples
from tests.support.sources import round_trip, same_samples

INTEGERS = ["i1", "u1", "i2", "u2", "i4", "u4", "i8", "u8"]


def check(data, folder, meant, *, is_kept_whole=False):
    trip = round_trip(data, folder)
    assert same_samples(pil_lossless.decode(trip.lpx), meant)
    with open_source_file(folder / "source") as located:
        assert located.is_kept_whole == is_kept_whole
    return trip


def axes_and_spacing(trip):
    return trip.file.stack and trip.file.stack.axes, trip.frames[0].metadata.get("spacing")


def mrc_file(array, folder, extended=0, **fields):
    with mrcfile.new(folder / "a.mrc", array, overwrite=True) as file:
        file.voxel_size = 2, 3, 4
        file.set_extended_header(np.frombuffer(b"x" * extended, "V1"))
        for name, value in fields.items():
            file.header[name] = value
    return (folder / "a.mrc").read_bytes()


@pytest.mark.parametrize("order", "<>")
@pytest.mark.parametrize("dtype", ["i1", "i2", "u2", "f2", "f4"])
@pytest.mark.parametrize(
    ("shape", "fields", "axes"),
    [
        ((5, 8), {}, None),
        ((1, 5, 8), {}, "zyx"),
        ((3, 5, 2), {"ispg": 0, "extended": 90}, "zyx"),
        ((2, 3, 5, 7), {}, "tzyx"),
    ],
)
def test_mrc(shape, fields, axes, dtype, order, tmp_path):
    data = mrc_file(samples(shape, order + dtype), tmp_path, **fields)
    trip = check(data, tmp_path, mrcfile.read(tmp_path / "a.mrc"))
    assert axes_and_spacing(trip) == (axes, (2, 3, 4)[: len(shape)])


def test_complex_mrc(tmp_path):
    array = samples((2, 5, 7), "c8")
    trip = check(mrc_file(array, tmp_path), tmp_path, np.stack([array.real, array.imag], -1))
    assert trip.frames[0].metadata["complex"]


def test_the_spacing_of_a_map_follows_its_columns_rows_and_sections(tmp_path):
    array = samples((3, 5, 7), "f4")
    trip = check(mrc_file(array, tmp_path, mapc=3, mapr=1, maps=2), tmp_path, array)
    assert axes_and_spacing(trip) == ("zyx", (4, 2, 3))


@pytest.mark.parametrize("pack", [bytes, gzip.compress])
@pytest.mark.parametrize("dtype", ["<i2", ">i2", ">f4"])
@pytest.mark.parametrize(
    ("fields", "tail"),
    [
        ({"machst": [0x44, 0x44, 0, 0]}, b""),
        ({"machst": [0x11, 0x11, 0, 0]}, b""),
        ({"map": b"", "machst": 0}, b"more"),
        ({"map": b"", "machst": 0, "mapc": 0, "mapr": 0, "maps": 0}, b""),
    ],
)
def test_mrc_with_wrong_or_missing_stamps(fields, tail, dtype, pack, tmp_path):
    """With 8 columns, it starts as DICOM without a preamble does."""
    array = samples((2, 8, 8), dtype)
    data = pack(mrc_file(array, tmp_path, **fields) + tail)
    assert check(data, tmp_path, array).kept.format == "MRC"


def bare_mrc(sides, mode, data, order="<"):
    return (struct.pack(f"{order}4i", *sides, mode).ljust(208, b"\0") + b"MAP ").ljust(
        1024, b"\0"
    ) + data


def test_mrc_modes_beyond_mrcfiles(tmp_path):
    packed = bare_mrc((3, 2, 1), 101, b"\x21\x03\x54\xf6")
    check(packed, tmp_path, np.uint8([[1, 2, 3], [4, 5, 6]]), is_kept_whole=True)
    check(bare_mrc((1, 2, 1), 16, b"abcdef"), tmp_path, np.uint8([[[*b"abc"]], [[*b"def"]]]))
    check(bare_mrc((1, 1, 1), 3, b"\0\1\xff\xfe", ">"), tmp_path, np.int16([[[1, -2]]]))
    check(bare_mrc((256, 1, 1), 0, bytes(256), ">"), tmp_path, np.zeros((1, 256), "i1"))


def nrrd_file(array, **header):
    nrrd.write(file := io.BytesIO(), array, header, index_order="C")
    return file.getvalue()


def pynrrds(data):
    return nrrd.read_data(nrrd.read_header(file := io.BytesIO(data)), file, index_order="C")


def written_nrrd(data, **fields):
    fields = {"type": "short", "dimension": 2, "sizes": "3 2", "endian": "big"} | fields
    lines = (f"{name.replace('_', ' ')}: {value}\r\n" for name, value in fields.items() if value)
    return f"NRRD0005\r\n# type: float\r\n{''.join(lines)}\r\n".encode() + data


@pytest.mark.parametrize("encoding", ["raw", "gzip", "bzip2", "ascii"])
@pytest.mark.parametrize("dtype", [*INTEGERS, "f4", "f8", ">i2", ">f8"])
def test_nrrd(dtype, encoding, tmp_path):
    data = nrrd_file(array := samples((3, 5, 7), dtype), encoding=encoding, spacings=[2, -3, 4])
    trip = check(data, tmp_path, array, is_kept_whole=encoding in ("bzip2", "ascii"))
    assert axes_and_spacing(trip) == ("zyx", (2, 3, 4))


def test_every_spelling_of_a_nrrd_type(tmp_path):
    for name, code in nrrd.reader._TYPEMAP_NRRD2NUMPY.items():
        if name != "block":
            data = written_nrrd(samples((2, 3), code).tobytes(), type=name, encoding="raw")
            check(data, tmp_path, pynrrds(data))


X, Y, Z, NONE = [0, 2, 0], [-3, 0, 4], [0, 0, 7], [np.nan] * 3


@pytest.mark.parametrize(
    ("shape", "kinds", "directions", "axes", "spacing"),
    [
        ((1, 5, 6), "domain domain domain", [X, Y, Z], "zyx", (2, 5, 7)),
        ((5, 6, 3), "RGB-color space space", [NONE, X, Y], None, (2, 5)),
        ((2, 5, 6, 9), "list domain domain domain", [NONE, X, Y, Z], "zyxc", (2, 5, 7)),
        ((9, 2, 5, 6), "space space space list", [X, Y, Z, NONE], "czyx", (2, 5, 7)),
        ((2, 3, 5, 6), "space space vector space", [X, Y, NONE, Z], "zcyx", (2, 5, 7)),
        ((4, 5, 6), "space space time", [X, Y, NONE], "tyx", (2, 5)),
        ((2, 5, 6, 3), "", [NONE, X, Y, Z], "zyxc", (2, 5, 7)),
        ((2, 5, 3), "", [X, Y, Z], "zyx", (2, 5, 7)),
    ],
)
def test_nrrd_kinds_and_directions(shape, kinds, directions, axes, spacing, tmp_path):
    header = {"space": "LPS", "space directions": np.array(directions, float)}
    data = nrrd_file(samples(shape, "i2"), **header, **({"kinds": kinds.split()} if kinds else {}))
    assert axes_and_spacing(check(data, tmp_path, pynrrds(data))) == (axes, spacing)


SMALL = np.array([[1, -2, 3], [400, 5, 6]], ">i2")
STORED = SMALL.tobytes()


@pytest.mark.parametrize(
    ("data", "fields"),
    [
        (b"a\nb\n123" + STORED, {"encoding": "raw", "line_skip": 2, "byte_skip": 3}),
        (b"junk" + STORED, {"encoding": "raw", "byteskip": -1}),
        (b"a\n" + gzip.compress(b"123" + STORED), {"encoding": "gz", "lineskip": 1, "byteskip": 3}),
        (b"0001 FFFE\n0003019000050006\n", {"encoding": "hex"}),
        (b"xx1 -2 3\n400\t5 6\n", {"encoding": "text", "byte_skip": 2}),
    ],
    ids=range(5),
)
def test_nrrd_skips_and_encodings(data, fields, tmp_path):
    (path := tmp_path / "a.nrrd").write_bytes(data := written_nrrd(data, **fields))
    assert same_samples(simpleitks(path), SMALL)
    check(data, tmp_path, SMALL, is_kept_whole=fields["encoding"] in ("hex", "text"))


@pytest.mark.parametrize("skip", [4, -1])
@pytest.mark.parametrize("module", [bz2, gzip])
def test_nrrd_skips_within_compressed_data(module, skip, tmp_path):
    coded = module.compress(b"junk" + STORED) + b"\n"
    data = written_nrrd(coded, encoding=module.__name__, byte_skip=skip)
    check(data, tmp_path, SMALL, is_kept_whole=module is bz2)


def test_long_text_is_read_in_pieces(tmp_path):
    array = samples((3, 200, 300), "i4")
    data = nrrd_file(array, encoding="ascii")
    assert len(data) > 1 << 20
    check(data, tmp_path, array, is_kept_whole=True)


def simpleitks(path):
    return SimpleITK.GetArrayFromImage(SimpleITK.ReadImage(path))


@pytest.mark.parametrize("suffix", ["mha", "nrrd"])
@pytest.mark.parametrize("is_compressed", [False, True])
@pytest.mark.parametrize(
    ("shape", "dtype", "axes"),
    [
        *(((3, 5, 7), dtype, "zyx") for dtype in [*INTEGERS, "f4", "f8"]),
        ((5, 7), "u2", None),
        ((1, 5, 7), "u2", "zyx"),
        ((2, 3, 5, 7), "u2", "tzyx"),
        ((2, 5, 7, 3), "u1", "zyxc"),
    ],
)
def test_what_simpleitk_writes(shape, dtype, axes, is_compressed, suffix, tmp_path):
    image = SimpleITK.GetImageFromArray(samples(shape, dtype), isVector=axes == "zyxc")
    image.SetSpacing((2, 3, 4, 5)[: image.GetDimension()])
    image.SetMetaData("note", "long " * 900)
    SimpleITK.WriteImage(image, path := tmp_path / f"a.{suffix}", is_compressed)
    trip = check(path.read_bytes(), tmp_path, simpleitks(path))
    assert axes_and_spacing(trip) == (axes, image.GetSpacing())
    assert trip.kept.remainder_bytes < 500


def metaimage(data, **fields):
    fields = {"NDims": 2, "DimSize": "3 2", "ElementType": "MET_SHORT"} | fields
    fields.setdefault("ElementDataFile", "LOCAL")
    return "".join(f"{name} = {value}\r\n" for name, value in fields.items()).encode() + data


@pytest.mark.parametrize(
    ("data", "fields"),
    [
        (STORED, {}),
        (STORED, {"ElementByteOrderMSB": True}),
        (STORED, {"ElementByteOrderMSB": True, "BinaryDataByteOrderMSB": False}),
        (b"junk" + STORED, {"HeaderSize": -1}),
        (bytes(range(99)), {"HeaderSize": 120}),
        (zlib.compress(STORED), {"CompressedData": True, "CompressedDataSize": 20}),
        (gzip.compress(STORED), {"CompressedData": True, "CompressedDataSize": 32}),
        (b"1 -2 3\n400 5 6\n", {"BinaryData": False}),
        (2 * STORED, {"ElementType": "MET_UINT", "ElementSize": "2 3"}),
    ],
    ids=range(9),
)
def test_metaimage_headers(data, fields, tmp_path):
    (path := tmp_path / "a.mha").write_bytes(data := metaimage(data, **fields))
    check(data, tmp_path, simpleitks(path), is_kept_whole="BinaryData" in fields)


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (written_nrrd(b"", encoding="raw", data_file="a.raw")[:-2], "in another file"),
        (metaimage(STORED, ElementDataFile="a.raw"), "in another file"),
        (metaimage(b"a.raw\n", ElementDataFile="LIST"), "in another file"),
        (metaimage(STORED[:-1]), "cut short"),
        (metaimage(STORED, ElementType="MET_STRING"), "MET_STRING"),
        (metaimage(STORED, NDims=1), "no image"),
        (metaimage(STORED, NDims=3), "2 sizes"),
        (written_nrrd(STORED, encoding="raw", endian=None), "lacks the field 'endian'"),
        (written_nrrd(STORED, encoding="raw", type="block"), "block"),
        (written_nrrd(STORED, encoding="raw", sizes="3 0"), "no image"),
        (written_nrrd(STORED, encoding="raw", byte_skip=-2), "cannot skip"),
        (written_nrrd(STORED, encoding="zrl"), "zrl"),
        (written_nrrd(gzip.compress(STORED[1:]), encoding="gzip"), "cut short"),
        (written_nrrd(gzip.compress(bytes(1 << 25)), encoding="gzip"), "holds more than"),
        (written_nrrd(bz2.compress(STORED[1:]), encoding="bzip2"), "cut short"),
        (written_nrrd(b"1 2 3 4 5", encoding="text"), "cut short"),
        (bare_mrc((3, 2, 1), 1, STORED[1:]), "cut short"),
        (bare_mrc((3, 2, 1), 9, STORED), "mode 9"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_files_that_cannot_be_read(data, message, tmp_path):
    (tmp_path / "a.raw").write_bytes(STORED)
    with pytest.raises(SourceError, match=message):
        round_trip(data, tmp_path)


@pytest.mark.parametrize(
    "data",
    [
        b"ObjectType = Scene\nNDims = 3\nNObjects = 1\n",
        b"the linker's MAP ".rjust(212).ljust(2000),
        np.array([8, 8, 1, 2], "<i4").tobytes().ljust(2000, b"\0"),
        np.arange(2, 900, dtype="<i4").tobytes(),
        b"\x08\0\x10\0AB, and then some text" * 99,
        b"P1 3 apples\nP2 4 pears\n",
        b"P7\nA list\n",
        b"BM".ljust(14) + b"(\0\0\0" + b"text" * 99,
    ],
    ids=range(8),
)
def test_weak_signatures_claim_no_other_files(data, tmp_path):
    (path := tmp_path / "a").write_bytes(data)
    assert identify(path) is None
