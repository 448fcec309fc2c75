import gzip
import io
import random
import struct
import tracemalloc
import zlib

import imagecodecs
import numpy as np
import pytest
import tifffile
from PIL import Image, ImageOps, TiffImagePlugin

import pil_lossless
from pil_lossless.errors import LimitError
from pil_lossless.sources import SourceError, found_stream, open_source_file
from scripts.source_files import PATIENT, pillow_file, samples, tiff_file
from scripts.tiff_streams import strips
from tests.support.sources import round_trip, same_samples

TYPES = ("?", "u1", "i1", "u2", "i2", "u4", "i4", "u8", "i8", "f2", "f4", "f8")
COMPRESSIONS = (None, None, None, "zlib", "lzw", "packbits", "zstd", "lzma")
PACKABLE = ("<u1", ">u1", "<u2")
GREY = samples((20, 36), "u2")
NOISE = np.frombuffer(random.Random(0).randbytes(4000), np.uint8).reshape(40, 100)
ENCODERS = {8: zlib.compress, 5: imagecodecs.lzw_encode, 32773: imagecodecs.packbits_encode}


def random_page(chance, order):
    """The array and keywords for tifffile, and the frames that are meant."""
    dtype, compression = np.dtype(chance.choice(TYPES)), chance.choice(COMPRESSIONS)
    count, channels = (
        chance.choice((1, 1, 2, 3)),
        1 if dtype.kind == "b" else chance.choice((1, 1, 2, 3, 5)),
    )
    shape = count, chance.randint(2, 40), chance.randint(2, 40), channels
    options = {"photometric": "minisblack", "compression": compression, "metadata": None}
    bits = 0
    if compression and dtype.kind != "b" and dtype.name[-5:] != "int64":
        options["predictor"] = chance.random() < 0.5
    # tifffile swaps the bytes of big-endian samples before it packs their bits.
    elif not compression and order + dtype.str[1:] in PACKABLE and chance.random() < 0.6:
        options["bitspersample"] = bits = 8 * dtype.itemsize - chance.choice((1, 2, 4, 6))
    if chance.random() < 0.4:
        options["tile"] = chance.choice((16, 32)), chance.choice((16, 48))
    else:
        options["rowsperstrip"] = chance.randint(1, 45)
    frames = array = samples(shape, dtype, bits, chance.randrange(99))
    if channels == 1:
        frames = array = array[..., 0]
    elif chance.random() < 0.5:
        options["planarconfig"], array = "separate", np.moveaxis(array, 3, 1)
    else:
        options["planarconfig"] = "contig"
    if (
        options.get("planarconfig") != "separate"
        and count > 1
        and not bits
        and chance.random() < 0.3
    ):
        options["volumetric"] = True
        if "tile" in options:
            options["tile"] = chance.choice((1, 2)), *options["tile"]
    return (array, options), list(frames)


@pytest.mark.parametrize("seed", range(120))
def test_any_layout(seed, tmp_path):
    chance = random.Random(seed)
    order = chance.choice("<>")
    pages, meant = zip(
        *(random_page(chance, order) for _ in range(chance.randint(1, 3))), strict=True
    )
    data = tiff_file(*pages, byteorder=order, bigtiff=chance.random() < 0.3)
    trip = round_trip(data + chance.randbytes(chance.choice((0, 7))), tmp_path)
    meant = [frame for frames in meant for frame in frames]
    assert len(trip.frames) == len(meant)
    assert all(same_samples(f.samples, m) for f, m in zip(trip.frames, meant, strict=True))
    if not any(options["compression"] in ("zstd", "lzma") for _, options in pages):
        assert trip.kept.remainder_bytes < 300 * len(pages) + 120 * len(meant) + len(data) // 8


def edited(data, page=0, **tags):
    with tifffile.TiffFile(file := io.BytesIO(data)) as tiff:
        for name, value in tags.items():
            tiff.pages[page].tags[name].overwrite(value)
    return file.getvalue()


def segments(data):
    page = tifffile.TiffFile(io.BytesIO(data)).pages[0]
    return list(page.dataoffsets), list(page.databytecounts)


def shown(trip):
    return Image.open(io.BytesIO(trip.lpx))


@pytest.mark.parametrize(
    ("axes", "flavour", "keywords"),
    [
        ("tzcyx", {"imagej": True}, {}),
        ("tzcyx", {"imagej": True}, {"truncate": True}),
        ("ztcyx", {"ome": True}, {"compression": "zlib"}),
        ("ctzyx", {}, {}),
    ],
)
def test_a_described_array_keeps_its_axes(axes, flavour, keywords, tmp_path):
    array = samples((2, 3, 2, 6, 7), "u2")
    keywords = {"metadata": {"axes": axes.upper()}, **keywords}
    trip = round_trip(tiff_file((array, keywords), **flavour), tmp_path)
    assert trip.file.stack.axes == axes
    assert same_samples(pil_lossless.decode(trip.lpx), array)


def test_ome_pages_come_in_the_order_of_their_array(tmp_path):
    planes = "".join(f'<TiffData IFD="{2 - z}" FirstZ="{z}" PlaneCount="1"/>' for z in range(3))
    xml = (
        '<?xml version="1.0"?><OME><Image><Pixels DimensionOrder="XYZCT" Type="uint16" SizeX="7" '
        f'SizeY="6" SizeZ="3" SizeC="1" SizeT="1">{planes}</Pixels></Image></OME>'
    )
    array = samples((3, 6, 7), "u2")
    keywords = {"description": xml, "metadata": None, "photometric": "minisblack"}
    assert same_samples(round_trip(tiff_file((array, keywords)), tmp_path).samples, array[::-1])


def test_planes_with_depth_come_as_in_tifffile(tmp_path):
    array = samples((3, 2, 6, 7))
    keywords = {
        "volumetric": True,
        "planarconfig": "separate",
        "photometric": "rgb",
        "tile": (16, 16),
    }
    trip = round_trip(tiff_file((array, keywords)), tmp_path)
    assert same_samples(pil_lossless.decode(trip.lpx), array)


def test_complex_samples_are_two_channels(tmp_path):
    array = samples((6, 7), "c8")
    (frame,) = round_trip(tiff_file((array, {}), byteorder=">"), tmp_path).frames
    assert same_samples(frame.samples, np.dstack([array.real, array.imag]))
    assert frame.metadata["complex"]


def test_a_plain_file_with_a_compressed_pyramid(tmp_path):
    levels = [GREY[::2, ::2], GREY[::4, ::4]]
    small = ((level, {"compression": "zlib", "subfiletype": 1}) for level in levels)
    trip = round_trip(tiff_file((GREY, {"subifds": 2}), *small), tmp_path)
    assert all(map(same_samples, (f.samples for f in trip.frames), [GREY, *levels]))
    assert len(trip.frames) == 3


def is_kept_whole(data, folder):
    (folder / "a").write_bytes(data)
    with open_source_file(folder / "a") as located:
        return located.is_kept_whole


def test_a_file_is_kept_whole_only_if_no_stream_is_regular(tmp_path):
    good, bad = zlib.compress(GREY[:10].tobytes()), zlib.compress(GREY[10:].tobytes())[:-4]
    assert not is_kept_whole(strips(GREY, 8, [bad, good]), tmp_path)
    assert is_kept_whole(strips(GREY, 8, [bad, bad]), tmp_path)
    assert is_kept_whole(tiff_file((GREY, {"compression": "zstd"})), tmp_path)


@pytest.mark.parametrize("compression", ENCODERS)
@pytest.mark.parametrize(("excess", "surplus"), [(0, 0), (9, 0), (2**31, 0), (0, 1), (0, 3000)])
def test_byte_counts_and_contents_that_are_too_long(compression, excess, surplus, tmp_path):
    streams = [
        ENCODERS[compression](part.tobytes() + bytes(surplus)) for part in np.split(NOISE, 4)
    ]
    trip = round_trip(strips(NOISE, compression, streams, excess), tmp_path)
    assert same_samples(trip.frames[0].samples, NOISE)
    assert trip.kept.remainder_bytes < NOISE.nbytes / 4


@pytest.mark.parametrize("compression", ["tiff_lzw", "packbits", "tiff_adobe_deflate"])
@pytest.mark.parametrize("wrap", [bytes, gzip.compress])
def test_pages_of_both_fill_orders(compression, wrap, tmp_path):
    pages = [Image.fromarray(NOISE) for _ in range(3)]
    with TiffImagePlugin.AppendingTiffWriter(file := io.BytesIO()) as writer:
        for page, order in zip(pages, (2, 1, 2), strict=True):
            page.save(writer, "TIFF", compression=compression, tiffinfo={266: order, 278: 9})
            writer.newFrame()
    trip = round_trip(wrap(file.getvalue()), tmp_path)
    assert same_samples(trip.samples, [NOISE] * 3)
    assert wrap is not bytes or trip.kept.remainder_bytes < NOISE.nbytes / 4


def test_a_fax_with_a_wrong_bit_holds_what_tifffile_gives(tmp_path):
    page = Image.fromarray(samples((30, 45), bits=6) > 20)
    data = pillow_file(page, "TIFF", compression="group4")
    kept = 0
    for offset in range(segments(data)[0][0], sum(map(sum, segments(data))), 3):
        wrong = data[:offset] + bytes([data[offset] ^ 4]) + data[offset + 1 :]
        found = round_trip(wrong, tmp_path).frames[0].samples
        assert same_samples(found, tifffile.imread(io.BytesIO(wrong)))
        kept += is_kept_whole(wrong, tmp_path)
    assert kept


@pytest.mark.parametrize("compression", ["zlib", "lzw", "packbits"])
def test_a_long_strip_is_never_held_whole(compression, tmp_path, monkeypatch):
    array = np.tile(samples((64, 1024), "u2"), (128, 1))
    keywords = {"compression": compression, "predictor": True, "rowsperstrip": len(array)}
    (tmp_path / "a").write_bytes(tiff_file((array, keywords)))
    round_trip(tiff_file((GREY, keywords)), tmp_path)  # whatever is loaded once is not counted
    monkeypatch.setattr(found_stream, "_HELD_BYTES", 1 << 18)
    monkeypatch.setattr("pil_lossless.sources.located.EAGER_BYTES", 0)
    for module in ("deflate", "lzw", "packbits"):
        monkeypatch.setattr(f"pil_lossless.sources.streams.{module}.WINDOW_BYTES", 1 << 18)
    tracemalloc.start()
    try:
        with open_source_file(tmp_path / "a") as located:
            rows = next(located.frames()).samples
            assert all(same_samples(rows[n : n + 128], array[:128]) for n in range(0, 8192, 128))
        assert tracemalloc.get_traced_memory()[1] < array.nbytes / 2
    finally:
        tracemalloc.stop()


def test_strips_that_overlap_beyond_reason_are_refused(tmp_path):
    data = strips(np.zeros((9000, 1), "u1"), 32773, [b"\x80" * 20] * 9000, 2**20)
    with pytest.raises(LimitError, match="overlap"):
        round_trip(data, tmp_path)


def test_a_lossy_page_stays_byte_for_byte(tmp_path):
    data = tiff_file(
        (samples((16, 16, 3)), {"compression": "jpeg"}), (GREY, {"compression": "lzma"})
    )
    trip = round_trip(data, tmp_path)
    assert same_samples(trip.frames[0].samples, tifffile.imread(io.BytesIO(data), key=0))


@pytest.mark.parametrize("compression", [None, "zlib"])
def test_missing_and_shared_tiles(compression, tmp_path):
    nodata = (42113, "s", 0, "77", True)
    data = tiff_file((GREY, {"tile": (16, 16), "compression": compression, "extratags": [nodata]}))
    offsets, lengths = segments(data)
    offsets[1] = lengths[1] = 0
    offsets[3], lengths[3] = offsets[0], lengths[0]
    data = edited(data, TileOffsets=offsets, TileByteCounts=lengths)
    found = round_trip(data, tmp_path).frames[0].samples
    assert same_samples(found, tifffile.imread(io.BytesIO(data)))
    assert found[0, 16] == 77


def test_bytes_in_the_padding_of_tiles_are_kept(tmp_path):
    data = tiff_file((samples((32, 32), "u2"), {"tile": (16, 16), "metadata": None}))
    trip = round_trip(edited(data, ImageWidth=19, ImageLength=21), tmp_path)
    assert same_samples(trip.frames[0].samples, samples((32, 32), "u2")[:21, :19])


@pytest.mark.parametrize("order", "<>")
def test_floats_with_the_predictor_for_integers_come_as_in_tifffile(order, tmp_path):
    array = samples((20, 21), "f4")
    data = tiff_file((array.view("i4"), {"compression": "lzw", "predictor": 2}), byteorder=order)
    data = edited(data, SampleFormat=3)
    assert same_samples(tifffile.imread(io.BytesIO(data)), array)
    assert same_samples(round_trip(data, tmp_path).frames[0].samples, array)


@pytest.mark.parametrize(
    ("dtype", "text", "nodata", "fill"),
    [
        ("f4", "-3.4028234663852886e+38", -3.4028234663852886e38, np.finfo("f4").min),
        ("f4", "-3.40282346639e+038", -3.40282346639e38, np.finfo("f4").min),
        ("f4", "-1.7976931348623157e+308", np.finfo("f8").min, -np.inf),
        ("f8", " -9999,5 ", -9999.5, -9999.5),
        ("f8", "1.0D+30", 1e30, 1e30),
        ("f2", "65504", 65504, 65504),
        ("f4", "-nan(ind)", np.nan, np.nan),
        ("f4", "-1.#IND", np.nan, np.nan),
        ("f4", "-1.#INF", -np.inf, -np.inf),
        ("f8", "inf", np.inf, np.inf),
        ("i2", "-9999.0", -9999, -9999),
        ("i2", "32767", 32767, 32767),
        ("u4", "4.294967295e+09", 2**32 - 1, 2**32 - 1),
        ("u8", "18446744073709551615", 2**64 - 1, 2**64 - 1),
        ("u1", "-9999", -9999, 0),
        ("u1", "nan", np.nan, 0),
        ("u1", "none", None, 0),
    ],
)
def test_missing_tiles_hold_the_no_data_value(dtype, text, nodata, fill, tmp_path, caplog):
    tile, file = np.ones((16, 16), dtype), io.BytesIO()
    keywords = {"shape": (16, 32), "dtype": dtype, "tile": (16, 16), "metadata": None}
    with tifffile.TiffWriter(file) as writer:
        writer.write(iter([tile, None]), extratags=[(42113, "s", 0, text, True)], **keywords)
        writer.write(iter([tile, None]), subfiletype=1, **keywords)
    image, overview = round_trip(file.getvalue(), tmp_path).frames
    assert not caplog.records
    for frame in (image, overview):
        assert same_samples(frame.samples, np.hstack([tile, np.full_like(tile, fill)]))
        np.testing.assert_equal(frame.metadata.get("nodata"), nodata)


@pytest.mark.parametrize("compression", ["tiff_ccitt", "group3", "group4", "raw"])
@pytest.mark.parametrize("tags", [{}, {262: 0, 266: 2, 278: 7}])
def test_faxes_show_as_in_pillow(compression, tags, tmp_path):
    page = Image.fromarray(samples((30, 45), bits=6) > 20)
    page.save(file := io.BytesIO(), "TIFF", compression=compression, tiffinfo=tags)
    trip = round_trip(file.getvalue(), tmp_path)
    assert shown(trip).tobytes() == Image.open(file).tobytes()
    assert not is_kept_whole(file.getvalue(), tmp_path)


@pytest.mark.parametrize(
    ("array", "keywords", "mode"),
    [
        (samples((6, 7)), {"photometric": "miniswhite"}, "P"),
        (samples((6, 7), bits=4), {"bitspersample": 4}, "P"),
        (samples((6, 7)), {"colormap": samples((3, 256), "u2") * 9}, "P"),
        (samples((6, 7, 4)), {"photometric": "separated"}, "CMYK"),
        (samples((6, 7, 4)), {"photometric": "rgb", "extrasamples": ["unspecified"]}, "RGBX"),
    ],
)
def test_colours_show_as_in_pillow_from_unchanged_samples(array, keywords, mode, tmp_path):
    trip = round_trip(data := tiff_file((array, keywords)), tmp_path)
    assert same_samples(trip.frames[0].samples, array)
    assert shown(trip).mode == mode
    ours, pillows = (image.convert("RGB") for image in (shown(trip), Image.open(io.BytesIO(data))))
    assert ours.tobytes() == pillows.tobytes()


def test_info(tmp_path):
    profile = random.Random(0).randbytes(3000)
    tags = [(274, "H", 1, 6, True), (50839, "B", len(PATIENT), PATIENT.encode(), True)]
    keywords = {"resolution": (100, 200), "resolutionunit": "centimeter", "iccprofile": profile}
    keywords |= {"description": "5 µm".encode(), "metadata": None, "extratags": tags}
    trip = round_trip(tiff_file((samples((6, 7)), keywords)), tmp_path)
    image = shown(trip)
    assert (image.info["dpi"], image.info["icc_profile"]) == ((254, 508), profile)
    assert "5 µm".encode() in image.info["exif"]
    assert PATIENT.encode() not in image.info["exif"]
    assert (image.size, ImageOps.exif_transpose(image).size) == ((7, 6), (6, 7))
    assert trip.kept.remainder_bytes < 400, "the profile is stored once"


def test_a_long_loop_of_pages_is_refused(tmp_path):
    data = bytearray(tiff_file(*[(GREY[:2, :2], {"metadata": None})] * 120))
    pages = tifffile.TiffFile(io.BytesIO(data)).pages
    struct.pack_into("<I", data, pages.next_page_offset, pages[110].offset)
    with pytest.raises(SourceError, match="loop"):
        round_trip(data, tmp_path)


def test_a_stack_that_lacks_planes_gets_a_warning(tmp_path):
    data = tiff_file((samples((5, 6, 7), "u2"), {"truncate": True}), imagej=True)
    assert len(round_trip(data[:-9], tmp_path).frames) == 1
    with open_source_file(tmp_path / "source") as located:
        assert located.notes == ["the TIFF describes 5 planes, but only 1 were found"]


def test_a_page_that_cannot_be_decoded_is_kept_with_a_warning(tmp_path):
    data = edited(tiff_file((GREY, {}), (GREY[:5], {})), 1, Compression=32909)
    assert len(round_trip(data, tmp_path).frames) == 1
    with open_source_file(tmp_path / "source") as located:
        assert "page 1" in located.notes[0]
