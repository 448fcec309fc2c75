"""Settings of a whole process: Pillow's pixel limit, and where warnings go.

A job never changes them, as it may share a Dask worker with other people's tasks. Only the `lpx`
command and the workers that it starts do, through `own_process`.
"""

import logging
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext

from PIL import Image

from pil_lossless.errors import one_line

_show: Callable[[str], None] | None = None  # None unless the process is our own


@contextmanager
def _showing_with(show: Callable[[str], None]) -> Iterator[None]:
    global _show
    before, _show = _show, show
    try:
        yield
    finally:
        _show = before


@contextmanager
def collecting_notes() -> Iterator[list[str]]:
    """A list for one job's warnings.

    A process of our own runs one job at a time, so what libraries say there, on any thread, is
    about this job and joins the list.
    """
    notes: list[str] = []

    def note(message: str) -> None:
        if message not in notes:
            notes.append(message)

    with _showing_with(note) if _show else nullcontext():
        yield notes


def _show_warning(message: object, *_: object, **__: object) -> None:
    if _show:
        _show(one_line(message))


def _show_record(logger: logging.Logger, record: logging.LogRecord) -> None:
    if record.levelno >= logging.WARNING:
        _show_warning(record.getMessage())


@contextmanager
def own_process(max_pixels: int | None, show: Callable[[str], None]) -> Iterator[None]:
    """Sets the pixel limit, and gives what is warned of or logged outside any job to `show`."""
    limit, call_handlers = Image.MAX_IMAGE_PIXELS, logging.Logger.callHandlers
    Image.MAX_IMAGE_PIXELS = max_pixels
    # One more handler would not do: nibabel and astropy add their own, which print, on import.
    logging.Logger.callHandlers = _show_record  # type: ignore[method-assign, assignment]
    try:
        with warnings.catch_warnings(), _showing_with(show):
            for category in (UserWarning, RuntimeWarning):
                warnings.simplefilter("always", category)  # for each file, not only the first
            warnings.showwarning = _show_warning
            yield
    finally:
        Image.MAX_IMAGE_PIXELS = limit
        logging.Logger.callHandlers = call_handlers  # type: ignore[method-assign]
