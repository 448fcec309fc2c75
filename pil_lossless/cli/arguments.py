"""Arguments that several commands share."""

import argparse
import os
import re
from collections.abc import Callable
from pathlib import Path
from typing import Any, NoReturn

from pil_lossless.archive.layout import MANIFEST
from pil_lossless.archive.names import lies_within, portable
from pil_lossless.atomic import is_same_file
from pil_lossless.cli.output import USAGE, visible, with_progress
from pil_lossless.codecs.registry import DEFAULT_METHOD
from pil_lossless.container.read.byte_sources import is_url
from pil_lossless.container.write.writer import Settings
from pil_lossless.convert.plan import is_companion, walk
from pil_lossless.convert.workers import Workers
from pil_lossless.extras import require

_WORDS = {"true": True, "false": False, "none": None}


class UsageError(Exception):
    """The command line makes no sense, whatever the files hold."""


class Parser(argparse.ArgumentParser):
    def __init__(self, **keywords: Any) -> None:
        super().__init__(formatter_class=argparse.RawDescriptionHelpFormatter, **keywords)

    def error(self, message: str) -> NoReturn:
        self.exit(USAGE, f"{self.prog}: {visible(message)} (see {self.prog} --help)\n")


def at_least(least: int) -> Callable[[str], int]:
    def parse(text: str) -> int:
        if not text.isdecimal() or int(text) < least:
            raise argparse.ArgumentTypeError(f"{text!r} is not an integer of {least} or more")
        return int(text)

    return parse


def path_or_url(text: str) -> Path | str:
    """A URL stays text, since a Path would drop one of its slashes."""
    return text if is_url(text) else Path(text)


def local_name(text: str) -> str:
    if is_url(text):
        raise argparse.ArgumentTypeError(f"{text} is a URL, and this must be a local path")
    return text


def local_path(text: str) -> Path:
    return Path(local_name(text))


def absolute(file: Path | str) -> Path | str:
    return file.absolute() if isinstance(file, Path) else file


def parse_option(text: str) -> tuple[str, Any]:
    key, equals, value = text.partition("=")
    if not key or not equals:
        raise argparse.ArgumentTypeError(f"{text!r} is not KEY=VALUE")
    if re.fullmatch(r"-?\d+", value):
        return key, int(value)
    if re.fullmatch(r"-?\d*\.\d+", value):
        return key, float(value)
    if size := re.fullmatch(r"(\d+)[x,](\d+)", value):
        return key, (int(size[1]), int(size[2]))
    # `none` is also the name of one of dpcm's predictors.
    return key, value if key == "predictor" else _WORDS.get(value.lower(), value)


def add_method_options(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "-o",
        "--option",
        dest="options",
        metavar="KEY=VALUE",
        type=parse_option,
        action="append",
        default=[],
        help="an option of the method (see lpx methods), tile=512x512 or threads=N; repeatable",
    )


def add_method(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("-m", "--method", help=f"see lpx methods (default: {DEFAULT_METHOD})")
    add_method_options(parser)
    parser.add_argument(
        "--keyframes",
        metavar="N",
        type=at_least(1),
        help="put keyframes at most N frames apart, which limits the reach of damage",
    )


def encoding_options(arguments: argparse.Namespace) -> dict[str, Any]:
    """The keywords for `encode`, from the arguments of `add_method`."""
    keyframes = [("keyframes", arguments.keyframes)] if arguments.keyframes else []
    return checked_options(arguments.method, [*arguments.options, *keyframes])


def add_workers(parser: argparse.ArgumentParser) -> None:
    add = parser.add_mutually_exclusive_group().add_argument
    add("-j", "--jobs", metavar="N", type=at_least(1), default=1, help="files at a time")
    add("--scheduler", metavar="ADDRESS", help="use a Dask cluster that sees the same paths")


def workers_of(arguments: argparse.Namespace) -> Workers:
    return Workers(arguments.jobs, arguments.scheduler, with_progress)


def add_destination(parser: argparse.ArgumentParser) -> None:
    explanation = "a folder; or, for one source file, a name with a suffix"
    parser.add_argument("destination", metavar="DST", type=local_name, help=explanation)


def has_folder_destination(arguments: argparse.Namespace) -> bool:
    destination = Path(arguments.destination)
    is_folder = (
        len(arguments.sources) > 1
        or os.path.isdir(arguments.sources[0])
        or destination.is_dir()
        or arguments.destination.endswith(("/", os.sep))
        or not destination.suffix
    )
    if is_folder:
        check_folder(destination, may_be_new=True)
    return is_folder


def check_folder(path: Path, *, may_be_new: bool = False) -> None:
    if os.path.lexists(path) and not path.is_dir():
        raise UsageError(f"{path} is not a folder")
    if not (may_be_new or path.is_dir()):
        raise FileNotFoundError(f"there is no folder {path}")


def check_outside(folder: Path, archive: Path) -> None:
    if lies_within(folder, archive):
        raise UsageError(f"{folder} is the archive, or lies inside it")


def archived_path(text: str) -> str:
    """A path inside an archive's tree, as its manifest spells it."""
    return "/".join(portable(name) for name in Path(text).parts)


def checked_options(method: str | None, options: list[tuple[str, Any]]) -> dict[str, Any]:
    """The keywords for `encode`."""
    keywords = {"method": method, **dict(options)}
    try:
        Settings.parse(**keywords)
    except (ValueError, TypeError) as error:
        raise UsageError(str(error)) from None
    return keywords


def add_identical(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--identical", action="store_true", help="has no effect: sources return byte for byte"
    )


def add_json(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--json", action="store_true", help="print the report as JSON")


def add_max_pixels(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--max-pixels",
        metavar="N",
        type=at_least(0),
        help="set Pillow's MAX_IMAGE_PIXELS, for very large images that you trust; 0 for no limit",
    )


def add_plot(parser: argparse.ArgumentParser, purpose: str) -> None:
    parser.add_argument(
        "--plot", metavar="FILE", type=local_path, help=f"{purpose}: .png, .svg or .pdf"
    )


def check_plot(plot: Path | None, sources: list[Path]) -> None:
    """Finds out before the long work whether its plot can be written."""
    if plot is None:
        return
    canvas = require("matplotlib.backend_bases", "--plot").FigureCanvasBase
    if plot.suffix[1:].lower() not in canvas.get_supported_filetypes():
        raise UsageError(f"the plot needs a suffix such as .png, .svg or .pdf, not {plot.name}")
    if not plot.parent.is_dir():
        raise UsageError(f"there is no folder {plot.parent} for the plot")
    if any(is_same_file(plot, source) for source in sources):
        raise UsageError(f"the plot would overwrite the source {plot}")


def find_files(paths: list[Path], is_wanted: Callable[[Path], bool]) -> list[Path]:
    """The files named, and the wanted ones below the folders named."""
    problems: list[OSError] = []
    files: list[Path] = []
    for path in paths:
        if path.is_dir():
            files += (p for p in walk(path, problems) if not is_companion(p) and is_wanted(p))
        else:
            files.append(path)
    # An unreadable folder stays in the list, where it fails like an unreadable file.
    files += [Path(problem.filename) for problem in problems]
    if not files:
        raise FileNotFoundError(f"there is no suitable file in {', '.join(map(str, paths))}")
    return files


def has_lpx_suffix(path: Path) -> bool:
    return path.suffix.lower() == ".lpx"


def is_archive(folder: Path) -> bool:
    return (folder / MANIFEST).is_file()


def find_archives_and_lpx_files(
    paths: list[Path], on_other: Callable[[Path], None] = lambda path: None
) -> tuple[list[Path], list[Path]]:
    """The outermost archives, and the .lpx files outside them. `on_other` gets the rest."""
    archives = [*filter(is_archive, paths)]
    if not (paths := [path for path in paths if path not in archives]):
        return archives, []

    def is_wanted(path: Path) -> bool:
        if not (wanted := has_lpx_suffix(path) or path.name == MANIFEST):
            on_other(path)
        return wanted

    found = find_files(paths, is_wanted)
    marked = {*archives, *(path.parent for path in found if path.name == MANIFEST)}
    archives = sorted(folder for folder in marked if marked.isdisjoint(folder.parents))
    return archives, [path for path in found if marked.isdisjoint(path.parents)]
