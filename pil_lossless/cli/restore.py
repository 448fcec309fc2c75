"""Give back the files, links and folders of an archive, with their times and permissions.

Each file is checked against its hash before it gets its name. Files that are there already are
left alone, so an interrupted restore resumes. Nothing is written outside DST.

examples:
  lpx restore /backup/scans scans/
  lpx restore /backup/scans old/ --run 1 --only ct/head.dcm
"""

import argparse
from pathlib import Path
from typing import Any

from PIL import Image

from pil_lossless.archive.entries import COPIED
from pil_lossless.archive.restoring import Restored, restore_tree
from pil_lossless.cli import arguments as shared
from pil_lossless.cli.output import FAILED, OK, complain, counted, print_json, say, say_list, warn


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("archive", metavar="ARCHIVE", type=Path, help="a folder that lpx archive made")
    add("destination", metavar="DST", type=Path, help="a folder")
    add(
        "--only",
        metavar="PATH",
        type=shared.archived_path,
        action="append",
        help="restore just this file or folder of the tree; repeatable",
    )
    add("--run", metavar="N", type=shared.at_least(1), help="as it was after run N (see lpx list)")
    add("-f", "--force", action="store_true", help="overwrite files that exist and differ")
    shared.add_workers(parser)
    shared.add_max_pixels(parser)
    shared.add_json(parser)


def _report(done: Restored) -> dict[str, Any]:
    files = sorted(done.files.items())
    return {
        "restored": [
            {"path": path, "kind": file.kind, "bytes": file.size, "identical": file.is_identical}
            for path, file in files
            if not file.was_there
        ],
        "unchanged": sum(file.was_there for _, file in files),
        "links": len(done.links),
        "folders": len(done.folders),
        "not_identical": [path for path, file in files if not file.is_identical],
        "older_versions": done.older_versions,
        "warnings": done.warnings,
        "failed": [{"path": path or ".", "error": error} for path, error in sorted(done.failed)],
    }


def _print_summary(report: dict[str, Any]) -> None:
    say_list("With every sample and tag, but not byte for byte", report["not_identical"])
    restored = report["restored"]
    copied = sum(file["kind"] == COPIED for file in restored)
    say(
        f"{len(restored):,} restored ({len(restored) - copied:,} converted back, "
        f"{copied:,} copied, {sum(file['bytes'] for file in restored):,} bytes), "
        f"{report['unchanged']:,} there already, {len(report['failed']):,} failed; "
        f"{counted(report['folders'], 'folder')}, {counted(report['links'], 'link')}"
    )
    if older := report["older_versions"]:
        say(f"The archive holds {counted(older, 'older version')}; see lpx list")


def run(arguments: argparse.Namespace) -> int:
    archive, destination = arguments.archive, arguments.destination
    shared.check_folder(archive)
    shared.check_folder(destination, may_be_new=True)
    shared.check_outside(destination, archive)
    done = restore_tree(
        archive,
        destination,
        shared.workers_of(arguments),
        run=arguments.run,
        only=arguments.only,
        force=arguments.force,
        max_pixels=Image.MAX_IMAGE_PIXELS,
    )
    report = _report(done)
    for warning in report["warnings"]:
        warn(warning)
    (print_json if arguments.json else _print_summary)(report)
    for failure in report["failed"]:
        complain(f"{failure['path']}: {failure['error']}")
    return FAILED if report["failed"] else OK
