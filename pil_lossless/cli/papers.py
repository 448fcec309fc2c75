"""Print our side of the papers' tables, for a folder of their images.

Each table gets a row for every image, and their mean. A colour image is measured by its luma. Sizes
are those of whole files, and their round trips are checked.

examples:
  lpx papers sipi/ -t abbasi
  lpx papers peppers.png house.png -t kabir,daaboul-7
"""

import argparse
from pathlib import Path
from statistics import fmean
from typing import TYPE_CHECKING, Any

from pil_lossless.cli import arguments as shared
from pil_lossless.cli.output import (
    FAILED,
    OK,
    complain,
    print_json,
    print_table,
    say,
    with_progress,
)
from pil_lossless.convert.formats import is_readable
from pil_lossless.convert.reading import read_pixels
from pil_lossless.errors import describe

if TYPE_CHECKING:
    from pil_lossless.analysis.tables import Table


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add(
        "paths",
        metavar="PATH",
        nargs="+",
        type=shared.local_path,
        help="an image, a .npy file or a folder",
    )
    add(
        "-t",
        "--tables",
        metavar="A,B",
        type=lambda text: text.lower().split(","),
        action="extend",
        help="abbasi, daaboul, tran, kabir, nechaeva, or one table, as abbasi-6 (default: all)",
    )
    shared.add_max_pixels(parser)
    shared.add_json(parser)


def _chosen_tables(wanted: list[str] | None) -> dict[str, "Table"]:
    from pil_lossless.analysis.tables import TABLES

    chosen: dict[str, Table] = {}
    for start in wanted or TABLES:
        found = {
            name: table for name, table in TABLES.items() if f"{name}-".startswith(f"{start}-")
        }
        if not found:
            raise shared.UsageError(f"unknown table {start!r}; choose from {', '.join(TABLES)}")
        chosen |= found
    return chosen


def _measure_all(files: list[Path], tables: dict[str, "Table"]) -> dict[str, Any]:
    """A file that fails is in no table, so that all means are of the same images."""
    from pil_lossless.analysis.errors import grey_plane, luma

    measured, failed = [], []
    for path in with_progress(files, len(files), "measuring"):
        try:
            grey = luma(read_pixels(path))
            grey_plane(grey)  # refuses what the papers do not treat
            figures = {
                name: {column: measure(grey) for column, measure in table.columns.items()}
                for name, table in tables.items()
            }
        except Exception as error:
            failed.append({"file": str(path), "error": describe(error)})
        else:
            measured.append((str(path), figures))
    reports = [
        {
            "name": name,
            "title": table.title,
            "rows": [{"file": file, "figures": figures[name]} for file, figures in measured],
            "mean": {c: fmean(figures[name][c] for _, figures in measured) for c in table.columns},
        }
        for name, table in tables.items()
        if measured
    ]
    return {"tables": reports, "failed": failed}


def _print_report(report: dict[str, Any], decimals: int) -> None:
    rows = [(Path(row["file"]).name, row["figures"]) for row in report["rows"]]
    say(f"{report['title']} ({report['name']})")
    print_table(
        ("image", *report["mean"]),
        [
            (name, *(f"{figure:.{decimals}f}" for figure in figures.values()))
            for name, figures in [*rows, ("mean", report["mean"])]
        ],
    )
    say("")


def run(arguments: argparse.Namespace) -> int:
    tables = _chosen_tables(arguments.tables)
    report = _measure_all(shared.find_files(arguments.paths, is_readable), tables)
    if arguments.json:
        print_json(report)
    else:
        for table in report["tables"]:
            _print_report(table, tables[table["name"]].decimals)
    for failure in report["failed"]:
        complain(f"{failure['file']}: {failure['error']}")
    return FAILED if report["failed"] else OK
