"""List the files and links of an archive, each version with the run that took it.

To get an older version back, give its run and path to lpx restore --run N --only PATH.
"""

import argparse
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

from pil_lossless.archive import layout
from pil_lossless.archive.entries import LINK, ROOT, Entry
from pil_lossless.archive.manifest import Manifest
from pil_lossless.archive.names import is_below
from pil_lossless.cli import arguments as shared
from pil_lossless.cli.output import FAILED, OK, complain, print_json, say

NAME = "list"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("archive", metavar="ARCHIVE", type=Path, help="a folder that lpx archive made")
    add(
        "paths", metavar="PATH", nargs="*", type=shared.archived_path, help="only these of its tree"
    )
    shared.add_json(parser)


def _versions(manifest: Manifest) -> list[Entry]:
    links = [entry for history in manifest.history.values() for entry in history]
    links = [entry for entry in links if entry.kind == LINK]
    return sorted(manifest.versions() + links, key=lambda entry: (entry.path, entry.run))


def _modified(version: dict[str, Any]) -> str:
    try:
        moment = datetime.fromtimestamp(version["mtime_ns"] // 10**9, UTC).astimezone()
    except (OverflowError, OSError, ValueError):
        return "-"
    return f"{moment:%Y-%m-%d %H:%M}"


def _print_line(run: Any, age: str, kind: str, size: str, modified: str, path: str) -> None:
    # Not a table, whose layout would take minutes for a million files.
    say(f"{run:>3}  {age:7}  {kind:10}  {size:>15}  {modified:16}  {path}")


def _print_report(report: dict[str, Any]) -> None:
    for run in report["runs"]:
        say(f"run {run['run']} began {run['began']}")
    _print_line("run", "version", "kind", "bytes", "modified", "path")
    for version in report["versions"]:
        is_link = version["kind"] == LINK
        _print_line(
            version["run"],
            "current" if version["current"] else "older",
            version["kind"] + "*" * (not version.get("identical", True)),
            "" if is_link else f"{version['size']:,}",
            _modified(version),
            f"{version['path']} -> {version['target']}" if is_link else version["path"],
        )
    if not all(version.get("identical", True) for version in report["versions"]):
        say("* returns with every sample and tag, but not byte for byte")


def run(arguments: argparse.Namespace) -> int:
    manifest = layout.require_manifest(arguments.archive)
    if unknown := [path for path in arguments.paths if path not in manifest.history]:
        raise FileNotFoundError(f"the archive has no {unknown[0]}")
    tree, wanted = manifest.tree(), set(arguments.paths or [ROOT])
    report = {
        "runs": [{"run": run, "began": began} for run, began in manifest.runs.items()],
        "versions": [
            entry.to_record() | {"current": tree.get(entry.path) is entry}
            for entry in _versions(manifest)
            if is_below(entry.path, wanted)
        ],
    }
    (print_json if arguments.json else _print_report)(report)
    for damage in manifest.damage:
        complain(f"the manifest's {damage}")
    return FAILED if manifest.damage else OK
