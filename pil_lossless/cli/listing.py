"""List the files and links of an archive, each version with the run that took it.

To get an older version back, give its run and path to lpx restore --run N --only PATH.
"""

import argparse
from collections.abc import Iterator
from datetime import UTC, datetime
from typing import Any

from pil_lossless.archive.contents import MEND_ADVICE, UNFINISHED
from pil_lossless.archive.entries import LINK, ROOT
from pil_lossless.archive.manifest import Manifest, read_manifest
from pil_lossless.archive.names import is_within
from pil_lossless.archive.tree import tree
from pil_lossless.cli import arguments as shared
from pil_lossless.cli.output import FAILED, OK, complain, print_json, say, warn

NAME = "list"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("archive", metavar="ARCHIVE", type=shared.local_path, help="a folder that lpx archive made")
    add(
        "paths", metavar="PATH", nargs="*", type=shared.archived_path, help="only these of its tree"
    )
    shared.add_json(parser)


def _versions(manifest: Manifest, paths: list[str]) -> Iterator[dict[str, Any]]:
    for node in tree(manifest):
        if any(is_within(node.path, path) for path in paths or [ROOT]):
            links, displaced = [e for e in node.history if e.kind == LINK], node.displaced
            for entry in sorted(node.versions + links, key=lambda entry: entry.run):
                state = {"current": entry is node.current, "displaced": entry is displaced}
                yield entry.to_record() | state


def _modified(version: dict[str, Any]) -> str:
    try:
        moment = datetime.fromtimestamp(version["mtime_ns"] // 10**9, UTC).astimezone()
    except (OverflowError, OSError, ValueError):
        return "-"
    return f"{moment:%Y-%m-%d %H:%M}"


def _print_line(run: Any, age: str, kind: str, size: str, modified: str, path: str) -> None:
    # Not a table, whose layout would take minutes for a million files.
    say(f"{run:>3}  {age:9}  {kind:10}  {size:>15}  {modified:16}  {path}")


def _print_report(report: dict[str, Any]) -> None:
    for run in report["runs"]:
        say(f"run {run['run']} began {run['began']}")
    _print_line("run", "version", "kind", "bytes", "modified", "path")
    has_inexact = False
    for version in report["versions"]:
        is_link, is_inexact = version["kind"] == LINK, not version.get("identical", True)
        has_inexact |= is_inexact
        _print_line(
            version["run"],
            next((state for state in ("current", "displaced") if version[state]), "older"),
            version["kind"] + "*" * is_inexact,
            "" if is_link else f"{version['size']:,}",
            _modified(version),
            f"{version['path']} -> {version['target']}" if is_link else version["path"],
        )
    if has_inexact:
        say("* stored by release 1.1; returns with every sample and tag, but not byte for byte")


def run(arguments: argparse.Namespace) -> int:
    with read_manifest(arguments.archive) as manifest:
        for wanted in arguments.paths:
            if not any(is_within(path, wanted) for path in manifest.paths):
                raise FileNotFoundError(f"the archive has no {wanted}")
        report = {
            "runs": [{"run": run, "began": began} for run, began in manifest.runs.items()],
            "versions": _versions(manifest, arguments.paths),
        }
        (print_json if arguments.json else _print_report)(report)
    if not manifest.is_finished:
        warn(UNFINISHED)
    for damage in manifest.damage:
        complain(f"the manifest's {damage}; {MEND_ADVICE}")
    return FAILED if manifest.damage else OK
