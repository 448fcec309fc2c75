"""Show what .lpx files hold and which source they keep, without decoding them."""

import argparse
import math
from itertools import groupby
from numbers import Integral, Real
from pathlib import Path
from typing import Any

from pil_lossless.cli.arguments import add_json, find_files, has_lpx_suffix, path_or_url
from pil_lossless.cli.output import FAILED, OK, about, complain, print_json, print_table, say
from pil_lossless.container.read.byte_sources import open_source
from pil_lossless.container.read.reader import LpxFile, StoredFrame
from pil_lossless.errors import describe
from pil_lossless.plugin.modes import natural_mode
from pil_lossless.sources import kept_source

_LONGEST_SHOWN = 100
_HEADINGS = ("frame", "method", "mode", "samples", "size", "tiles", "bytes", "bits/pixel")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "files", metavar="FILE", nargs="+", type=path_or_url, help="or a folder, or a URL"
    )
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
    slab = frame.slab
    size = (slab.tile_offsets[-1] - slab.tile_offsets[0]) // slab.coding.depth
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
        "keyframe": frame.number == slab.first_frame and not slab.coding.earlier,
        "metadata": _plain(frame.metadata),
    }


def _describe_source(file: LpxFile) -> dict[str, Any] | None:
    if (kept := kept_source(file)) is None:
        return None
    return {
        "format": kept.format,
        "gzipped": kept.is_gzipped,
        "bytes": kept.size,
        "sha256": kept.sha256,
        "identical": kept.is_identical,
        "remainder_bytes": kept.remainder_bytes,
    }


def _describe_file(path: Path | str) -> dict[str, Any]:
    try:
        with open_source(path) as source:
            file = LpxFile(source)
            file.check_length()
            frames = [_describe_frame(file.frame(number)) for number in range(file.frame_count)]
            kept = _describe_source(file)
    except OSError as error:
        return {"file": str(path), "error": describe(error)}
    return {
        "file": str(path),
        "bytes": source.size,
        "version": file.version,
        "source": kept,
        "axes": file.stack and file.stack.axes,
        "shape": file.stack and file.stack.shape,
        "keyframes": file.keyframes,
        "frames": frames,
    }


def _cells(frame: dict[str, Any]) -> list[Any]:
    return [
        frame["method"],
        frame["mode"] or "-",
        f"{frame['channels']} x {frame['dtype']}",
        f"{frame['width']} x {frame['height']}",
        f"{frame['tiles']} of {frame['tile'][0]} x {frame['tile'][1]}",
        f"{frame['bytes']:,}",
        f"{frame['bits_per_pixel']:.3f}",
    ]


def _rows(frames: list[dict[str, Any]]) -> list[list[Any]]:
    """Frames that are coded together have the same row, and share it."""
    rows = []
    for cells, run in groupby(range(len(frames)), lambda number: _cells(frames[number])):
        first, *others = run
        rows.append([f"{first}-{others[-1]}" if others else first, *cells])
    return rows


def _shortened(text: str) -> str:
    return f"{text[:_LONGEST_SHOWN]}{'...' * (len(text) > _LONGEST_SHOWN)}"


def _print_source(kept: dict[str, Any] | None) -> None:
    if kept is None:
        say("no source is kept, only frames and their metadata")
        return
    how = "byte for byte" if kept["identical"] else "with every sample and tag, recompressed"
    say(
        f"keeps its source: {'gzipped ' * kept['gzipped']}{kept['format']}, {kept['bytes']:,} bytes"
    )
    say(f"  it returns {how}; its headers and other bytes take {kept['remainder_bytes']:,}")
    say(f"  SHA-256 {kept['sha256']}")


def _print_file(report: dict[str, Any]) -> None:
    frames = report["frames"]
    say(f"{report['file']}: {report['bytes']:,} bytes, format version {report['version']}")
    _print_source(report["source"])
    if report["axes"]:
        say(f"axes {report['axes']}, shape {' x '.join(map(str, report['shape']))}")
    if len(frames) > 1:
        keyframes = report["keyframes"]
        listed = "all" if len(keyframes) == len(frames) else ", ".join(map(str, keyframes))
        say(f"{len(frames):,} frames; keyframes: {_shortened(listed)}")
    print_table(_HEADINGS, _rows(frames), text_columns=4)
    for key, value in frames[0]["metadata"].items():
        say(f"  {key}: {_shortened(str(value))}")


def run(arguments: argparse.Namespace) -> int:
    files: list[Path | str] = []
    for are_urls, group in groupby(arguments.files, lambda file: isinstance(file, str)):
        names = list(group)
        files += names if are_urls else find_files(names, has_lpx_suffix)
    reports = [*map(_describe_file, files)]
    if arguments.json:
        print_json(reports)
    for report in reports:
        if "error" in report:
            complain(about(report["file"], report["error"]))
        elif not arguments.json:
            _print_file(report)
    return FAILED if any("error" in report for report in reports) else OK
