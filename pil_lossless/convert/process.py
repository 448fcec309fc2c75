"""Settings of a whole process: Pillow's pixel limit, and where warnings go.

A job never changes them, as it may share a Dask worker with other people's tasks. Only the `lpx`
command and the workers that it starts do, through `own_process`.
"""

import logging
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from PIL import Image

_notes: ContextVar[list[str] | None] = ContextVar("notes", default=None)


@contextmanager
def collecting_notes() -> Iterator[list[str]]:
    """A list for one job's warnings. In a process of our own, those of libraries join them."""
    notes: list[str] = []
    token = _notes.set(notes)
    try:
        yield notes
    finally:
        _notes.reset(token)


class _Listener(logging.Handler):
    def __init__(self, show: Callable[[str], None]) -> None:
        super().__init__(logging.WARNING)
        self._show = show

    def hear(self, message: object, *_: object, **__: object) -> None:
        notes = _notes.get()
        if notes is None:
            self._show(str(message))
        elif str(message) not in notes:
            notes.append(str(message))

    def emit(self, record: logging.LogRecord) -> None:
        self.hear(record.getMessage())


@contextmanager
def own_process(max_pixels: int | None, show: Callable[[str], None]) -> Iterator[None]:
    """Sets the pixel limit, and gives what is warned of or logged outside any job to `show`."""
    before = Image.MAX_IMAGE_PIXELS, logging.lastResort
    listener = _Listener(show)
    Image.MAX_IMAGE_PIXELS, logging.lastResort = max_pixels, listener
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("always", UserWarning)  # for each file, not only the first
            warnings.showwarning = listener.hear
            yield
    finally:
        Image.MAX_IMAGE_PIXELS, logging.lastResort = before
