"""What MRC, NRRD and MetaImage have in common: a header, and then one array in C order."""

import math
from collections.abc import Callable, Iterable, Iterator
from copy import copy
from dataclasses import dataclass
from itertools import takewhile
from typing import IO

import numpy as np

from pil_lossless.aliases import Array, DType
from pil_lossless.container.format.axes import Stack
from pil_lossless.container.format.limits import check_limit
from pil_lossless.sources.found_stream import FoundStream
from pil_lossless.sources.layout import Layout
from pil_lossless.sources.located import Located, stack_of
from pil_lossless.sources.look import Look
from pil_lossless.sources.raster import PlainSource, Raster
from pil_lossless.sources.source_file import SourceError, SourceFile
from pil_lossless.sources.steps import Begin, Step
from pil_lossless.sources.streams.schemes import Coders, Scheme

#: As a number of bytes to skip, this says that the samples are the last bytes.
AT_THE_END = -1
#: The most bytes of a header in text, and of what a compressed stream holds beside the samples.
MOST_HEADER_BYTES = 1 << 24
_LONGEST_NUMBER = 1 << 10
_TOO_FEW = "the file is cut short: it holds too few samples"


class Fields(dict[str, str]):
    """Those of a header in text."""

    def __missing__(self, name: str) -> str:
        raise SourceError(f"the header lacks the field {name!r}")


def header_lines(file: IO[bytes]) -> Iterator[str]:
    """Stripped. After each, `file` is at the start of the next."""
    while line := file.readline(MOST_HEADER_BYTES + 1):
        check_limit("bytes in a header", file.tell(), MOST_HEADER_BYTES)
        yield line.decode("latin-1").strip()


def detached(format: str) -> SourceError:
    return SourceError(
        f"this {format} header has its samples in another file, and only attached data is read"
    )


def spacing_info(sides: Iterable[float]) -> dict[str, tuple[float, ...]]:
    """From x outwards, as far as the sides are known."""
    known = tuple(takewhile(lambda side: 0 < side < math.inf, sides))
    return {"spacing": known} if len(known) >= 2 else {}


def _words(file: SourceFile, offset: int) -> Iterator[bytes]:
    """Raises if one is asked for after the last."""
    rest = b""
    for piece in file.literals(offset, file.size):
        # The mark tells whether the piece ends within a word.
        *words, last = (rest + piece + b"|").replace(b",", b" ").split()
        yield from words
        if len(rest := last[:-1]) > _LONGEST_NUMBER:
            raise SourceError("the samples are not numbers in text")
    yield from rest.split()
    raise SourceError(_TOO_FEW)


class _Compressed(PlainSource):
    """Its raster lies in the content of a stream."""

    def __init__(self, file: SourceFile, offset: int, stream: FoundStream) -> None:
        super().__init__(file)
        self._offset, self._stream, self.content = offset, stream, file.inside(stream)

    def steps(self) -> Iterator[Step]:
        steps = self._stream.steps(Coders(), self.content.around(self.spans()))
        return self.file.around([(self._offset, self._offset + self._stream.coded_length, steps)])


@dataclass(frozen=True)
class Voxels:
    """The array that a header describes. Each method locates it in one kind of storage."""

    format: str
    file: SourceFile
    #: The axes that count the frames, slowest first. "q" is one with no fixed meaning.
    axes: str
    counts: tuple[int, ...]
    frame_shape: tuple[int, ...]
    dtype: DType
    look: Look

    def __post_init__(self) -> None:
        sides = *self.counts, *self.frame_shape
        if len(self.frame_shape) < 2 or min(sides) < 1:
            raise SourceError(f"an array of shape {sides} is no image")

    @property
    def _shape(self) -> tuple[int, int, int, int]:
        height, width, channels = (*self.frame_shape, 1)[:3]
        return math.prod(self.counts), height, width, channels

    @property
    def size(self) -> int:
        return math.prod(self._shape) * self.dtype.itemsize

    def _stack(self) -> Stack | None:
        """Axes of length 1 stay, as in the field's libraries, if there are letters for them."""
        if named := stack_of(self.axes, (2,) * len(self.axes), self.frame_shape):
            return Stack(named.axes, (*self.counts, *self.frame_shape))
        return stack_of(self.axes, self.counts, self.frame_shape)

    def _described(self, located: Located) -> Located:
        located.format, located.stack = self.format, self._stack()
        return located

    def start(self, offset: int, skip: int, end: int) -> int:
        """Of the samples, among the bytes from `offset` to `end`."""
        if skip < AT_THE_END:
            raise SourceError(f"cannot skip {skip} bytes")
        return max(end - self.size, offset) if skip == AT_THE_END else offset + skip

    def _with_raster(
        self, located: PlainSource, content: SourceFile, offset: int, skip: int
    ) -> Located:
        start = self.start(offset, skip, content.size)
        raster = Raster(content, start, self._shape, self.dtype, Layout.of(self.dtype))
        located.add(raster, self.look, self.frame_shape)
        return self._described(located)

    def raw(self, offset: int, skip: int = 0) -> Located:
        return self._with_raster(PlainSource(self.file), self.file, offset, skip)

    def compressed(self, offset: int, scheme: Scheme, skip: int = 0) -> Located:
        """`skip` counts bytes of the content."""
        file = self.file
        copy(file).claim(self._shape, self.dtype)  # before the work of expanding
        stream = FoundStream(
            Begin(scheme), lambda: file.literals(offset, file.size), self.size + MOST_HEADER_BYTES
        )
        located = _Compressed(file, offset, stream)
        return self._with_raster(located, located.content, 0, skip)

    def coded(self, read: Callable[[], Iterable[Array]]) -> Located:
        """`read` gives each frame's samples, in any shape."""
        located = PlainSource(self.file)

        def frames() -> Iterator[Array]:
            return (samples.reshape(self.frame_shape) for samples in read())

        located.add_coded(self._shape, self.dtype, frames, self.look)
        return self._described(located)

    def decoded(self, open_samples: Callable[[], IO[bytes]]) -> Located:
        """For a coding that cannot be rebuilt. `open_samples` undoes it."""

        def read() -> Iterator[Array]:
            frames = self._shape[0]
            with open_samples() as samples:
                for _ in range(frames):
                    if len(data := samples.read(self.size // frames)) < self.size // frames:
                        raise SourceError(_TOO_FEW)
                    yield np.frombuffer(data, self.dtype)

        return self.coded(read)

    def text(self, offset: int) -> Located:
        self.file.check_holds(offset, math.prod(self._shape))

        def read() -> Iterator[Array]:
            numbers = map(float if self.dtype.kind == "f" else int, _words(self.file, offset))
            for _ in range(self._shape[0]):
                yield np.fromiter(numbers, self.dtype, math.prod(self.frame_shape))

        return self.coded(read)
