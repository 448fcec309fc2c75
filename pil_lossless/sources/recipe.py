"""A recipe's steps as bytes, in both directions (formats/source.md, "The recipe")."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from enum import IntEnum
from typing import Generic, TypeVar

from pil_lossless.container.format.chunks import UPGRADE_ADVICE
from pil_lossless.container.format.limits import check_limit
from pil_lossless.errors import LpxError
from pil_lossless.sources import steps
from pil_lossless.sources.filters import FILTER_COUNT
from pil_lossless.sources.layout import Flag, Layout, Predictor
from pil_lossless.sources.steps import Begin, Box, End, Run, Step
from pil_lossless.sources.streams.base import MAX_WINDOW_BYTES, Window
from pil_lossless.sources.streams.schemes import MAX_OPTIONS, Scheme
from pil_lossless.wire import MAX_VARINT_BYTES, Reader, signed_varint, sized, varint

MAX_DEPTH = 4  # of streams within streams
MAX_INDEX = 2**31
_HAS_CORRECTION, _HAS_FILTERS, _CONTINUES = 1, 2, 4

StreamStep = TypeVar("StreamStep")


class Code(IntEnum):
    STOP = 0
    LITERAL = 1
    LAYOUT = 2
    RUN = 3
    BEGIN = 4
    END = 5
    WINDOW = 6


class RecipeWriter:
    """The starts of runs are stored as differences, which repeat and so compress."""

    def __init__(self) -> None:
        self._layout: Layout | None = None
        self._starts = [0, 0, 0, 0]

    def pack(self, step: Step) -> bytes:
        if isinstance(step, Run):
            return self._pack_layout(step.layout) + self._pack_run(step)
        if isinstance(step, Begin):
            return varint(Code.BEGIN, step.scheme, len(step.options), *step.options)
        if isinstance(step, Window):
            return varint(Code.WINDOW, step.level, step.length) + sized(step.corrections)
        if isinstance(step, End):
            return varint(Code.END)
        return varint(Code.LITERAL) + sized(step) if step else b""

    def _pack_layout(self, layout: Layout) -> bytes:
        if layout == self._layout:
            return b""
        self._layout = layout
        *numbers, masks = vars(layout).values()
        return varint(Code.LAYOUT, *numbers, len(masks), *masks)

    def _pack_run(self, run: Run) -> bytes:
        parts = _HAS_CORRECTION * bool(run.correction) + _HAS_FILTERS * bool(run.filters)
        packed = varint(Code.RUN, parts + _CONTINUES * run.continues)
        for axis, start in zip(run.box, self._starts, strict=True):
            packed += signed_varint(axis.start - start, axis.step) + varint(len(axis))
        self._starts = [axis.start for axis in run.box]
        return packed + sized(run.unchanged) + run.filters + run.correction


class _Pulling(Reader):
    """Reads from a stream whose length is not known."""

    def __init__(self, pull: Callable[[int], bytes]) -> None:
        super().__init__(b"", "the remainder")
        self._pull = pull

    def _want(self, count: int) -> None:
        if count > self.remaining:
            more = self._pull(max(count - self.remaining, 1 << 16))
            self._data, self.position = bytes(self._data[self.position :]) + more, 0

    def view(self, count: int) -> memoryview:
        self._want(count)
        return super().view(count)

    def varints(self, count: int) -> list[int]:
        self._want(count * MAX_VARINT_BYTES)
        return super().varints(count)

    def expect_end(self) -> None:
        self._want(1)
        super().expect_end()


class RecipeReader(ABC, Generic[StreamStep]):
    """Checks all that can be checked without the frames. `spend` counts the steps.

    The versions of the recipe differ only in the steps of their streams.
    """

    def __init__(self, pull: Callable[[int], bytes], spend: Callable[[int], None]) -> None:
        self.reader = _Pulling(pull)
        self.spend = spend
        self._layout: Layout | None = None
        self._starts = [0, 0, 0, 0]

    @abstractmethod
    def read_stream_step(self, code: int) -> StreamStep: ...

    def __iter__(self) -> Iterator[bytes | Run | StreamStep]:
        reader = self.reader
        while code := reader.ranged("a step's code", 0, Code.WINDOW):
            self.spend(1)
            if code == Code.LITERAL:
                length = reader.varint()
                for start in range(0, length, steps.STEP_BYTES):
                    yield reader.take(min(steps.STEP_BYTES, length - start))
            elif code == Code.LAYOUT:
                self._layout = self._read_layout()
            elif code == Code.RUN:
                yield self._read_run()
            else:
                yield self.read_stream_step(code)

    def read_options(self) -> tuple[int, ...]:
        count = self.reader.ranged("the number of options", 0, MAX_OPTIONS)
        return tuple(self.reader.ranged("an option", 0, MAX_INDEX - 1) for _ in range(count))

    def _read_layout(self) -> Layout:
        ranged = self.reader.ranged
        bits = ranged("a word's bits", 1, 64)
        layout = Layout(
            bits,
            Flag(ranged("a layout's flags", 0, sum(Flag))),
            ranged("the used bits", 0, bits),
            ranged("the alignment", 1, 256),
            ranged("the extra rows", 0, MAX_INDEX),
            ranged("the extra columns", 0, MAX_INDEX),
            Predictor(ranged("the predictor", 0, max(Predictor))),
            tuple(ranged("a mask", 1, 2**bits - 1) for _ in range(ranged("the masks", 0, 4))),
        )
        fields = [mask // (mask & -mask) for mask in layout.masks]
        if any(field > 255 or field & field + 1 for field in fields):
            raise self.reader.error("a mask is not 1 to 8 bits in a row")
        if layout.predictor == Predictor.BYTE_PLANES and bits % 8:
            raise self.reader.error("words that are not whole bytes have no byte planes")
        return layout

    def _read_axis(self, number: int) -> range:
        self._starts[number] = start = self._starts[number] + self.reader.signed_varint()
        step, count = self.reader.signed_varint(), self.reader.ranged("a count", 1, MAX_INDEX)
        ends = start, start + step * (count - 1)
        if not 0 < abs(step) < MAX_INDEX or min(ends) < 0 or max(ends) >= MAX_INDEX:
            raise self.reader.error("a run lies outside the frames")
        return range(start, start + step * count, step)

    def _read_run(self) -> Run:
        reader, layout = self.reader, self._layout
        if layout is None:
            raise reader.error("a run has no layout")
        parts = reader.ranged("a run's parts", 0, 7)
        box = Box(*map(self._read_axis, range(4)))
        frames, rows, _, channels = box.shape
        size = layout.size(box.shape)
        check_limit("bytes in a run of samples", size, steps.MAX_RUN_BYTES)
        unchanged = reader.take(reader.ranged("a pixel's bytes", 0, 8 * channels))
        filters = b""
        if parts & _HAS_FILTERS:
            pixel_bytes = pixel_size(layout, channels)
            if size % (frames * rows * pixel_bytes):
                raise reader.error("filtered lines are not whole pixels")
            filters = reader.take(frames * rows)
            if max(filters) >= FILTER_COUNT:
                raise reader.error("a filter is unknown")
        correction = reader.take(size) if parts & _HAS_CORRECTION else b""
        run = Run(box, layout, unchanged, correction, filters, bool(parts & _CONTINUES))
        if run.needs_correction and not correction:
            raise reader.error("a run is mostly padding")
        if layout.flags & Flag.SWAPPED_PAIRS and size % 2:
            raise reader.error("an odd number of bytes cannot be swapped in pairs")
        if layout.masks and len(layout.masks) != channels:
            raise reader.error("a run's channels do not match its masks")
        return run


class Recipe(RecipeReader[Begin | Window | End]):
    def read_stream_step(self, code: int) -> Begin | Window | End:
        reader = self.reader
        if code == Code.END:
            return End()
        if code == Code.WINDOW:
            level = reader.ranged("a window's level", 0, MAX_DEPTH - 1)
            length = reader.ranged("a window's length", 0, MAX_WINDOW_BYTES)
            corrections = reader.take(reader.ranged("its corrections", 0, MAX_WINDOW_BYTES))
            return Window(length, corrections, level=level)
        if (scheme := reader.varint()) > max(Scheme):
            raise LpxError(f"the source's compression {scheme} is unknown; {UPGRADE_ADVICE}")
        return Begin(Scheme(scheme), self.read_options())


def pixel_size(layout: Layout, channels: int) -> int:
    """The distance in bytes at which PNG's filters find the pixel to the left."""
    return max(1, layout.bits * (1 if layout.masks else channels) // 8)
