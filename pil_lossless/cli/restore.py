"""Give back the files, links and folders of an archive, with their times and permissions.

Each file is checked against its hash before it gets its name. Files that are there already are
left alone, so an interrupted restore resumes. Nothing is written outside DST.

examples:
  lpx restore /backup/scans scans/
  lpx restore /backup/scans old/ --run 1 --only ct/head.dcm
"""

import argparse
from collections import Counter
from typing import Any

from PIL import Image

from pil_lossless.archive.entries import CONVERTED, COPIED
from pil_lossless.archive.restoring import Restored, restore_tree
from pil_lossless.archive.spool import Spool
from pil_lossless.cli import arguments as shared
from pil_lossless.cli.output import (
    FAILED,
    OK,
    complain,
    counted,
    print_json,
    say,
    say_list,
    warn,
    warn_of_files,
)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("archive", metavar="ARCHIVE", type=shared.local_path, help="a folder that lpx archive made")
    add("destination", metavar="DST", type=shared.local_path, help="a folder")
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


def _not_identical(done: Restored) -> Spool[str]:
    return Spool(entry.path for entry, file in done.files if not file.is_identical)


def _report(done: Restored) -> dict[str, Any]:
    contents = done.contents
    return {
        "restored": (
            {"path": e.path, "kind": e.kind, "bytes": file.size, "identical": file.is_identical}
            for e, file in done.files.sorted(lambda pair: pair[0].path)
            if not file.was_there
        ),
        "unchanged": sum(file.was_there for _, file in done.files),
        "links": done.links,
        "folders": done.folders,
        "not_identical": _not_identical(done).sorted(str),
        "older_versions": contents.older_versions,
        "warnings": (f"{path}: {text}" if path else text for path, text in contents.warnings),
        "failed": (
            {"path": p or ".", "error": error} for p, error in contents.failed.sorted(tuple)
        ),
    }


def _print_summary(done: Restored) -> None:
    say_list(
        "With every sample and tag, but not byte for byte, as release 1.1 stored them",
        _not_identical(done),
    )
    kinds = Counter(entry.kind for entry, file in done.files if not file.was_there)
    size, count = sum(file.size for _, file in done.files if not file.was_there), kinds.total()
    converted, copied = kinds[CONVERTED], kinds[COPIED]
    say(
        f"{count:,} restored ({converted:,} converted back, {copied:,} copied, "
        f"{count - converted - copied:,} expanded, {size:,} bytes), "
        f"{len(done.files) - count:,} there already, {len(done.contents.failed):,} failed; "
        f"{counted(done.folders, 'folder')}, {counted(done.links, 'link')}"
    )
    if older := done.contents.older_versions:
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
    warnings, failed = done.contents.warnings, done.contents.failed
    for warning in (warning for path, warning in warnings if path is None):
        warn(warning)
    warn_of_files((path, warning) for path, warning in warnings if path is not None)
    if arguments.json:
        print_json(_report(done))
    else:
        _print_summary(done)
    for path, error in failed.sorted(tuple):
        complain(f"{path or '.'}: {error}")
    return FAILED if failed else OK
