"""A compressed stream in a source: its content for the locator, and its steps for the recipe."""

import tempfile
import threading
import weakref
from collections.abc import Callable, Iterable, Iterator
from typing import IO, cast

from pil_lossless.aliases import Buffer
from pil_lossless.sources.steps import Begin, End, Run, Step
from pil_lossless.sources.streams.base import Coded, ParsingCoder, StreamError, Window
from pil_lossless.sources.streams.schemes import Coders, coder_class

_HELD_BYTES = 1 << 24
_MOST_PASSES = 8


def in_stream(begin: Begin, windows: Iterable[Window], content: Iterable[Step]) -> Iterator[Step]:
    """The steps of a stream, with each window before the steps that make its content."""
    yield begin
    windows, uncovered, depth = iter(windows), 0, 0
    for step in content:
        if isinstance(step, Window):
            uncovered += step.coded_length if step.level == depth - 1 else 0
        elif isinstance(step, bytes | Run) and not depth:
            uncovered += step.size + len(step.filters) if isinstance(step, Run) else len(step)
        while uncovered > 0:
            if (window := next(windows, None)) is None:
                raise StreamError("the compressed data holds too little")
            uncovered -= window.length
            yield window._replace(level=depth)
        yield step
        depth += isinstance(step, Begin) - isinstance(step, End)
    yield from windows
    yield End()


class FoundStream:
    """Gives any part of the content. Raises StreamError at once unless the stream is regular.

    Small content is held. Large content is expanded again from its start whenever a read goes
    back, and goes to a temporary file if that happens often.
    """

    def __init__(
        self, begin: Begin, coded: Callable[[], Iterable[Buffer]], most_bytes: int | None = None
    ) -> None:
        """Each call of `coded` gives the stream from its start. Other bytes may follow it."""
        self.begin, self._coded = begin, coded
        self._lock = threading.Lock()
        self._passes = self.size = 0
        self._spool: IO[bytes] | None = None
        stream, held = Coded(coded()), []
        for piece in self._expand(stream):
            self.size += len(piece)
            if most_bytes is not None and self.size > most_bytes:
                raise StreamError(f"the compressed data holds more than {most_bytes:,} bytes")
            held.append(piece)
            if self.size > _HELD_BYTES:
                held.clear()
        self.coded_length = stream.position
        # The content from `_start` on: first what is held, and then what is still to be expanded.
        self._held: bytes | bytearray = b"".join(held)
        self._start = self.size - len(self._held)
        self._rest: Iterator[Buffer] = iter(())

    def _expand(self, stream: Coded) -> Iterator[Buffer]:
        self._passes += 1
        coder = coder_class(self.begin.scheme)(self.begin.options)
        return cast(ParsingCoder, coder).expand(stream)

    def read(self, offset: int, length: int) -> bytes:
        """Fewer bytes where the content ends early."""
        end = min(offset + length, self.size)
        if end <= offset:
            return b""
        with self._lock:
            if offset < self._start and not self._spool:
                self._start_again()
            if self._spool:
                self._spool.seek(offset)
                return self._spool.read(end - offset)
            while self._start + len(self._held) < end:
                self._advance(offset)
            return bytes(memoryview(self._held)[offset - self._start : end - self._start])

    def _start_again(self) -> None:
        self._start, self._held, self._rest = 0, bytearray(), self._expand(Coded(self._coded()))
        if self._passes > _MOST_PASSES:
            self._spool = tempfile.TemporaryFile()  # noqa: SIM115
            weakref.finalize(self, self._spool.close)
            self._spool.writelines(self._rest)

    def _advance(self, wanted: int) -> None:
        """Keeps some content before `wanted`, since readers of headers often step back a little."""
        if (piece := next(self._rest, None)) is None:
            raise StreamError("the compressed data changed while it was read")
        assert isinstance(self._held, bytearray)
        self._held += piece
        spare = min(wanted - self._start, len(self._held) - _HELD_BYTES // 2)
        if spare > 0:
            del self._held[:spare]
            self._start += spare

    def steps(self, coders: Coders, content: Iterable[Step]) -> Iterator[Step]:
        """`content` makes all `size` bytes. The streams of one pass share their `coders`."""
        coder = cast(ParsingCoder, coders.next(*self.begin))
        yield from in_stream(self.begin, coder.analyse(Coded(self._coded())), content)
