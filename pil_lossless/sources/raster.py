"""Plain samples whose rows and frames follow each other, as most formats have them."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property, partial
from itertools import product

import numpy as np

from pil_lossless.aliases import Array, DType
from pil_lossless.container.format.frame import Frame
from pil_lossless.sources.layout import Layout
from pil_lossless.sources.located import Located, frame_shape
from pil_lossless.sources.look import Look
from pil_lossless.sources.source_file import SourceError, SourceFile, Span
from pil_lossless.sources.steps import STEP_BYTES, Box, Run, Step, fitted, one, pieces


@dataclass(frozen=True)
class Raster:
    file: SourceFile
    offset: int
    shape: tuple[int, int, int, int]  # frames, height, width, channels
    dtype: DType  # of the frames
    layout: Layout
    is_planar: bool = False  # each frame has one channel after the other
    is_bottom_up: bool = False
    #: Changes the stored values into those of the frames.
    tidy: Callable[[Array], Array] | None = None

    def __post_init__(self) -> None:
        if min(self.shape) < 1:
            raise SourceError(f"an image of the shape {self.shape} holds no samples")
        self.file.check_holds(self.offset, self.end - self.offset)

    @cached_property
    def _planes(self) -> list[range]:
        channels = range(self.shape[3])
        return list(map(one, channels)) if self.is_planar else [channels]

    @cached_property
    def _line_bytes(self) -> int:
        return self.layout.size((1, 1, self.shape[2], 1 if self.is_planar else self.shape[3]))

    @cached_property
    def end(self) -> int:
        frames, height, width, channels = self.shape
        in_planes = frames * channels, height, width, 1
        return self.offset + self.layout.size(in_planes if self.is_planar else self.shape)

    def _read(self, frame: int, plane: int, lines: range) -> bytes:
        _, height, _, channels = self.shape
        first = (frame * (channels if self.is_planar else 1) + plane) * height + lines.start
        return self.file.read(self.offset + first * self._line_bytes, len(lines) * self._line_bytes)

    def unpack(self, data: bytes, shape: tuple[int, ...]) -> Array:
        samples = self.layout.unpack(data, shape, self.dtype)
        return self.tidy(samples) if self.tidy else samples

    def read_rows(self, frame: int, top: int, bottom: int) -> Array:
        _, height, width, channels = self.shape
        lines = range(height - bottom, height - top) if self.is_bottom_up else range(top, bottom)
        rows = np.empty((len(lines), width, channels), self.dtype)
        for plane, own in enumerate(self._planes):
            for part in pieces(lines, self._line_bytes):
                samples = self.unpack(
                    self._read(frame, plane, part), (1, len(part), width, len(own))
                )
                start = part.start - lines.start
                rows[start : start + len(part), :, own.start : own.stop] = samples[0]
        return rows[::-1] if self.is_bottom_up else rows

    def _boxes(self, first_frame: int) -> Iterator[Box]:
        """In the order of the file. Small frames share a box, since each box takes a fixed time."""
        count, height, width, _ = self.shape
        rows, planes = range(height)[:: -1 if self.is_bottom_up else 1], self._planes
        frames = range(first_frame, first_frame + count)
        frame_bytes = STEP_BYTES if len(planes) > 1 else height * self._line_bytes
        parts = pieces(frames, frame_bytes), planes, pieces(rows, self._line_bytes)
        for own_frames, channels, own_rows in product(*parts):
            yield Box(own_frames, own_rows, range(width), channels)

    def runs(self, first_frame: int) -> Iterator[Run]:
        is_lossless, offset = not self.tidy and self.layout.is_lossless(self.dtype), self.offset
        for box in self._boxes(first_frame):
            if is_lossless:
                yield Run(box, self.layout)
            else:
                data = self.file.read(offset, self.layout.size(box.shape))
                offset += len(data)
                yield fitted(box, self.layout, data, self.unpack(data, box.shape))


class PlainSource(Located):
    """A file that is rasters, in order, with other bytes between them."""

    def __init__(self, file: SourceFile) -> None:
        super().__init__(file)
        self._images: list[tuple[Callable[[], Iterable[Array]], tuple[int, ...], Look]] = []
        self._rasters: list[tuple[Raster, int]] = []  # each with its first frame
        self.frame_count = 0

    def add(self, raster: Raster, look: Look, shape: tuple[int, ...] | None = None) -> None:
        """`shape` is that of a frame, if it is not the usual one."""

        def read() -> Iterator[Array]:
            for number in range(raster.shape[0]):
                own = partial(raster.read_rows, number)
                yield self.rows(shape or frame_shape(*raster.shape[1:]), raster.dtype, own)

        self._rasters.append((raster, self.frame_count))
        self.add_coded(raster.shape, raster.dtype, read, look)

    def add_coded(
        self, shape: tuple[int, ...], dtype: DType, read: Callable[[], Iterable[Array]], look: Look
    ) -> None:
        """Frames whose bytes stay in the remainder, since no layout describes them."""
        self.file.claim(shape, dtype)
        self._images.append((read, shape, look))
        self.frame_count += shape[0]
        self.is_kept_whole = not self._rasters

    def read_frames(self) -> Iterator[Frame]:
        for read, (frames, *shape), look in self._images:
            for _, samples in zip(range(frames), read(), strict=True):
                if [*samples.shape, 1][:3] != shape:
                    raise SourceError(f"a frame has the shape {samples.shape}, not its header's")
                yield look.frame(samples)

    def spans(self) -> Iterator[Span]:
        return ((raster.offset, raster.end, raster.runs(first)) for raster, first in self._rasters)

    def steps(self) -> Iterator[Step]:
        return self.file.around(self.spans())
