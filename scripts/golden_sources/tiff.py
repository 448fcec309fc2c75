"""TIFF files of each layout and compression."""

from collections.abc import Iterator

from PIL import Image

from scripts.source_files import pillow_file, samples, tiff_file


def sources() -> Iterator[tuple[str, bytes]]:
    grey, colour = samples((18, 20), "u2"), samples((18, 20, 3))
    planes = {"planarconfig": "separate", "photometric": "rgb", "tile": (16, 16)}
    yield "planar_tiles", tiff_file((samples((3, 18, 20), "i2"), planes), byteorder=">")
    yield "twelve_bits", tiff_file((samples((5, 7), "u2", 12), {"bitspersample": 12}))
    yield "imagej", tiff_file((samples((2, 3, 6, 7), "u2"), {"truncate": True}), imagej=True)
    yield (
        "ome",
        tiff_file((samples((2, 6, 7)), {"metadata": {"axes": "TYX"}}), ome=True, bigtiff=True),
    )
    deflate = {"compression": "zlib", "predictor": True, "tile": (16, 16)}
    levels = (grey, deflate | {"subifds": 1}), (grey[::2, ::2], deflate | {"subfiletype": 1})
    yield "pyramid", tiff_file(*levels)
    yield "float_predictor", tiff_file((samples((9, 8, 3), "f4"), deflate | {"photometric": "rgb"}))
    for name in ("lzw", "packbits", "zstd", "lzma", "jpeg"):
        options = {"compression": name, "rowsperstrip": 16, "iccprofile": b"a profile " * 9}
        yield name, tiff_file((colour, options))
    page = Image.fromarray(samples((12, 21), bits=5) > 9)
    yield "fax", pillow_file(page, "TIFF", compression="group4", tiffinfo={262: 0, 266: 2})
