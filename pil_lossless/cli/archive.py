"""Put a folder tree into an archive, from which lpx restore gives every file back.

TIFF, DICOM, FITS, NIfTI, PNG and the like are converted to .lpx. JPEGs are stored as JPEG XL, and
other files as Zstandard where that pays. Each is checked by rebuilding it, and returns byte for
byte. Run it again to take what is new or changed, or to resume: older versions stay in the archive.
The source is never changed.

examples:
  lpx archive scans/ /backup/scans -j 4
  lpx archive scans/ /backup/scans --exclude '*.tmp' --drop-missing --dry-run
  lpx verify /backup/scans --source scans/
"""

import argparse
from collections import Counter
from collections.abc import Iterator
from typing import Any

from PIL import Image

from pil_lossless.archive.archiving import Archived, Choices, archive_tree
from pil_lossless.archive.contents import MEND_ADVICE
from pil_lossless.archive.entries import CONVERTED, COPIED, FOLDER, LINK
from pil_lossless.archive.names import portable
from pil_lossless.archive.packing import Packed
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
    add("source", metavar="SRC", type=shared.local_path, help="a folder")
    add(
        "archive",
        metavar="DST",
        type=shared.local_path,
        help="a new or empty folder, or an archive",
    )
    add(
        "--exclude",
        metavar="PATTERN",
        type=portable,
        action="append",
        default=[],
        help="leave out the files and folders that match, such as '*.tmp' or 'a/cache'; repeatable",
    )
    add(
        "--dry-run",
        action="store_true",
        help="say what would be stored and dropped; change nothing",
    )
    add("--plain-copies", action="store_true", help="use neither JPEG XL nor Zstandard")
    shared.add_method(parser)
    shared.add_workers(parser)
    add(
        "--recheck",
        action="store_true",
        help="hash all files on both sides, store again what differs, and mend the manifest",
    )
    add("--drop-older", action="store_true", help="delete the versions that newer ones replace")
    add(
        "--drop-missing", action="store_true", help="delete from the archive what SRC does not have"
    )
    add(
        "--force",
        action="store_true",
        help="drop even if SRC has no files, and also what it has only through a link or had on a "
        "drive that is gone",
    )
    shared.add_identical(parser)
    shared.add_max_pixels(parser)
    shared.add_json(parser)


def _describe(packed: Packed) -> dict[str, Any]:
    entry = packed.entry
    return {
        "path": entry.path,
        "kind": entry.kind,
        "stored": entry.stored,
        "source_bytes": entry.size,
        "stored_bytes": entry.stored_size,
        "identical": entry.identical,
        "warnings": packed.warnings,
    } | ({} if entry.kind == CONVERTED else {"reason": packed.why_not_converted})


def _sizes(done: Archived) -> tuple[int, int]:
    totals = done.totals
    return totals["source_bytes"], totals["stored_bytes"] + totals["manifest_bytes"]


def _report(done: Archived, is_dry: bool) -> dict[str, Any]:
    def stored(*, is_wanted: bool) -> Iterator[Packed]:
        return done.stored.sorted(lambda packed: packed.entry.path) if is_wanted else iter(())

    before, after = _sizes(done)
    return {
        "run": done.run,
        "dry_run": is_dry,
        "converted": (
            _describe(p) for p in stored(is_wanted=not is_dry) if p.entry.kind == CONVERTED
        ),
        "copied": (_describe(p) for p in stored(is_wanted=not is_dry) if p.entry.kind != CONVERTED),
        "would_store": (packed.entry.path for packed in stored(is_wanted=is_dry)),
        "unchanged": done.totals["files"] - len(done.stored),
        "links": done.totals[LINK],
        "folders": done.totals[FOLDER],
        "source_bytes": before,
        "stored_bytes": after,
        "manifest_bytes": done.totals["manifest_bytes"],
        "saved_bytes": before - after,
        "not_identical": iter(done.not_identical),
        "changed": done.changed.sorted(str),
        "only_in_archive": iter(done.only_in_archive),
        "displaced": ({"path": entry.path, "run": entry.run} for entry in done.displaced),
        "dropped": ({"path": entry.path, "run": entry.stored_in} for entry in done.dropped),
        "recovered": done.recovered,
        "excluded": iter(done.excluded),
        "skipped": [{"path": path, "reason": what} for path, what in sorted(done.skipped.items())],
        "warnings": ({"path": path, "warning": warning} for path, warning in done.warnings),
        "failed": [{"path": p or ".", "error": error} for p, error in sorted(done.failed.items())],
        "manifest_errors": done.damage,
    }


def _print_lists(done: Archived, is_dry: bool) -> None:
    be = "would be" if is_dry else "is"
    warn_of_files(done.warnings)
    for path, what in sorted(done.skipped.items()):
        warn(f"{path} is {what}, and {'would not be' if is_dry else 'is not'} archived")
    say_list("Would exclude" if is_dry else "Excluded", done.excluded)
    say_list("Found in the archive, and entered in the manifest again", done.recovered)
    say_list(f"Changed; the older version {be} kept (see lpx list)", done.changed)
    say_list(f"Not in the source any more, and {'would be ' * is_dry}kept", done.only_in_archive)
    say_list(
        "Something else would take their place, so only lpx restore --run would give them"
        if is_dry
        else "Kept, but something else has taken their place, so only lpx restore --run gives them",
        Spool(f"{entry.path} of run {entry.run}" for entry in done.displaced),
    )
    say_list(
        "Stored by release 1.1; will return with every sample and tag, but not byte for byte",
        done.not_identical,
    )
    dropped = Spool(f"{entry.path} of run {entry.stored_in}" for entry in done.dropped)
    if is_dry:
        say_list("Would store", Spool(packed.entry.path for packed in done.stored))
        say_list("Would drop", dropped, most=len(dropped))
    else:
        say_list("Dropped", dropped)


def _print_summary(done: Archived, is_dry: bool) -> None:
    _print_lists(done, is_dry)
    unchanged, failed = done.totals["files"] - len(done.stored), len(done.failed)
    others = f"{counted(done.totals[FOLDER], 'folder')}, {counted(done.totals[LINK], 'link')}"
    if is_dry:
        say(
            f"{len(done.stored):,} would be stored, {unchanged:,} unchanged, "
            f"{failed:,} would fail; {others}"
        )
        say("This was a dry run; nothing has changed")
        return
    kinds = Counter(packed.entry.kind for packed in done.stored)
    converted, copied = kinds.pop(CONVERTED, 0), kinds.pop(COPIED, 0)
    say(
        f"{converted:,} converted, {copied:,} copied, {kinds.total():,} compressed, "
        f"{unchanged:,} unchanged, {failed:,} failed; {others}"
    )
    before, after = _sizes(done)
    if before:
        saved = f"; saved {before - after:,} ({1 - after / before:.1%})" * (after < before)
        say(f"{before:,} bytes are stored in {after:,}, with the manifest{saved}")


def run(arguments: argparse.Namespace) -> int:
    source, archive = arguments.source, arguments.archive
    shared.check_folder(source)
    shared.check_folder(archive, may_be_new=True)
    shared.check_outside(source, archive)
    choices = Choices(
        shared.encoding_options(arguments),
        Image.MAX_IMAGE_PIXELS,
        exclude=arguments.exclude,
        plain_copies=arguments.plain_copies,
        recheck=arguments.recheck,
        drop_older=arguments.drop_older,
        drop_missing=arguments.drop_missing,
        force=arguments.force,
        dry_run=arguments.dry_run,
    )
    done = archive_tree(source, archive, choices, shared.workers_of(arguments))
    if arguments.json:
        print_json(_report(done, choices.dry_run))
    else:
        _print_summary(done, choices.dry_run)
    for path, error in sorted(done.failed.items()):
        complain(f"{path or '.'} {'would fail' if choices.dry_run else 'FAILED'}: {error}")
    for damage in done.damage:
        if done.is_mended:
            warn(f"the manifest's {damage}; it is mended now, but what that line said may be lost")
        else:
            complain(f"the manifest's {damage}; {MEND_ADVICE}")
    if done.drop_refusal:
        complain(f"nothing {'would be' if choices.dry_run else 'was'} dropped: {done.drop_refusal}")
    has_failed = done.failed or done.drop_refusal or (done.damage and not done.is_mended)
    return FAILED if has_failed else OK
