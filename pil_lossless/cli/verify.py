"""Check .lpx files and archives in full, and name what is damaged or missing.

Every stored byte is checked against its checksum, every decoded tile against the hash of the
samples that were saved, and a kept source by rebuilding it. An archive is checked against its
manifest, older versions included.

Before you delete originals:
  lpx verify /backup/scans --source scans/
"""

import argparse
from contextlib import closing
from functools import partial
from pathlib import Path
from typing import Any

from PIL import Image

from pil_lossless.archive import layout
from pil_lossless.archive.verifying import compare_with_source, verify_archive
from pil_lossless.cli import arguments as shared
from pil_lossless.cli.output import FAILED, OK, counted, print_json, say, warn
from pil_lossless.convert.lpx import Verdict, verify_lpx
from pil_lossless.convert.workers import Workers

Reports = list[dict[str, Any]]


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("files", metavar="FILE", nargs="+", type=Path, help="or a folder, or an archive")
    add("--source", metavar="SRC", type=Path, help="also check that the archive has all of SRC")
    shared.add_workers(parser)
    shared.add_max_pixels(parser)
    shared.add_json(parser)


def _report(path: Path, verdict: Verdict, /, **details: Any) -> dict[str, Any]:
    return {
        "file": str(path),
        "ok": verdict.is_ok,
        "errors": verdict.errors,
        "damaged_tiles": [tile._asdict() for tile in verdict.tiles],
        **details,
    }


def _print_problems(path: Path, verdict: Verdict) -> None:
    for problem in [*verdict.errors, *verdict.tiles]:
        say(f"{path}: {problem}")


def _find(paths: list[Path]) -> tuple[list[Path], list[Path]]:
    """The archives, and the .lpx files outside them."""
    unchecked = []

    def is_wanted(path: Path) -> bool:
        if path.suffix.lower() == layout.SUFFIX or path.name == layout.MANIFEST:
            return True
        unchecked.append(path)
        return False

    found = shared.find_files(paths, is_wanted)
    marked = {path.parent for path in found if path.name == layout.MANIFEST}
    archives = sorted(folder for folder in marked if marked.isdisjoint(folder.parents))
    if others := sum(marked.isdisjoint(path.parents) for path in unchecked):
        warn(f"not checked, being no .lpx and in no manifest: {counted(others, 'file')}")
    return archives, [path for path in found if marked.isdisjoint(path.parents)]


def _verify_files(files: list[Path], workers: Workers, is_quiet: bool) -> Reports:
    threads = workers.threads_each(len(files))
    check = partial(verify_lpx, threads=threads, max_pixels=Image.MAX_IMAGE_PIXELS)
    with closing(workers.run(check, [path.absolute() for path in files], "verifying")) as results:
        by_place = {place: Verdict.of(result) for place, result in results}
    verdicts = [(path, by_place[path.absolute()]) for path in files]
    for path, verdict in () if is_quiet else verdicts:
        if verdict.is_ok:
            say(f"{path}: ok")
        _print_problems(path, verdict)
    return [_report(path, verdict) for path, verdict in verdicts]


def _verify_archive(archive: Path, workers: Workers, is_quiet: bool) -> Reports:
    done = verify_archive(archive, workers, Image.MAX_IMAGE_PIXELS)
    if not is_quiet:
        for path, _, verdict in done.files:
            _print_problems(path, verdict)
        whole = sum(verdict.is_ok for _, entry, verdict in done.files if entry)
        bad = sum(not verdict.is_ok for *_, verdict in done.files)
        older = f" ({counted(done.older_versions, 'older version')})" * bool(done.older_versions)
        state = f"{bad:,} FAILED" if bad else "ok"
        say(f"{archive}: {state}; {counted(whole, 'file')}{older} as the manifest lists")
    return [
        _report(path, verdict, **({"path": entry.path, "run": entry.run} if entry else {}))
        for path, entry, verdict in done.files
    ]


def _compare(source: Path, archive: Path, workers: Workers, is_quiet: bool) -> Reports:
    verdicts = compare_with_source(source, archive, workers)
    if not is_quiet:
        for path, verdict in verdicts.items():
            _print_problems(path, verdict)
        if bad := sum(not verdict.is_ok for verdict in verdicts.values()):
            say(f"{source}: {bad:,} FAILED; lpx archive --recheck takes what differs")
        else:
            say(f"{source}: ok; all its files, links and folders are in the manifest, unchanged")
    return [_report(path, verdict) for path, verdict in verdicts.items()]


def run(arguments: argparse.Namespace) -> int:
    workers, source = shared.workers_of(arguments), arguments.source
    archives, files = _find(arguments.files)
    if source:
        shared.check_folder(source)
        if files or len(archives) != 1:
            raise shared.UsageError(f"--source needs one archive, with its {layout.MANIFEST}")
        shared.check_outside(source, archives[0])
    reports = _verify_files(files, workers, arguments.json)
    for archive in archives:
        reports += _verify_archive(archive, workers, arguments.json)
    if source:
        reports += _compare(source, archives[0], workers, arguments.json)
    if arguments.json:
        print_json(reports)
    return OK if all(report["ok"] for report in reports) else FAILED
