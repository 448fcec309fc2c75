"""All that the commands print. Names and text from files pass through `visible` first."""

import json
import sys
import unicodedata
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from itertools import islice
from typing import Any, TypeVar

from pil_lossless.convert.workers import Counted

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


def about(file: object, problem: object) -> str:
    """Names the file once, although the error of a failed read names it too."""
    cause = str(problem).removeprefix(f"cannot read {file}: ").removesuffix(f": {file}")
    return f"{file}: {cause}"


def warn_of_files(warnings: Iterable[tuple[str, str]]) -> None:
    """Takes paths with their warnings. Of many files with the same one, the first few are named."""
    counts: Counter[str] = Counter()
    for path, warning in warnings:
        counts[warning] += 1
        if counts[warning] <= _MOST_LISTED:
            warn(f"{path}: {warning}")
    for warning, count in counts.items():
        if count > _MOST_LISTED:
            warn(f"{count - _MOST_LISTED:,} more, which --json lists: {warning}")


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'s' * (number != 1)}"


def say_list(heading: str, items: Counted[Any], most: int = _MOST_LISTED) -> None:
    """Nothing if there are none, and only the first few of many."""
    if not items:
        return
    say(f"{heading}:")
    for item in islice(items, most):
        say(f"  {item}")
    if len(items) > most:
        say(f"  and {len(items) - most:,} more; --json lists them all")


def print_json(report: Any) -> None:
    """The report, or any of its values, may be an iterator: a list that is never held whole."""
    sys.stdout.writelines(_json_pieces(report, "\n"))
    print()


def _json_pieces(value: Any, newline: str) -> Iterator[str]:
    if isinstance(value, Iterator):
        brackets, items = "[]", (("", item) for item in value)
    elif isinstance(value, dict) and any(isinstance(item, Iterator) for item in value.values()):
        brackets, items = "{}", ((f"{json.dumps(key)}: ", item) for key, item in value.items())
    else:
        yield json.dumps(value, indent=2, allow_nan=False).replace("\n", newline)
        return
    yield brackets[0]
    comma = ""
    for label, item in items:
        yield f"{comma}{newline}  {label}"
        yield from _json_pieces(item, f"{newline}  ")
        comma = ","
    yield newline * bool(comma) + brackets[1]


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
