"""Check .lpx files and archives in full, and name what is damaged or missing.

Every stored byte is checked against its checksum, every decoded tile against the hash of the
samples that were saved, and a kept source by rebuilding it. An archive is checked against its
manifest, older versions included.

Before you delete originals:
  lpx verify /backup/scans --source scans/
"""

import argparse
from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import closing
from functools import partial
from pathlib import Path
from typing import Any

from PIL import Image

from pil_lossless.archive import layout
from pil_lossless.archive.manifest import read_manifest
from pil_lossless.archive.spool import Spool
from pil_lossless.archive.verifying import Checked, compare_with_source, verify_archive
from pil_lossless.cli import arguments as shared
from pil_lossless.cli.output import FAILED, OK, about, counted, print_json, say, warn
from pil_lossless.convert.lpx import Verdict, verify_lpx
from pil_lossless.convert.workers import Workers


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add(
        "files",
        metavar="FILE",
        nargs="+",
        type=shared.path_or_url,
        help="or a folder, an archive, or the URL of a file",
    )
    add(
        "--source",
        metavar="SRC",
        type=shared.local_path,
        help="also check that the archive has all of SRC",
    )
    shared.add_workers(parser)
    shared.add_max_pixels(parser)
    shared.add_json(parser)


def _describe(checked: Checked) -> dict[str, Any]:
    verdict, entry = checked.verdict, checked.entry
    return {
        "file": checked.file,
        "ok": verdict.is_ok,
        "errors": verdict.errors,
        "warnings": verdict.warnings,
        "identical": verdict.identical,
        "damaged_tiles": [tile._asdict() for tile in verdict.tiles],
    } | ({"path": entry.path, "run": entry.run} if entry else {})


def _find(named: list[Path | str]) -> tuple[list[Path], list[Path | str]]:
    """The archives, and the .lpx files outside them."""
    unchecked: Counter[Path] = Counter()  # by folder
    archives, files = shared.find_archives_and_lpx_files(
        [path for path in named if isinstance(path, Path)],
        on_other=lambda path: unchecked.update([path.parent]),
    )
    if others := sum(n for f, n in unchecked.items() if {f, *f.parents}.isdisjoint(archives)):
        warn(f"not checked, being no .lpx and in no manifest: {counted(others, 'file')}")
    return archives, [*files, *(url for url in named if isinstance(url, str))]


class _Verifier:
    """Prints the problems, or keeps all results for the JSON report."""

    def __init__(self, workers: Workers, wants_json: bool) -> None:
        self._workers, self._wants_json = workers, wants_json
        self.report = Spool[dict[str, Any]]()
        self.has_failed = False

    def _say(self, message: str) -> None:
        if not self._wants_json:
            say(message)

    def _take(self, checked: Checked) -> bool:
        """Returns whether it is ok."""
        verdict = checked.verdict
        self.has_failed |= not verdict.is_ok
        if self._wants_json:
            self.report.append(_describe(checked))
        for problem in [*verdict.errors, *verdict.tiles]:
            self._say(about(checked.file, problem))
        for warning in verdict.warnings:
            warn(f"{checked.file}: {warning}")
        return verdict.is_ok

    def check_files(self, files: list[Path | str]) -> None:
        threads = self._workers.threads_each(len(files))
        check = partial(verify_lpx, threads=threads, max_pixels=Image.MAX_IMAGE_PIXELS)
        places = [*map(shared.absolute, files)]
        with closing(self._workers.run(check, places, "verifying")) as results:
            verdicts = {place: Verdict.of(result) for place, result in results}
        for path, place in zip(files, places, strict=True):
            if self._take(Checked(str(path), verdicts[place])):
                self._say(f"{path}: ok")

    def check_archive(self, archive: Path, source: Path | None) -> None:
        whole = bad = older = 0
        inexact = set()
        with read_manifest(archive) as manifest:
            results = verify_archive(archive, manifest, self._workers, Image.MAX_IMAGE_PIXELS)
            for checked in _in_order(results):
                is_ok = self._take(checked)
                whole += is_ok and checked.entry is not None
                bad += not is_ok
                older += checked.is_older
                if checked.entry and checked.verdict.identical is False and not checked.is_older:
                    inexact.add(checked.entry.path)
            state = f"{bad:,} FAILED" if bad else "ok"
            versions = f" ({counted(older, 'older version')})" * bool(older)
            self._say(
                f"{archive}: {state}; {counted(whole, 'file')}{versions} as the manifest lists"
            )
            if source:
                results = compare_with_source(source, archive, manifest, self._workers, inexact)
                self._check_source(source, results)

    def _check_source(self, source: Path, results: Iterable[Checked]) -> None:
        bad = left_out = 0
        for checked in _in_order(results):
            bad += not self._take(checked)
            left_out += checked.is_left_out
        if bad:
            self._say(f"{source}: {bad:,} FAILED; lpx archive --recheck takes what differs")
        elif left_out:
            self._say(f"{source}: ok, EXCEPT for the {left_out:,} named above as not archived")
        else:
            self._say(
                f"{source}: ok; all its files, links and folders are in the manifest, unchanged"
            )


def _in_order(results: Iterable[Checked]) -> Iterator[Checked]:
    """By name, whichever worker ended first, and with the manifest before the files it lists."""
    return Spool(results).sorted(lambda c: "" if c.file.endswith(layout.MANIFEST) else c.file)


def run(arguments: argparse.Namespace) -> int:
    source = arguments.source
    archives, files = _find(arguments.files)
    if source:
        shared.check_folder(source)
        if files or len(archives) != 1:
            raise shared.UsageError(f"--source needs one archive, with its {layout.MANIFEST}")
        shared.check_outside(source, archives[0])
    verifier = _Verifier(shared.workers_of(arguments), arguments.json)
    verifier.check_files(files)
    for archive in archives:
        verifier.check_archive(archive, source)
    if arguments.json:
        print_json(iter(verifier.report))
    return FAILED if verifier.has_failed else OK
