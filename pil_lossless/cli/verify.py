"""Decode .lpx files in full, and name any damaged tiles.

Every stored byte is checked against its checksum, and every decoded tile against the hash of the
samples that were saved.
"""

import argparse
from pathlib import Path
from typing import Any

from pil_lossless.arrays import open_source
from pil_lossless.cli.arguments import add_json, find_lpx_files
from pil_lossless.cli.output import FAILED, OK, print_json, say, with_progress
from pil_lossless.container.decoding import DamagedTile, find_damage
from pil_lossless.container.reader import LpxFile
from pil_lossless.errors import LpxError, describe


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("files", metavar="FILE", nargs="+", type=Path, help="or a folder")
    add_json(parser)


def _check_frames(file: LpxFile, errors: list[str], tiles: list[DamagedTile]) -> None:
    for number in range(file.frame_count):
        try:
            frame = file.frame(number)
            errors += frame.problems
            tiles += find_damage(file, frame)
        except LpxError as error:
            errors.append(str(error))
    file.check_length(exactly=True)


def _verify(path: Path) -> dict[str, Any]:
    errors: list[str] = []
    tiles: list[DamagedTile] = []
    try:
        with open_source(path) as source:
            _check_frames(LpxFile(source, salvage=True), errors, tiles)
    except OSError as error:
        errors.append(describe(error))
    return {
        "file": str(path),
        "ok": not (errors or tiles),
        "errors": errors,
        "damaged_tiles": [tile._asdict() for tile in tiles],
    }


def run(arguments: argparse.Namespace) -> int:
    files = find_lpx_files(arguments.files)
    reports = [_verify(path) for path in with_progress(files, len(files), "verifying")]
    if arguments.json:
        print_json(reports)
    else:
        for report in reports:
            tiles = [DamagedTile(**tile) for tile in report["damaged_tiles"]]
            for line in [*report["errors"], *tiles] or ["ok"]:
                say(f"{report['file']}: {line}")
    return OK if all(report["ok"] for report in reports) else FAILED
