"""Measure size and speed beside PNG, WebP, JPEG 2000, JPEG-LS and JPEG XL.

Every round trip is checked. Only pixels are compared, with a palette expanded to its colours. Our
methods get a file's frames as one stack, and other formats get them one by one. Speeds are in
megabytes of raw samples a second, without the time to compile.
JPEG-LS (charls) and JPEG XL (jxl-1 to jxl-9, by effort) need the `codecs` extra.

examples:
  lpx compare photos/ -m fast,balanced --plot photos.png
  lpx compare scan.png -m max --peers png,jxl-9
  lpx compare scan.png -m med,med:coder=huffman,switched:size=8:isolated=true
  lpx compare volumes/ --axes zyx -m fast,balanced,balanced:keyframes=1
"""

import argparse
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

from pil_lossless.cli import arguments as shared
from pil_lossless.cli.output import (
    FAILED,
    OK,
    complain,
    print_json,
    print_table,
    say,
    with_progress,
)
from pil_lossless.codecs.registry import methods
from pil_lossless.container.format.axes import Stack
from pil_lossless.container.write.writer import Settings
from pil_lossless.convert.formats import is_readable
from pil_lossless.errors import describe

if TYPE_CHECKING:
    from pil_lossless.analysis.peers import Contender

_HEADINGS = ("codec", "files", "bytes", "bits/pixel", "ratio", "encode MB/s", "decode MB/s")


def _names(text: str) -> list[str]:
    return [name for name in text.split(",") if name]


class _Choice(NamedTuple):
    """A method and its options, each as KEY=VALUE."""

    method: str
    options: list[str]


def _choices(text: str) -> list[_Choice]:
    choices: list[_Choice] = []
    for item in _names(text):
        first, *options = item.split(":")
        if "=" in first and choices:  # an option after a comma can only belong to the last method
            choices[-1].options.extend([first, *options])
        else:
            choices.append(_Choice(first, options))
    return choices


def _axes(text: str) -> str:
    try:
        return Stack.of(text, (1,) * len(text)).axes
    except ValueError as error:
        raise argparse.ArgumentTypeError(str(error)) from None


def _is_measurable(path: Path) -> bool:
    return path.suffix.lower() == ".npz" or is_readable(path)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add(
        "paths",
        metavar="PATH",
        nargs="+",
        type=shared.local_path,
        help="an image, .npy, .npz or a folder",
    )
    listed: dict[str, Any] = {"metavar": "A,B", "action": "extend"}
    add(
        "-m",
        "--methods",
        **listed,
        type=_choices,
        help="ours, each as METHOD[:KEY=VALUE...] (default: all)",
    )
    add(
        "--peers",
        **listed,
        type=_names,
        help="other formats (default: png,webp,jpeg2000,charls,jxl-1,jxl-7)",
    )
    add(
        "--threads",
        metavar="N",
        type=shared.at_least(1),
        default=1,
        help="for ours and JPEG XL (default: 1)",
    )
    add("--axes", type=_axes, help="of NumPy arrays that are stacks, as zyx (default: yxc, tyxc)")
    add("--each", action="store_true", help="also show each file's figures")
    shared.add_plot(parser, "draw size against speed")
    shared.add_max_pixels(parser)
    shared.add_json(parser)


def _contender(choice: _Choice, threads: int) -> "Contender":
    from pil_lossless.analysis.peers import contender

    options = dict(map(shared.parse_option, choice.options))
    if options:
        Settings.parse(choice.method, **options)  # fails before the long work
    found = contender(choice.method, threads, **options)
    return found._replace(name=":".join([found.name, *choice.options]))


def _contenders(arguments: argparse.Namespace) -> list["Contender"]:
    from pil_lossless.analysis.peers import PEERS, default_peers

    peers = default_peers() if arguments.peers is None else arguments.peers
    if unknown := set(peers) - set(PEERS):
        raise shared.UsageError(f"unknown peer {unknown.pop()!r}; choose from {', '.join(PEERS)}")
    choices = arguments.methods or [_Choice(method, []) for method in methods()]
    choices = [*choices, *(_Choice(peer, []) for peer in peers)]
    try:
        contenders = [_contender(choice, arguments.threads) for choice in choices]
    except (ValueError, TypeError, argparse.ArgumentTypeError) as error:
        raise shared.UsageError(str(error)) from None
    return list({contender.name: contender for contender in contenders}.values())


def _measure_all(
    files: list[Path], axes: str | None, contenders: list["Contender"]
) -> dict[str, Any]:
    from pil_lossless.analysis.benchmark import Measurement, measure
    from pil_lossless.analysis.subjects import read_subject

    measured: dict[Contender, list[Measurement]] = {contender: [] for contender in contenders}
    report: dict[str, Any] = {"totals": [], "files": [], "failed": []}
    steps = [(path, contender) for path in files for contender in contenders]
    subject = None
    for path, contender in with_progress(steps, len(steps), "measuring"):
        try:
            if contender is contenders[0]:
                subject = None  # it stays so if the file cannot be read
                subject = read_subject(path, axes)
                report["files"].append(
                    {
                        "file": str(path),
                        "shape": subject.samples.shape,
                        "axes": subject.axes,
                        "results": [],
                    }
                )
            if subject is None:
                continue
            measurement = measure(contender, subject)
        except Exception as error:
            # Another format that cannot hold the image is left out of it; that is no failure.
            if subject is None or contender.is_ours:
                report["failed"].append({"file": str(path), "error": describe(error)})
        else:
            measured[contender].append(measurement)
            report["files"][-1]["results"].append(_result(contender, 1, measurement.figures()))
    report["totals"] = [
        _result(contender, len(parts), Measurement.total(parts).figures())
        for contender, parts in measured.items()
        if parts
    ]
    return report


def _result(contender: "Contender", files: int, figures: dict[str, float]) -> dict[str, Any]:
    return {"codec": contender.name, "ours": contender.is_ours, "files": files, **figures}


def _print_results(results: list[dict[str, Any]]) -> None:
    formats = (
        "{codec}",
        "{files}",
        "{bytes:,}",
        "{bits_per_pixel:.3f}",
        "{ratio:.2f}",
        "{encode_mb_per_s:.2f}",
        "{decode_mb_per_s:.2f}",
    )
    ordered = sorted(results, key=lambda result: (-result["files"], result["bytes"]))
    print_table(_HEADINGS, [[cell.format(**result) for cell in formats] for result in ordered])


def run(arguments: argparse.Namespace) -> int:
    contenders = _contenders(arguments)
    files = shared.find_files(arguments.paths, _is_measurable)
    shared.check_plot(arguments.plot, files)
    report = _measure_all(files, arguments.axes, contenders)
    complete = [result for result in report["totals"] if result["files"] == len(report["files"])]
    if arguments.json:
        print_json(report)
    elif report["totals"]:
        for entry in report["files"] if arguments.each else ():
            say(entry["file"])
            _print_results(entry["results"])
            say("")
        _print_results(report["totals"])
        if len(complete) < len(report["totals"]):
            say("A codec with fewer files cannot hold the others, so its totals do not compare.")
    if arguments.plot and complete:
        from pil_lossless.analysis import plot_comparison

        plot_comparison(complete).savefig(arguments.plot)
    for failure in report["failed"]:
        complain(f"{failure['file']}: {failure['error']}")
    return FAILED if report["failed"] else OK
