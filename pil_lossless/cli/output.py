"""All that the commands print. Names and text from files pass through `visible` first."""

import json
import sys
import unicodedata
from collections.abc import Iterable, Iterator, Sequence
from typing import Any, TypeVar

Item = TypeVar("Item")

OK, FAILED, USAGE = 0, 1, 2
_UNLIMITED_WIDTH = 10_000
_MOST_LISTED = 10
_HIDDEN_CATEGORIES = ("Cc", "Cf", "Cs", "Zl", "Zp")


def visible(value: Any) -> str:
    """Spells out the characters that a terminal would obey or hide, or that it cannot show."""
    text = "".join(
        ascii(character)[1:-1]
        if unicodedata.category(character) in _HIDDEN_CATEGORIES
        else character
        for character in str(value)
    )
    encoding = getattr(sys.stdout, "encoding", None) or "utf-8"
    return text.encode(encoding, "backslashreplace").decode(encoding)


def say(message: str) -> None:
    print(visible(message))


def complain(message: str) -> None:
    print(f"lpx: {visible(message)}", file=sys.stderr)


def warn(message: str) -> None:
    complain(f"warning: {message}")


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'s' * (number != 1)}"


def say_list(heading: str, items: Sequence[str]) -> None:
    """Nothing if there are none, and only the first few of many."""
    if not items:
        return
    say(f"{heading}:")
    for item in items[:_MOST_LISTED]:
        say(f"  {item}")
    if len(items) > _MOST_LISTED:
        say(f"  and {len(items) - _MOST_LISTED:,} more; --json lists them all")


def print_json(report: Any) -> None:
    print(json.dumps(report, indent=2, allow_nan=False))


def print_table(
    headings: Sequence[str], rows: Iterable[Sequence[Any]], *, text_columns: int = 1
) -> None:
    """The first `text_columns` are aligned left, and the others, being numbers, right."""
    from rich.console import Console
    from rich.table import Table
    from rich.text import Text

    table = Table(box=None, pad_edge=False)
    for number, heading in enumerate(headings):
        table.add_column(
            heading, justify="left" if number < text_columns else "right", overflow="fold"
        )
    for row in rows:
        table.add_row(*(Text(visible(cell)) for cell in row))
    if sys.stdout.isatty():
        Console().print(table)
        return
    console = Console(width=_UNLIMITED_WIDTH, color_system=None)
    with console.capture() as captured:
        console.print(table)
    print("\n".join(line.rstrip() for line in captured.get().splitlines()))


def with_progress(items: Iterable[Item], total: int, description: str) -> Iterator[Item]:
    """Shows a bar while the items are used, if a person is watching."""
    if not sys.stderr.isatty():
        yield from items
        return
    from rich.console import Console
    from rich.progress import MofNCompleteColumn, Progress

    columns = *Progress.get_default_columns(), MofNCompleteColumn()
    with Progress(
        *columns, console=Console(stderr=True), transient=True, redirect_stdout=False
    ) as bar:
        yield from bar.track(items, total, description=description)
