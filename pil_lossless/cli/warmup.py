"""Compile the methods now, so that no later call has to wait for it.

The compiled code is cached on disk: in NUMBA_CACHE_DIR if that is set, else beside the package or
in your home folder.
"""

import argparse
import time
from itertools import product

import numpy as np

from pil_lossless.cli.arguments import add_method_options, checked_options
from pil_lossless.cli.output import OK, print_table, with_progress
from pil_lossless.codecs.base import Codec
from pil_lossless.codecs.registry import methods
from pil_lossless.container.writer import Settings
from pil_lossless.testing import make_tile

# Between them, these reach every model of the methods that choose one by content.
_PATTERNS = ("photo", "blocks", "bilevel", "sparse", "noise")
_SIDE = 96


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("methods", metavar="METHOD", nargs="*", help="default: all")
    parser.add_argument(
        "-m",
        "--method",
        dest="more",
        metavar="METHOD",
        action="append",
        default=[],
        help="the same",
    )
    add_method_options(parser)


def _exercise(codec: Codec) -> float:
    start = time.perf_counter()
    for pattern, dtype, channels in product(_PATTERNS, (np.uint8, np.uint16), range(1, 5)):
        tile = make_tile(pattern, (_SIDE, _SIDE, channels), dtype)
        tile.flags.writeable = False  # as the container passes it
        payload = codec.encode(tile)
        codec.decode(payload, tile.shape, tile.dtype)
        if codec.has_previews():
            codec.decode_preview(payload, tile.shape, tile.dtype, 1)
    return time.perf_counter() - start


def run(arguments: argparse.Namespace) -> int:
    names = arguments.methods + arguments.more or methods()
    codecs = [Settings.parse(**checked_options(name, arguments.options)).codec for name in names]
    rows = [
        (c.name, f"{_exercise(c):.1f}") for c in with_progress(codecs, len(codecs), "compiling")
    ]
    print_table(("method", "seconds"), rows)
    return OK
