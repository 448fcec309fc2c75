"""Make 8-bit pictures to look at, from .lpx files or folders of them.

The rescale, the window, inversion and orientation are applied. Without a window, deep and float
samples are stretched. A picture is no copy of its source: lpx convert makes those.

examples:
  lpx render scan.lpx scan.png --frame 40
  lpx render scan.lpx lung.png --window -600,1500
  lpx render archive/ previews/ --to jpg
"""

import argparse
import os
import re
from collections import defaultdict
from contextlib import closing
from functools import partial
from pathlib import Path
from typing import Any

from PIL import Image

from pil_lossless.atomic import replacing
from pil_lossless.cli import arguments as shared
from pil_lossless.cli.arguments import UsageError
from pil_lossless.cli.output import FAILED, OK, complain, print_json, say
from pil_lossless.convert.bands import in_memory
from pil_lossless.convert.plan import Pair, Plan, make_plan
from pil_lossless.convert.reading import Input, is_lpx, use_input
from pil_lossless.convert.workers import Failure
from pil_lossless.rendering import render
from pil_lossless.rendering.contrast import Window, checked_window
from pil_lossless.rendering.drawing import draw

_FORMATS_WITHOUT_ALPHA = ("JPEG", "MPO", "BMP", "PPM", "PCX", "EPS")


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
    add("sources", metavar="SRC", nargs="+", type=Path, help="an image, or a folder of .lpx files")
    add("destination", metavar="DST", help="a folder; or, for one file, a name with a suffix")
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


def _plans(arguments: argparse.Namespace) -> tuple[list[Plan], str]:
    """One plan for each folder of pictures, and their format."""
    sources, destination = arguments.sources, Path(arguments.destination)
    suffix = f".{(arguments.to or 'png').lower().lstrip('.')}"
    names_file = destination.suffix and not arguments.destination.endswith(("/", os.sep))
    if names_file and len(sources) == 1 and not (sources[0].is_dir() or destination.is_dir()):
        format = _format_of(destination.suffix)
        if arguments.to and _format_of(suffix) != format:
            raise UsageError(f"--to {arguments.to} contradicts the name {destination}")
        return [make_plan(sources, destination, folder_suffix=None, force=arguments.force)], format
    format = _format_of(suffix)
    shared.check_folder(destination, may_be_new=True)
    files_of = defaultdict(list)
    for source in sources:
        for file in shared.find_lpx_files([source]):
            below = file.relative_to(source).parent if source.is_dir() else ""
            files_of[destination / below].append(file)
    plan = partial(make_plan, folder_suffix=suffix, force=arguments.force)
    return [plan(files, folder) for folder, files in files_of.items()], format


def _draw_other(frame: int, window: Window | None, source: Input) -> Image.Image:
    """A file that is no .lpx looks as it would after `lpx convert`."""
    number = 0
    for number, found in enumerate(source.frames()):
        if number == frame:
            return draw(in_memory(found), window)
    raise ValueError(f"frame must be from 0 to {number}, not {frame}")


def _render(frame: int, window: Window | None, format: str, force: bool, pair: Pair) -> None:
    if is_lpx(pair.source):
        picture = render(pair.source, frame, window)
    else:
        picture = use_input(pair.source, partial(_draw_other, frame, window))
    info: Any = picture.info
    if picture.has_transparency_data and format in _FORMATS_WITHOUT_ALPHA:
        clear, picture = picture, Image.new(picture.mode[:-1], picture.size, "white")
        picture.paste(clear, mask=clear)
    pair.target.parent.mkdir(parents=True, exist_ok=True)
    with replacing(pair.target, overwrite=force, source=pair.source) as temporary:
        picture.save(temporary, format, **info)


def run(arguments: argparse.Namespace) -> int:
    plans, format = _plans(arguments)
    failures = [refusal for plan in plans for refusal in plan.refused]
    for plan in plans:
        plan.make_folders()
    # A worker may be in another folder.
    pairs = {Pair(*map(Path.absolute, pair)): pair for plan in plans for pair in plan.pairs}
    work = partial(_render, arguments.frame, arguments.window, format, arguments.force)
    rendered = []
    with closing(shared.workers_of(arguments).run(work, [*pairs], "rendering")) as results:
        for job, result in results:
            if isinstance(result, Failure):
                failures.append((pairs[job], result.error))
            else:
                rendered.append(pairs[job])
    if arguments.json:
        done = [{"source": str(s), "target": str(t)} for s, t in sorted(rendered)]
        failed = [{"source": str(s), "target": str(t), "error": e} for (s, t), e in failures]
        print_json({"rendered": done, "failed": failed})
    else:
        say(f"{len(rendered)} rendered, {len(failures)} failed")
    for pair, error in sorted(failures):
        complain(f"{pair.source}: {error}")
    return FAILED if failures else OK
