"""Compile now what the installed library lacks, so that no later call has to wait for it.

That is other packages' methods, or everything in an installation without the library; see
lpx --version. It covers the methods that you name, and the coders that rebuild the compressed
streams of sources. The code is cached on disk: in NUMBA_CACHE_DIR if that is set, else beside the
package or in your home folder.
"""

import argparse
import time
from collections.abc import Callable
from functools import partial

from pil_lossless.cli.arguments import add_method_options, checked_options
from pil_lossless.cli.output import OK, print_table, with_progress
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


def _seconds_for(work: Callable[[], None]) -> float:
    start = time.perf_counter()
    work()
    return time.perf_counter() - start


def run(arguments: argparse.Namespace) -> int:
    from pil_lossless.sources.streams.exercise import exercise_streams

    names = arguments.methods + arguments.more or methods()
    codecs = [Settings.parse(**checked_options(name, arguments.options)).codec for name in names]
    parts: dict[str, Callable[[], None]] = {c.name: partial(exercise, c) for c in codecs}
    parts["(streams of sources)"] = exercise_streams
    steps = with_progress(parts.items(), len(parts), "compiling")
    rows = [(name, f"{_seconds_for(work):.1f}") for name, work in steps]
    print_table(("method", "seconds"), rows)
    return OK
