"""Convert files or folder trees to .lpx and back.

An .lpx keeps its source if that is TIFF, DICOM, FITS, NIfTI, PNG or the like, and converting it
back to that format restores the source byte for byte. Each target is read back and compared before
it gets its name, and a format that would lose samples, frames or the mode is refused. Sources are
never changed. To put a whole tree away, with its other files, see lpx archive.

examples:
  lpx convert scan.dcm scan.lpx
  lpx convert scan.lpx again.dcm
  lpx convert photos/ small/ -m max -j 4
  lpx convert small/ restored/ --to png
"""

import argparse
import os
from contextlib import closing
from pathlib import Path
from typing import Any

from PIL import Image

from pil_lossless.atomic import remove_leftovers
from pil_lossless.cli import arguments as shared
from pil_lossless.cli.arguments import UsageError
from pil_lossless.cli.output import FAILED, OK, complain, counted, print_json, say, warn
from pil_lossless.convert.formats import LPX, suffix_of, writable_format
from pil_lossless.convert.job import Job, Outcome, run_job
from pil_lossless.convert.plan import Pair, Plan, make_plan
from pil_lossless.convert.workers import Failure


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add(
        "sources",
        metavar="SRC",
        nargs="+",
        type=shared.local_path,
        help="an image, a .npy file or a folder",
    )
    shared.add_destination(parser)
    add("--to", metavar="SUFFIX", help="the format to write: lpx (default), png, tif, npy, ...")
    shared.add_method(parser)
    shared.add_workers(parser)
    add("-f", "--force", action="store_true", help="overwrite targets that exist")
    add("--keep-suffix", action="store_true", help="name the target of a.png a.png.lpx, not a.lpx")
    add(
        "--no-source",
        action="store_true",
        help="keep only the frames and their metadata, and leave out the source's headers",
    )
    add("--salvage", action="store_true", help="keep the whole tiles of damaged .lpx files")
    shared.add_identical(parser)
    shared.add_max_pixels(parser)
    shared.add_json(parser)


def _target_format(arguments: argparse.Namespace) -> tuple[str, str | None]:
    """The format, and the suffix of the targets if the destination is a folder."""
    destination, is_folder = Path(arguments.destination), shared.has_folder_destination(arguments)
    wanted = f".{arguments.to.lower().lstrip('.')}" if arguments.to else None
    suffix = (wanted or ".lpx") if is_folder else suffix_of(destination)
    try:
        format = writable_format(suffix)
        if wanted and writable_format(wanted) != format:
            raise ValueError(f"--to {arguments.to} contradicts the name {destination}")
    except ValueError as error:
        raise UsageError(str(error)) from None
    options = {key for key, _ in arguments.options} - {"threads"}
    if format != LPX and (arguments.method or arguments.keyframes or options):
        raise UsageError(f"a method and its options apply only to .lpx, not to {format}")
    return format, suffix if is_folder else None


def _report(results: dict[Pair, Outcome | Failure], plan: Plan) -> dict[str, Any]:
    converted, failures = [], list(plan.refused)
    for pair in sorted(results):
        if isinstance(result := results[pair], Failure):
            failures.append((pair, result.error))
        else:
            converted.append(pair.names() | vars(result))
    failed = [pair.names() | {"error": error} for pair, error in sorted(failures)]
    return {"converted": converted, "failed": failed, "skipped": [*map(str, plan.skipped)]}


def _print_summary(report: dict[str, Any]) -> None:
    converted = report["converted"]
    for entry in converted:
        for warning in entry["warnings"]:
            warn(f"{entry['source']}: {warning}")
    for path in report["skipped"]:
        complain(f"skipped {path}: not an image, or its own target")
    summary = ", ".join(f"{len(entries)} {name}" for name, entries in report.items())
    if converted:
        before, after = (sum(e[key] for e in converted) for key in ("source_bytes", "target_bytes"))
        summary += f"; {before:,} bytes became {after:,} ({after / before:.1%})"
    say(summary)
    if inexact := sum(entry["source_kept"] and not entry["identical"] for entry in converted):
        say(f"{counted(inexact, 'source')} with the same content, but not byte for byte")


def run(arguments: argparse.Namespace) -> int:
    format, folder_suffix = _target_format(arguments)
    options = shared.encoding_options(arguments)
    plan = make_plan(
        arguments.sources,
        Path(arguments.destination),
        folder_suffix=folder_suffix,
        keep_suffix=arguments.keep_suffix,
        force=arguments.force,
    )
    workers = shared.workers_of(arguments)
    options.setdefault("threads", workers.threads_each(len(plan.pairs)))
    label = os.urandom(4).hex()
    choices = arguments.force, arguments.salvage, not arguments.no_source, Image.MAX_IMAGE_PIXELS
    jobs = [
        Job(Path(pair.source).absolute(), pair.target.absolute(), format, options, *choices, label)
        for pair in plan.pairs
    ]
    pairs = {job.target: pair for job, pair in zip(jobs, plan.pairs, strict=True)}
    plan.make_folders()
    try:
        with closing(workers.run(run_job, jobs, "converting")) as finished:
            results = {pairs[job.target]: result for job, result in finished}
    finally:
        for folder in {job.target.resolve().parent for job in jobs}:
            remove_leftovers(folder, label)  # of workers that died
    report = _report(results, plan)
    (print_json if arguments.json else _print_summary)(report)
    for failure in report["failed"]:
        complain(f"{failure['source']}: {failure['error']}")
    return FAILED if report["failed"] else OK
