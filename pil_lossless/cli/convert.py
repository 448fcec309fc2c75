"""Convert files or folder trees to .lpx and back.

Every frame and all metadata go along. Each target is read back and compared before it gets its
name, and a format that would lose samples, frames or the mode is refused. Sources are never
changed.

examples:
  lpx convert scan.png scan.lpx
  lpx convert photos/ archive/ -m max -j 4
  lpx convert archive/ restored/ --to png
"""

import argparse
import os
import secrets
from contextlib import closing
from pathlib import Path
from typing import Any

from PIL import Image

from pil_lossless.cli import arguments as shared
from pil_lossless.cli.arguments import UsageError
from pil_lossless.cli.output import FAILED, OK, complain, print_json, say, with_progress
from pil_lossless.codecs.registry import DEFAULT_METHOD
from pil_lossless.convert.formats import LPX, writable_format
from pil_lossless.convert.job import Job, Outcome
from pil_lossless.convert.plan import Pair, Plan, make_plan
from pil_lossless.convert.workers import run_jobs
from pil_lossless.threads import thread_count


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("sources", metavar="SRC", nargs="+", type=Path, help="an image, a .npy file or a folder")
    add(
        "destination", metavar="DST", help="a folder; or, for one source file, a name with a suffix"
    )
    add("--to", metavar="SUFFIX", help="the format to write: lpx (default), png, tif, npy, ...")
    add("-m", "--method", help=f"see lpx methods (default: {DEFAULT_METHOD})")
    shared.add_method_options(parser)
    workers = parser.add_mutually_exclusive_group().add_argument
    workers("-j", "--jobs", metavar="N", type=shared.at_least(1), default=1, help="files at a time")
    workers("--scheduler", metavar="ADDRESS", help="use a Dask cluster that sees the same paths")
    add("-f", "--force", action="store_true", help="overwrite targets that exist")
    add("--keep-suffix", action="store_true", help="name the target of a.png a.png.lpx, not a.lpx")
    add("--salvage", action="store_true", help="keep the whole tiles of damaged .lpx files")
    shared.add_max_pixels(parser)
    shared.add_json(parser)


def _target_format(arguments: argparse.Namespace) -> tuple[str, str | None]:
    """The format, and the suffix of the targets if the destination is a folder."""
    destination = Path(arguments.destination)
    is_folder = (
        len(arguments.sources) > 1
        or arguments.sources[0].is_dir()
        or destination.is_dir()
        or arguments.destination.endswith(("/", os.sep))
        or not destination.suffix
    )
    if is_folder and destination.exists() and not destination.is_dir():
        raise UsageError(f"{destination} is not a folder")
    wanted = f".{arguments.to.lower().lstrip('.')}" if arguments.to else None
    suffix = (wanted or ".lpx") if is_folder else destination.suffix
    try:
        format = writable_format(suffix)
        if wanted and writable_format(wanted) != format:
            raise ValueError(f"--to {arguments.to} contradicts the name {destination}")
    except ValueError as error:
        raise UsageError(str(error)) from None
    if format != LPX and (arguments.method or {key for key, _ in arguments.options} - {"threads"}):
        raise UsageError(f"a method and its options apply only to .lpx, not to {format}")
    return format, suffix if is_folder else None


def _report(results: dict[Pair, Outcome], plan: Plan) -> dict[str, Any]:
    def names(pair: Pair) -> dict[str, str]:
        return {"source": str(pair.source), "target": str(pair.target)}

    converted = [
        names(pair) | {k: v for k, v in vars(outcome).items() if k != "error"}
        for pair, outcome in sorted(results.items())
        if not outcome.error
    ]
    failures = [*plan.refused, *((pair, o.error) for pair, o in results.items() if o.error)]
    failed = [names(pair) | {"error": error} for pair, error in sorted(failures)]
    return {"converted": converted, "failed": failed, "skipped": [*map(str, plan.skipped)]}


def _print_summary(report: dict[str, Any]) -> None:
    converted = report["converted"]
    for entry in converted:
        for warning in entry["warnings"]:
            complain(f"warning: {entry['source']}: {warning}")
    for path in report["skipped"]:
        complain(f"skipped {path}: not an image by its suffix, or its own target")
    summary = ", ".join(f"{len(entries)} {name}" for name, entries in report.items())
    if converted:
        before, after = (sum(e[key] for e in converted) for key in ("source_bytes", "target_bytes"))
        summary += f"; {before:,} bytes became {after:,} ({after / before:.1%})"
    say(summary)


def run(arguments: argparse.Namespace) -> int:
    format, folder_suffix = _target_format(arguments)
    options = shared.checked_options(arguments.method, arguments.options)
    plan = make_plan(
        arguments.sources,
        Path(arguments.destination),
        folder_suffix=folder_suffix,
        keep_suffix=arguments.keep_suffix,
        force=arguments.force,
    )
    processes = max(1, min(arguments.jobs, len(plan.pairs)))
    # A cluster's workers already run a job on each of their cores.
    options.setdefault(
        "threads", 1 if arguments.scheduler else max(1, thread_count(None) // processes)
    )
    common = format, options, arguments.force, arguments.salvage, Image.MAX_IMAGE_PIXELS
    label = secrets.token_hex(4)
    jobs = [
        Job(pair.source.absolute(), pair.target.absolute(), *common, label) for pair in plan.pairs
    ]
    pairs = {job.target: pair for job, pair in zip(jobs, plan.pairs, strict=True)}
    with closing(run_jobs(jobs, processes, arguments.scheduler)) as finished:
        results = {
            pairs[job.target]: o for job, o in with_progress(finished, len(jobs), "converting")
        }
    report = _report(results, plan)
    (print_json if arguments.json else _print_summary)(report)
    for failure in report["failed"]:
        complain(f"{failure['source']}: {failure['error']}")
    return FAILED if report["failed"] else OK
