"""TIFF files of each layout and compression."""

import random
from collections.abc import Iterator

import numpy as np
from PIL import Image

from scripts.source_files import pillow_file, samples, tiff_file
from scripts.tiff_streams import (
    by_libtiff,
    fax_of_odd_modes,
    odd_fax,
    odd_packbits,
    plain_lzw,
    strips,
)


def _odd_streams() -> Iterator[tuple[str, bytes]]:
    """Between them, they have every kind of correction."""
    chance, grey = random.Random(0), samples((12, 300), bits=5) // 7
    grey[::4], grey[1::4] = 9, samples((3, 300))
    top, middle, bottom = (part.tobytes() for part in np.split(grey, 3))
    packets = [odd_packbits(top, chance), by_libtiff(grey[4:8], "packbits")]
    yield "packbits_odd", strips(grey, 32773, [*packets, odd_packbits(bottom, chance)])
    codes = [
        plain_lzw(top, chance, is_old=True, oddness=0.01),
        plain_lzw(middle, chance, first_clear=False, end_code=False, clear_at=512),
        plain_lzw(bottom, chance, oddness=0.3),
    ]
    yield "lzw_odd", strips(grey, 5, codes)
    noise = np.frombuffer(chance.randbytes(4400), np.uint8).reshape(44, 100)
    yield "lzw_full", strips(noise, 5, [plain_lzw(noise.tobytes(), chance, clear_at=0)])
    page = np.zeros((24, 2700), bool)
    page[:, :60], page[2::5, 9:] = samples((24, 60), bits=6) > 20, True
    kinds = (2, "tiff_ccitt", 0), (3, "group3", 0), (3, "group3", 1), (4, "group4", 0)
    for kind, (number, name, options) in enumerate(kinds):
        first, *others = np.split(page, 4)
        streams = [by_libtiff(first, name, {292: options + 4})]
        streams += [odd_fax(part, kind, chance) for part in others]
        yield f"fax_kind_{kind}", strips(page, number, streams, t4_options=options)
    page, stream = fax_of_odd_modes()
    yield "fax_modes", strips(page, 4, [stream])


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
    yield from _odd_streams()
