"""Compile now what the installed library lacks, so that no later call has to wait for it.

That is other packages' methods, or all of them in an installation without the library; see
lpx --version. The code is cached on disk: in NUMBA_CACHE_DIR if that is set, else beside the
package or in your home folder.
"""

import argparse
import time

from pil_lossless.cli.arguments import add_method_options, checked_options
from pil_lossless.cli.output import OK, print_table, with_progress
from pil_lossless.codecs.base import Codec
from pil_lossless.codecs.registry import methods
from pil_lossless.container.write.writer import Settings
from pil_lossless.exercise import exercise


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


def _seconds_for(codec: Codec) -> float:
    start = time.perf_counter()
    exercise(codec)
    return time.perf_counter() - start


def run(arguments: argparse.Namespace) -> int:
    names = arguments.methods + arguments.more or methods()
    codecs = [Settings.parse(**checked_options(name, arguments.options)).codec for name in names]
    rows = [
        (c.name, f"{_seconds_for(c):.1f}") for c in with_progress(codecs, len(codecs), "compiling")
    ]
    print_table(("method", "seconds"), rows)
    return OK
