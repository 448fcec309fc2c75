"""Put a folder tree into an archive, from which lpx restore gives every file back.

TIFF, DICOM, FITS, NIfTI, NPY, PNM, BMP and PNG files are converted to .lpx, and checked by
rebuilding them. All others are copied. Run it again to take what is new or changed, or to resume:
older versions stay in the archive. The source is never changed.

examples:
  lpx archive scans/ /backup/scans -j 4
  lpx verify /backup/scans --source scans/
"""

import argparse
from pathlib import Path
from typing import Any

from PIL import Image

from pil_lossless.archive.archiving import Archived, Choices, archive_tree
from pil_lossless.archive.entries import CONVERTED, COPIED, FOLDER, LINK, ROOT
from pil_lossless.archive.packing import Packed
from pil_lossless.cli import arguments as shared
from pil_lossless.cli.output import FAILED, OK, complain, counted, print_json, say, say_list, warn


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("source", metavar="SRC", type=Path, help="a folder")
    add("archive", metavar="DST", type=Path, help="a new or empty folder, or an archive")
    add("--identical", action="store_true", help="convert only what returns byte for byte")
    shared.add_method(parser)
    shared.add_workers(parser)
    add(
        "--recheck",
        action="store_true",
        help="hash the files that look unchanged and their stored copies, and mend what differs",
    )
    add("--drop-older", action="store_true", help="delete all older versions from the archive")
    add(
        "--drop-missing", action="store_true", help="delete from the archive what SRC does not have"
    )
    shared.add_max_pixels(parser)
    shared.add_json(parser)


def _describe(packed: Packed) -> dict[str, Any]:
    entry = packed.entry
    return {
        "path": entry.path,
        "stored": entry.stored,
        "source_bytes": entry.size,
        "stored_bytes": entry.stored_size,
        "identical": entry.identical,
        "warnings": packed.warnings,
    } | ({"reason": packed.why_copied} if entry.kind == COPIED else {})


def _report(done: Archived) -> dict[str, Any]:
    files = [entry for entry in done.held if entry.is_file]
    source_bytes, stored_bytes = sum(e.size for e in files), sum(e.stored_size for e in files)
    return {
        "run": done.run,
        "converted": [_describe(p) for p in done.packed.values() if p.entry.kind == CONVERTED],
        "copied": [_describe(p) for p in done.packed.values() if p.entry.kind == COPIED],
        "unchanged": len(files) - len(done.packed),
        "links": sum(entry.kind == LINK for entry in done.held),
        "folders": sum(entry.kind == FOLDER and entry.path != ROOT for entry in done.held),
        "source_bytes": source_bytes,
        "stored_bytes": stored_bytes,
        "saved_bytes": source_bytes - stored_bytes,
        "not_identical": [entry.path for entry in files if not entry.identical],
        "changed": done.changed,
        "only_in_archive": done.only_in_archive,
        "dropped": [{"path": entry.path, "run": entry.stored_in} for entry in done.dropped],
        "skipped": [{"path": path, "reason": what} for path, what in sorted(done.skipped.items())],
        "failed": [{"path": p or ".", "error": error} for p, error in sorted(done.failed.items())],
        "manifest_errors": done.damage,
    }


def _print_warnings(report: dict[str, Any]) -> None:
    """Once for all the files that have the same, such as a missing extra."""
    paths: dict[str, list[str]] = {}
    for file in report["converted"] + report["copied"]:
        for warning in file["warnings"]:
            paths.setdefault(warning, []).append(file["path"])
    for warning, (first, *others) in paths.items():
        warn(f"{first}{f' and {len(others):,} more' if others else ''}: {warning}")
    for skipped in report["skipped"]:
        warn(f"{skipped['path']} is {skipped['reason']}, and is not archived")


def _print_summary(report: dict[str, Any]) -> None:
    _print_warnings(report)
    say_list("Changed; the older version is kept (see lpx list)", report["changed"])
    say_list("Not in the source any more, and kept", report["only_in_archive"])
    say_list("Dropped", [f"{each['path']} of run {each['run']}" for each in report["dropped"]])
    say_list(
        "Will return with every sample and tag, but not byte for byte (see --identical)",
        report["not_identical"],
    )
    say(
        f"{len(report['converted']):,} converted, {len(report['copied']):,} copied, "
        f"{report['unchanged']:,} unchanged, {len(report['failed']):,} failed; "
        f"{counted(report['folders'], 'folder')}, {counted(report['links'], 'link')}"
    )
    if before := report["source_bytes"]:
        after, saved = report["stored_bytes"], report["saved_bytes"]
        say(f"{before:,} bytes are stored in {after:,}; saved {saved:,} ({saved / before:.1%})")
    if inexact := len(report["not_identical"]):
        say(f"{counted(inexact, 'file')} will not return byte for byte")
    elif before and not report["failed"]:
        say("Every file will return byte for byte")


def run(arguments: argparse.Namespace) -> int:
    source, archive = arguments.source, arguments.archive
    shared.check_folder(source)
    shared.check_folder(archive, may_be_new=True)
    shared.check_outside(source, archive)
    choices = Choices(
        shared.encoding_options(arguments),
        Image.MAX_IMAGE_PIXELS,
        identical=arguments.identical,
        recheck=arguments.recheck,
        drop_older=arguments.drop_older,
        drop_missing=arguments.drop_missing,
    )
    report = _report(archive_tree(source, archive, choices, shared.workers_of(arguments)))
    (print_json if arguments.json else _print_summary)(report)
    for failure in report["failed"]:
        complain(f"{failure['path']} is NOT archived: {failure['error']}")
    for error in report["manifest_errors"]:
        complain(f"the manifest's {error}")
    has_failed = report["failed"] or report["manifest_errors"]
    if has_failed and (choices.drop_older or choices.drop_missing):
        complain("nothing was dropped, because of these failures")
    return FAILED if has_failed else OK
