import io
import random
import struct

import numpy as np
import pytest
import tifffile
from PIL import Image, ImageOps

import pil_lossless
from pil_lossless.sources import SourceError, open_source_file
from scripts.source_files import PATIENT, samples, tiff_file
from tests.support.sources import round_trip, same_samples

TYPES = ("?", "u1", "i1", "u2", "i2", "u4", "i4", "u8", "i8", "f2", "f4", "f8")
COMPRESSIONS = (None, None, None, "zlib", "lzw", "packbits", "zstd", "lzma")
PACKABLE = ("<u1", ">u1", "<u2")
GREY = samples((20, 36), "u2")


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
    assert trip.kept.is_identical == all(not options["compression"] for _, options in pages)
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


def test_a_plain_file_with_a_compressed_pyramid_is_identical(tmp_path):
    levels = [GREY[::2, ::2], GREY[::4, ::4]]
    small = ((level, {"compression": "zlib", "subfiletype": 1}) for level in levels)
    trip = round_trip(tiff_file((GREY, {"subifds": 2}), *small), tmp_path)
    assert trip.kept.is_identical
    assert all(map(same_samples, (f.samples for f in trip.frames), [GREY, *levels]))
    assert len(trip.frames) == 3


def test_identical_keeps_compressed_pages_as_they_are(tmp_path):
    data = tiff_file((GREY, {}), (GREY + 1, {"compression": "lzw"}))
    assert not round_trip(data, tmp_path).kept.is_identical
    trip = round_trip(data, tmp_path, identical=True)
    assert trip.kept.is_identical
    assert same_samples(trip.samples, [GREY, GREY + 1])
    (tmp_path / "a").write_bytes(tiff_file((GREY, {"compression": "lzw"})))
    with open_source_file(tmp_path / "a", identical=True) as located:
        assert located is None


def test_a_lossy_page_stays_byte_for_byte(tmp_path):
    data = tiff_file(
        (samples((16, 16, 3)), {"compression": "jpeg"}), (GREY, {"compression": "lzma"})
    )
    trip, ([offset], [length]) = round_trip(data, tmp_path), segments(data)
    assert trip.restored[offset : offset + length] == data[offset : offset + length]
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


@pytest.mark.parametrize("compression", ["zlib", "lzw", "packbits", "zstd", "lzma"])
def test_bytes_behind_a_stream_are_not_lost(compression, tmp_path):
    data, secret = tiff_file((GREY, {"compression": compression})), b"\x80" + PATIENT.encode()
    ([offset], [length]) = segments(data)
    assert offset + length == len(data)
    data = edited(data + secret, StripByteCounts=length + len(secret))
    try:
        assert secret in round_trip(data, tmp_path).restored
    except SourceError:
        with pytest.raises(RuntimeError):  # nor can tifffile read it
            tifffile.imread(io.BytesIO(data))


def test_a_stream_that_has_grown_moves_to_the_end(tmp_path):
    array = np.tile(samples((8, 64), "u2"), (40, 3))
    data = tiff_file(
        (array, {"compression": "zstd", "compressionargs": {"level": 19}, "rowsperstrip": 99})
    )
    restored = round_trip(data, tmp_path).restored
    assert max(segments(restored)[0]) >= len(data)


@pytest.mark.parametrize("compression", ["tiff_ccitt", "group3", "group4", "raw"])
@pytest.mark.parametrize("tags", [{}, {262: 0, 266: 2, 278: 7}])
def test_faxes_show_as_in_pillow(compression, tags, tmp_path):
    page = Image.fromarray(samples((30, 45), bits=6) > 20)
    page.save(file := io.BytesIO(), "TIFF", compression=compression, tiffinfo=tags)
    trip = round_trip(file.getvalue(), tmp_path)
    assert shown(trip).tobytes() == Image.open(file).tobytes()
    assert trip.kept.is_identical == (compression == "raw")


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
