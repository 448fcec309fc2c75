"""Show what .lpx files hold, without decoding them."""

import argparse
import math
from numbers import Integral, Real
from pathlib import Path
from typing import Any

from pil_lossless.arrays import open_source
from pil_lossless.cli.arguments import add_json, find_lpx_files
from pil_lossless.cli.output import FAILED, OK, complain, print_json, print_table, say
from pil_lossless.container.reader import LpxFile, StoredFrame
from pil_lossless.errors import describe
from pil_lossless.plugin.modes import natural_mode

_LONGEST_SHOWN = 100
_HEADINGS = ("frame", "method", "mode", "samples", "size", "tiles", "bytes", "bits/pixel")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("files", metavar="FILE", nargs="+", type=Path, help="or a folder")
    add_json(parser)


def _plain(value: Any) -> Any:
    """A metadata value in JSON's terms."""
    if isinstance(value, bytes):
        is_text = len(value) <= _LONGEST_SHOWN and value.isascii() and b"\0" not in value
        return value.decode() if is_text else f"<{len(value):,} bytes>"
    if isinstance(value, dict):
        return {str(_plain(key)): _plain(item) for key, item in value.items()}
    if isinstance(value, tuple | list):
        return [_plain(item) for item in value]
    if isinstance(value, Real) and not isinstance(value, Integral):
        return float(value) if math.isfinite(value) else str(value)
    return value


def _describe_frame(frame: StoredFrame) -> dict[str, Any]:
    header, grid = frame.header, frame.header.grid
    size = frame.slab.tile_bytes // frame.slab.coding.depth
    return {
        "width": grid.width,
        "height": grid.height,
        "channels": header.channels,
        "dtype": header.dtype.name,
        "mode": header.mode or natural_mode(header.dtype, header.channels),
        "method": header.method,
        "revision": header.revision,
        "tile": [grid.tile_width, grid.tile_height],
        "tiles": grid.tile_count,
        "bytes": size,
        "bits_per_pixel": 8 * size / (grid.width * grid.height),
        "palette_colours": frame.palette and len(frame.palette.colours) // len(frame.palette.mode),
        "metadata": _plain(frame.metadata),
    }


def _describe_file(path: Path) -> dict[str, Any]:
    try:
        with open_source(path) as source:
            file = LpxFile(source)
            file.check_length()
            frames = [_describe_frame(file.frame(number)) for number in range(file.frame_count)]
    except OSError as error:
        return {"file": str(path), "error": describe(error)}
    return {"file": str(path), "bytes": source.size, "version": file.version, "frames": frames}


def _row(number: int, frame: dict[str, Any]) -> list[Any]:
    return [
        number,
        frame["method"],
        frame["mode"] or "-",
        f"{frame['channels']} x {frame['dtype']}",
        f"{frame['width']} x {frame['height']}",
        f"{frame['tiles']} of {frame['tile'][0]} x {frame['tile'][1]}",
        f"{frame['bytes']:,}",
        f"{frame['bits_per_pixel']:.3f}",
    ]


def _print_file(report: dict[str, Any]) -> None:
    frames = report["frames"]
    say(f"{report['file']}: {report['bytes']:,} bytes, format version {report['version']}")
    print_table(_HEADINGS, [_row(*numbered) for numbered in enumerate(frames)], text_columns=4)
    for key, value in frames[0]["metadata"].items():
        text = str(value)
        say(f"  {key}: {text[:_LONGEST_SHOWN]}{'...' * (len(text) > _LONGEST_SHOWN)}")


def run(arguments: argparse.Namespace) -> int:
    reports = [_describe_file(path) for path in find_lpx_files(arguments.files)]
    if arguments.json:
        print_json(reports)
    for report in reports:
        if "error" in report:
            complain(f"{report['file']}: {report['error']}")
        elif not arguments.json:
            _print_file(report)
    return FAILED if any("error" in report for report in reports) else OK
