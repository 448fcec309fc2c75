"""What every stream coder is, and how it reads a stream."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator
from typing import NamedTuple, Self

from pil_lossless.aliases import Buffer
from pil_lossless.errors import LpxError

#: Coders cut content into windows of about this size, so that neither side needs much memory.
WINDOW_BYTES = 1 << 21
MAX_WINDOW_BYTES = 1 << 28


class StreamError(ValueError):
    """A source's stream is damaged, or so irregular that its coder could not rebuild it."""


def damaged(problem: str) -> LpxError:
    return LpxError(f"the remainder is damaged: {problem}")


class Window(NamedTuple):
    """The next `length` bytes of a stream's content, and what it takes to code them as before."""

    length: int
    corrections: bytes
    #: The number of bytes that `rebuild` gives for it. A recipe does not store this.
    coded_length: int = 0
    #: 0 if it belongs to the innermost open stream, 1 for the stream around that, and so on.
    level: int = 0


class Coded:
    """A stream's bytes, and whatever follows them, read once from start to end."""

    def __init__(self, pieces: Iterable[Buffer]) -> None:
        self._pieces = iter(pieces)
        self._ahead = memoryview(b"")
        self.position = 0

    def peek(self, count: int) -> memoryview:
        """The next bytes; fewer only at the end."""
        if len(self._ahead) < count:
            parts: list[Buffer] = [self._ahead]
            size = len(self._ahead)
            for piece in self._pieces:
                parts.append(piece)
                if (size := size + len(piece)) >= count:
                    break
            if len(parts) > 1:
                self._ahead = memoryview(b"".join(parts))
        return self._ahead[:count]

    def take(self, count: int) -> memoryview:
        if len(data := self.peek(count)) < count:
            raise StreamError("the compressed data is cut short")
        self._ahead = self._ahead[count:]
        self.position += count
        return data


class StreamCoder(ABC):
    """Serves one pass over one stream: to expand it, to analyse it, or to rebuild it.

    Options and corrections come from untrusted files. Anything out of range is `damaged`, and
    time and memory stay in proportion to the bytes that go in and come out.
    """

    def __init__(self, options: tuple[int, ...], previous: Self | None = None) -> None:
        """`previous` coded the scheme's last stream at this depth, in case it learnt from it."""
        self.options = options

    def option(self, number: int, low: int, high: int) -> int:
        """A missing option is 0."""
        value = self.options[number] if number < len(self.options) else 0
        if not low <= value <= high:
            raise damaged(f"a stream's option {number} is {value}, outside {low} to {high}")
        return value

    @abstractmethod
    def rebuild(self, content: Buffer, corrections: bytes) -> Buffer:
        """The stream's next bytes, from its next window."""


class ParsingCoder(StreamCoder):
    """A coder that finds the content and the corrections in the stream alone.

    Both passes leave `coded` at the stream's end.
    """

    @abstractmethod
    def expand(self, coded: Coded) -> Iterator[Buffer]:
        """The content, in pieces. Raises StreamError unless `analyse` can take the stream."""

    @abstractmethod
    def analyse(self, coded: Coded) -> Iterator[Window]:
        """The windows from which `rebuild` gives the stream."""
