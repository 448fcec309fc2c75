"""Show each predictor's entropy and hits, and the other experiments of Abbasi's thesis.

A colour image is analysed by its luma. The plot has difference images with their histograms, the
proximity map, where MED or DWA wins, their hits and the share of pixels by edge level, and profiles
of rows and columns.
"""

import argparse
import re
from typing import Any

from pil_lossless.aliases import Array
from pil_lossless.cli import arguments as shared
from pil_lossless.cli.output import FAILED, OK, complain, print_json, print_table, say, visible
from pil_lossless.convert.reading import read_pixels
from pil_lossless.errors import describe

_SHOWN_SHARE = 0.9  # where the thesis ends its table of edge levels


def _corner(text: str) -> tuple[int, int]:
    if not (match := re.fullmatch(r"(\d+),(\d+)", text)):
        raise argparse.ArgumentTypeError(f"{text!r} is not X,Y")
    return int(match[1]), int(match[2])


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("image", metavar="IMAGE", type=shared.local_path, help="an image or a .npy file")
    add("--at", metavar="X,Y", type=_corner, help="where the profiles start (default: the middle)")
    shared.add_plot(parser, "draw the figures")
    shared.add_max_pixels(parser)
    shared.add_json(parser)


def _report(grey: Array, corner: tuple[int, int] | None) -> dict[str, Any]:
    from pil_lossless import analysis

    left, top, rows, columns = analysis.profiles(grey, corner)
    by_level = (*analysis.wins_by_level(grey), analysis.cumulative_edge_levels(grey)[1])
    return {
        "entropies": analysis.entropies(grey),
        "hits": analysis.hit_counts(grey),
        "axis_hits": analysis.axis_hits(grey)._asdict(),
        "edge_levels": [
            {"level": level, "med_hits": med, "dwa_hits": dwa, "cumulative_share": share}
            for level, med, dwa, share in zip(*(each.tolist() for each in by_level), strict=True)
        ],
        "profiles": {"left": left, "top": top, "rows": rows.tolist(), "columns": columns.tolist()},
    }


def _print_report(report: dict[str, Any]) -> None:
    ranked = sorted(report["entropies"].items(), key=lambda item: item[1])
    print_table(
        ("predictor", "entropy, bits/pixel", "exact hits"),
        [(name, f"{bits:.3f}", f"{report['hits'][name]:,}") for name, bits in ranked],
    )
    say("")
    say(
        "Of {total:,} pixels, {lower:,} equal the neighbour on the axis of the lower difference, "
        "and {higher:,} only the other.".format(**report["axis_hits"])
    )
    say("")
    levels = report["edge_levels"]
    shown = 1 + sum(level["cumulative_share"] < _SHOWN_SHARE for level in levels)
    cells = ("{level}", "{med_hits:,}", "{dwa_hits:,}", "{cumulative_share:.2%}")
    print_table(
        ("edge level", "MED hits", "DWA hits", "cumulative"),
        [[cell.format(**level) for cell in cells] for level in levels[:shown]],
    )
    say("")
    profiles = report["profiles"]
    say("Profiles from ({left}, {top}):".format(**profiles))
    for name, first in ("row", profiles["top"]), ("column", profiles["left"]):
        for number, line in enumerate(profiles[f"{name}s"], first):
            say(f"{name} {number}:".ljust(13) + " ".join(f"{value:3}" for value in line))


def run(arguments: argparse.Namespace) -> int:
    from pil_lossless.analysis import plot_analysis
    from pil_lossless.analysis.errors import luma

    shared.check_plot(arguments.plot, [arguments.image])
    try:
        grey = luma(read_pixels(arguments.image))
        report = _report(grey, arguments.at)
    except (OSError, ValueError, TypeError) as error:
        complain(f"{arguments.image}: {describe(error)}")
        return FAILED
    if arguments.json:
        print_json({"file": str(arguments.image), **report})
    else:
        _print_report(report)
    if arguments.plot:
        plot_analysis(grey, visible(arguments.image.name), arguments.at).savefig(arguments.plot)
    return OK
