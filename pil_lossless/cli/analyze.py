"""Show the entropy of each predictor's errors, and draw the figures of Abbasi's thesis.

A colour image is analysed by its luma. The plot has difference images with their histograms, the
proximity map, where MED or DWA wins, and DWA's share of the wins by edge level.
"""

import argparse
from pathlib import Path

import numpy as np

from pil_lossless.aliases import Array
from pil_lossless.cli import arguments as shared
from pil_lossless.cli.output import FAILED, OK, complain, print_json, print_table, visible
from pil_lossless.convert.reading import read_pixels
from pil_lossless.errors import describe

_LUMA = np.array([299, 587, 114])  # thousandths of red, green and blue, from ITU-R BT.601


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("image", metavar="IMAGE", type=Path, help="an image or a .npy file")
    shared.add_plot(parser, "draw the figures")
    shared.add_max_pixels(parser)
    shared.add_json(parser)


def _grey(pixels: Array) -> Array:
    pixels = np.atleast_3d(pixels)
    if pixels.shape[2] < 3 or pixels.dtype.kind == "f":
        return pixels[:, :, 0]
    return (pixels[:, :, :3] @ _LUMA + 500) // 1000


def run(arguments: argparse.Namespace) -> int:
    from pil_lossless import analysis

    shared.check_plot(arguments.plot, [arguments.image])
    try:
        grey = _grey(read_pixels(arguments.image))
        entropies = analysis.entropies(grey)
    except (OSError, ValueError, TypeError) as error:
        complain(f"{arguments.image}: {describe(error)}")
        return FAILED
    if arguments.json:
        print_json({"file": str(arguments.image), "entropies": entropies})
    else:
        ranked = sorted(entropies.items(), key=lambda item: item[1])
        print_table(
            ("predictor", "entropy, bits/pixel"), [(name, f"{bits:.3f}") for name, bits in ranked]
        )
    if arguments.plot:
        analysis.plot_analysis(grey, visible(arguments.image.name)).savefig(arguments.plot)
    return OK
