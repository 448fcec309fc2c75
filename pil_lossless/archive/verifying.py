"""Checks an archive against its manifest, and a source against its archive."""

import os
from contextlib import closing
from dataclasses import dataclass, field
from pathlib import Path

from pil_lossless.archive import layout
from pil_lossless.archive.contents import UNFINISHED
from pil_lossless.archive.entries import CONVERTED, FOLDER, LINK, Entry
from pil_lossless.archive.names import native, portable
from pil_lossless.archive.packing import hash_file
from pil_lossless.archive.scanning import scan
from pil_lossless.archive.unpacking import DIFFERS, check_is_of
from pil_lossless.convert.lpx import Verdict, open_lpx, verify_lpx
from pil_lossless.convert.workers import Failure, Workers
from pil_lossless.errors import describe
from pil_lossless.sources import check_source

_CHANGED = "it is not as the archive has it"


@dataclass
class Verified:
    #: The manifest comes first, then each file with its entry, if it has one.
    files: list[tuple[Path, Entry | None, Verdict]] = field(default_factory=list)
    older_versions: int = 0


@dataclass(frozen=True)
class _StoredJob:
    archive: Path
    entry: Entry
    threads: int
    max_pixels: int | None


def _check_stored(job: _StoredJob) -> Verdict:
    entry = job.entry
    stored = layout.find_stored(job.archive, entry)
    expected = entry.stored_sha256 if entry.kind == CONVERTED else entry.sha256
    if hash_file(stored) != expected:
        details = (
            verify_lpx(stored, job.threads, job.max_pixels) if entry.kind == CONVERTED else None
        )
        return Verdict([DIFFERS, *details.errors], details.tiles) if details else Verdict([DIFFERS])
    if entry.kind == CONVERTED:
        with open_lpx(stored, max_pixels=job.max_pixels) as file:
            check_is_of(entry, file)
            check_source(file, threads=job.threads)
    return Verdict()


def _shown_place(archive: Path, entry: Entry, is_older: bool) -> Path:
    try:
        return layout.find_stored(archive, entry)
    except OSError:
        return archive / native(layout.retired_path(entry) if is_older else entry.stored)


def verify_archive(archive: Path, workers: Workers, max_pixels: int | None) -> Verified:
    """Every version of every file is hashed, and each converted one is also rebuilt."""
    manifest = layout.require_manifest(archive)
    found, versions = scan(archive), manifest.versions()
    problems = [*manifest.damage, *[UNFINISHED] * (not manifest.is_complete)]
    done = Verified([(archive / layout.MANIFEST, None, Verdict(problems))])
    done.older_versions = len(manifest.older_versions())
    common = workers.threads_each(len(versions)), max_pixels
    jobs = [_StoredJob(archive.absolute(), entry, *common) for entry in versions]
    with closing(workers.run(_check_stored, jobs, "verifying")) as results:
        verdicts = {job.entry: result for job, result in results}
    for entry in versions:
        place = _shown_place(archive, entry, manifest.latest(entry.path) is not entry)
        done.files.append((place, entry, Verdict.of(verdicts[entry])))
    strangers = dict.fromkeys(layout.unlisted_files(found, manifest), "it is not in the manifest")
    strangers |= {path: why for path, why in found.unreadable.items() if not layout.is_litter(path)}
    done.files += [(archive / native(p), None, Verdict([why])) for p, why in strangers.items()]
    return done


def compare_with_source(source: Path, archive: Path, workers: Workers) -> dict[Path, Verdict]:
    """For each file, link and folder of the source, whether the archive has it as it is."""
    found, tree = scan(source, leave_out=archive), layout.require_manifest(archive).tree()
    problems: dict[str, str | None] = {}
    to_hash = {}
    for path in sorted(found.paths()):
        entry, place = tree.get(path), source / native(path)
        if entry is None:
            problems[path] = "it is not in the archive"
        elif path in found.files and entry.is_file:
            to_hash[place.absolute()] = entry
        elif path in found.links and entry.kind == LINK:
            problems[path] = _compare_link(place, entry)
        elif path not in found.folders or entry.kind != FOLDER:
            problems[path] = _CHANGED
    with closing(workers.run(hash_file, list(to_hash), "comparing")) as results:
        for place, result in results:
            entry = to_hash[place]
            problems[entry.path] = None if result == entry.sha256 else _CHANGED
            if isinstance(result, Failure):
                problems[entry.path] = result.error
    problems |= found.unreadable
    return {
        source / native(p): Verdict([why] if why else []) for p, why in sorted(problems.items())
    }


def _compare_link(place: Path, entry: Entry) -> str | None:
    try:
        return None if portable(os.readlink(place)) == entry.target else _CHANGED
    except OSError as error:
        return describe(error)
