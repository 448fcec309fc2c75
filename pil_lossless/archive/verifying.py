"""Checks an archive against its manifest, and a source against its archive."""

import os
from collections.abc import Iterator
from contextlib import closing, suppress
from functools import partial
from pathlib import Path
from typing import NamedTuple

from pil_lossless.archive import layout, scanning
from pil_lossless.archive.attributes import unkept_attributes
from pil_lossless.archive.contents import (
    LOST_SUCCESSOR,
    MEND_ADVICE,
    UNFINISHED,
    has_lost_successor,
)
from pil_lossless.archive.entries import CONVERTED, COPIED, FOLDER, LINK, Entry
from pil_lossless.archive.manifest import Manifest
from pil_lossless.archive.names import native, portable, tree_order
from pil_lossless.archive.spool import Spool
from pil_lossless.archive.tree import tree
from pil_lossless.archive.unlisted import find_unlisted
from pil_lossless.archive.unpacking import DIFFERS, expand
from pil_lossless.convert.lpx import NOT_IDENTICAL, Verdict, verify_lpx
from pil_lossless.convert.process import collecting_notes
from pil_lossless.convert.workers import Workers
from pil_lossless.errors import describe

_CHANGED = "it is not as the archive has it"
_STORE_AGAIN = "run lpx archive again, which stores it exactly"


class Checked(NamedTuple):
    file: str
    verdict: Verdict
    entry: Entry | None = None  # of a stored file
    is_older: bool = False
    #: It is in the source, and archives leave it out by design or on request.
    is_left_out: bool = False


def _check_stored(
    archive: Path, threads: int, max_pixels: int | None, job: tuple[Entry, bool]
) -> Verdict:
    entry, stored = job[0], layout.find_stored(archive, job[0])
    if entry.kind != COPIED and layout.hash_file(stored) != entry.stored_sha256:
        details = verify_lpx(stored, threads, max_pixels) if entry.kind == CONVERTED else Verdict()
        return Verdict([DIFFERS, *details.errors], details.tiles)
    with collecting_notes() as notes:
        is_identical = expand(entry, stored, None, threads, max_pixels)
    return Verdict(warnings=notes + [NOT_IDENTICAL] * (not is_identical), identical=is_identical)


def verify_archive(
    archive: Path, manifest: Manifest, workers: Workers, max_pixels: int | None
) -> Iterator[Checked]:
    """The manifest, then every version of every file, which is hashed and expanded."""
    problems = [f"{damage}; {MEND_ADVICE}" for damage in manifest.damage]
    problems += [UNFINISHED] * (not manifest.is_finished)
    jobs = Spool[tuple[Entry, bool]]()
    for node in tree(manifest):
        jobs.extend((entry, entry is not node.current) for entry in node.versions)
        if has_lost_successor(archive, manifest, node.history[-1]):
            problems.append(f"{node.path}: {LOST_SUCCESSOR}; {MEND_ADVICE}")
    yield Checked(str(archive / layout.MANIFEST), Verdict(problems))
    check = partial(_check_stored, archive.absolute(), workers.threads_each(len(jobs)), max_pixels)
    with closing(workers.run(check, jobs, "verifying")) as results:
        for (entry, is_older), result in results:
            place = layout.retired_place(entry) if is_older else entry.stored
            with suppress(OSError):  # the verdict has the error
                place = layout.locate(archive, entry) or place
            yield Checked(str(archive / native(place)), Verdict.of(result), entry, is_older)
    places, _, unreadable = find_unlisted(archive, manifest)
    strangers = dict.fromkeys(places, "it is not in the manifest; lpx archive --recheck enters it")
    for place, why in (strangers | unreadable).items():
        yield Checked(str(archive / native(place)), Verdict([why]))


def _beside_entries(
    source: Path, archive: Path, manifest: Manifest
) -> Iterator[tuple[scanning.Found, Entry | None]]:
    """All that the source has, each with what a restore would put in its place."""
    nodes = tree(manifest)
    node = next(nodes, None)
    for found in scanning.scan(source, archive, manifest.exclude):
        while node and tree_order(node.path) < tree_order(found.path):
            node = next(nodes, None)
        yield found, node.current if node and node.path == found.path else None


def _compare_file(source: Path, entry: Entry) -> Verdict:
    place = source / native(entry.path)
    errors = [] if layout.hash_file(place) == entry.sha256 else [_CHANGED]
    return Verdict(errors, warnings=unkept_attributes(place))


def _compare_other(place: Path, found: scanning.Found, entry: Entry | None) -> Verdict:
    if found.kind == scanning.UNREADABLE:
        return Verdict([found.detail])
    if found.kind == scanning.ARCHIVE:
        return Verdict(warnings=[scanning.ARCHIVE_INSIDE])
    if found.kind == scanning.SPECIAL:
        return Verdict(warnings=[f"it is {found.detail}, and is not archived"])
    if found.kind == scanning.EXCLUDED:
        return Verdict(warnings=["it was excluded, and is not archived"])
    if entry is None:
        return Verdict(["it is not in the archive"])
    if found.kind == entry.kind == FOLDER:
        return Verdict(warnings=unkept_attributes(place))
    try:
        is_same = found.kind == entry.kind == LINK and portable(os.readlink(place)) == entry.target
    except OSError as error:
        return Verdict([describe(error)])
    return Verdict([] if is_same else [_CHANGED])


def compare_with_source(
    source: Path, archive: Path, manifest: Manifest, workers: Workers, inexact: set[str]
) -> Iterator[Checked]:
    """Whether the archive has each thing in the source. `inexact` paths return in other bytes."""
    files = Spool[Entry]()
    for found, entry in _beside_entries(source, archive, manifest):
        if found.kind == scanning.FILE and entry and entry.is_file:
            files.append(entry)
        else:
            place = source / native(found.path)
            is_left_out = found.kind in (scanning.SPECIAL, scanning.EXCLUDED)
            yield Checked(str(place), _compare_other(place, found, entry), is_left_out=is_left_out)
    compare = partial(_compare_file, source.absolute())
    with closing(workers.run(compare, files, "comparing")) as results:
        for entry, result in results:
            verdict = Verdict.of(result)
            if verdict.is_ok and entry.path in inexact:
                verdict.errors.append(f"it would not return byte for byte; {_STORE_AGAIN}")
            elif verdict.is_ok and not entry.identical:
                verdict.warnings.append(f"its bytes depend on the compressor; {_STORE_AGAIN}")
            yield Checked(str(source / native(entry.path)), verdict)
