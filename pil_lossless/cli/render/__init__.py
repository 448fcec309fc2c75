"""Make 8-bit pictures to look at, from images, folders of .lpx files, or archives.

The rescale, the window, inversion and orientation are applied. Without a window, deep and float
samples are stretched. A picture is no copy of its source: lpx convert makes those.
Of an archive it shows every picture that lpx restore would give, however that is stored.

examples:
  lpx render scan.lpx scan.png --frame 40
  lpx render scan.lpx lung.png --window -600,1500
  lpx render archive/ previews/ --to jpg
"""

import argparse
import re
from collections.abc import Iterator
from contextlib import closing
from functools import partial
from pathlib import Path
from urllib.parse import unquote, urlsplit

from PIL import Image

from pil_lossless.cli import arguments as shared
from pil_lossless.cli.arguments import UsageError
from pil_lossless.cli.output import FAILED, OK, about, complain, print_json, say, warn
from pil_lossless.cli.render.finding import Finder
from pil_lossless.cli.render.job import Choices, NoPicture, run_job
from pil_lossless.convert.plan import Pair, Plan, renamed
from pil_lossless.convert.workers import Failure
from pil_lossless.rendering.contrast import Window, checked_window


def _window(text: str) -> Window:
    try:
        centre, width = map(float, text.split(","))
    except ValueError:
        raise argparse.ArgumentTypeError(f"{text!r} is not CENTRE,WIDTH, such as 40,400") from None
    try:
        return checked_window((centre, width))
    except ValueError as error:
        raise argparse.ArgumentTypeError(str(error)) from None


def add_arguments(parser: argparse.ArgumentParser) -> None:
    # Before Python 3.14, argparse would take -600,1500 for an option.
    parser._negative_number_matcher = re.compile(r"-\.?\d")
    add = parser.add_argument
    add(
        "sources",
        metavar="SRC",
        nargs="+",
        type=shared.path_or_url,
        help="an image, a URL, a folder of .lpx files, or an archive",
    )
    shared.add_destination(parser)
    add("--frame", metavar="N", type=shared.at_least(0), default=0, help="counted from 0")
    add("--window", metavar="CENTRE,WIDTH", type=_window, help="the values from black to white")
    add("--to", metavar="SUFFIX", help="the format of the pictures in a folder (default: png)")
    add("-f", "--force", action="store_true", help="overwrite pictures that exist")
    shared.add_workers(parser)
    shared.add_max_pixels(parser)
    shared.add_json(parser)


def _format_of(suffix: str) -> str:
    format = Image.registered_extensions().get(suffix.lower())
    if format is None or format not in Image.SAVE:
        raise UsageError(f"Pillow cannot write {suffix} files; try .png")
    return format


def _name_in(url: str) -> Path:
    """The last name of its path. In a chain such as `zip://a.lpx::b.zip`, the first link counts."""
    parts = urlsplit(url.partition("::")[0])
    return Path(Path(unquote(parts.netloc + parts.path)).name or "picture")


def _pairs(sources: list[Path | str], folder: Path, suffix: str, plan: Plan) -> Iterator[Pair]:
    for source in sources:
        if isinstance(source, Path) and source.is_dir():
            yield from Finder(folder, suffix, plan).pairs_in(source)
        else:
            name = Path(source.name) if isinstance(source, Path) else _name_in(source)
            yield Pair(source, folder / renamed(name, suffix))


def _plan(arguments: argparse.Namespace) -> tuple[Plan, str]:
    """Also gives the pictures' format."""
    sources, destination, plan = arguments.sources, Path(arguments.destination), Plan()
    suffix = f".{(arguments.to or 'png').lower().lstrip('.')}"
    if shared.has_folder_destination(arguments):
        format, pairs = _format_of(suffix), [*_pairs(sources, destination, suffix, plan)]
    else:
        format, pairs = _format_of(destination.suffix), [Pair(sources[0], destination)]
        if arguments.to and _format_of(suffix) != format:
            raise UsageError(f"--to {arguments.to} contradicts the name {destination}")
    if not (pairs or plan.refused):
        raise FileNotFoundError(f"there is no picture in {', '.join(map(str, sources))}")
    plan.admit(pairs, destination, force=arguments.force)
    return plan, format


def run(arguments: argparse.Namespace) -> int:
    if arguments.scheduler and arguments.max_pixels is not None:
        raise UsageError("--max-pixels cannot reach a cluster, whose workers keep Pillow's limit")
    plan, format = _plan(arguments)
    plan.make_folders()
    # A worker may be in another folder.
    pairs = {Pair(shared.absolute(p.source), p.target.absolute()): p for p in plan.pairs}
    work = partial(run_job, Choices(arguments.frame, arguments.window, format, arguments.force))
    with closing(shared.workers_of(arguments).run(work, [*pairs], "rendering")) as finished:
        results = {pairs[job]: result for job, result in finished}
    rendered, skipped, failures, named = [], [], plan.refused, set(arguments.sources)
    for pair in plan.pairs:
        result = results[pair]
        # An archive's other files were only guessed to be pictures.
        is_guess = pair.source not in named and not shared.has_lpx_suffix(Path(pair.source))
        if isinstance(result, NoPicture) and is_guess:
            skipped.append(str(pair.source))
            complain(f"skipped {pair.source}: {result.error}")
        elif isinstance(result, Failure | NoPicture):
            failures.append((pair, result.error))
        else:
            rendered.append(pair.names())
            for warning in result:
                warn(f"{pair.source}: {warning}")
    failures.sort(key=lambda failure: str(failure[0].source))
    if arguments.json:
        failed = [pair.names() | {"error": error} for pair, error in failures]
        print_json({"rendered": rendered, "failed": failed, "skipped": skipped})
    else:
        say(f"{len(rendered):,} rendered, {len(failures):,} failed, {len(skipped):,} skipped")
    for pair, error in failures:
        complain(about(pair.source, error))
    return FAILED if failures else OK
