"""What every locator gives: a source split into frames and a remainder."""

import hashlib
import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from pil_lossless.aliases import Array, DType
from pil_lossless.container.format.axes import Stack
from pil_lossless.container.format.frame import SAMPLE_TYPES, Frame
from pil_lossless.sources.remainder import KeptSource, pack_remainder
from pil_lossless.sources.source_file import SourceError, SourceFile, as_source_error
from pil_lossless.sources.steps import Step

#: A larger frame is read in bands, when they are asked for.
EAGER_BYTES = 1 << 24


class Located(ABC):
    format: str
    is_gzipped = False
    #: The remainder holds all the samples once more, as they were coded, so the file will grow.
    is_kept_whole = False
    stack: Stack | None = None

    def __init__(self, file: SourceFile) -> None:
        self.file = file
        self.notes: list[str] = []
        self._first_metadata: dict[Any, Any] | None = None

    @abstractmethod
    def read_frames(self) -> Iterator[Frame]: ...

    @abstractmethod
    def steps(self) -> Iterator[Step]:
        """All of the file, in order."""

    def close(self) -> None:  # noqa: B027
        """For a locator that keeps something open."""

    def frames(self) -> Iterator[Frame]:
        """Can be called again. A large frame's samples are `LazyRows`."""
        with as_source_error(self.format):
            for frame in self.read_frames():
                if self._first_metadata is None:
                    self._first_metadata = dict(frame.metadata)
                yield frame

    def remainder(self) -> Iterator[bytes]:
        """The pieces for `write_file`. They belong to the frames as given, `info` included."""
        if self._first_metadata is None:
            next(self.frames())
        with as_source_error(self.format):
            sha256 = hashlib.sha256()
            for piece in self.file.literals(0, self.file.size):
                sha256.update(piece)
            kept = KeptSource(self.format, self.file.size, sha256.hexdigest(), self.is_gzipped)
            yield from pack_remainder(kept, self.steps(), self._first_metadata or {})

    def rows(self, shape: tuple[int, ...], dtype: DType, read: Callable[[int, int], Array]) -> Any:
        """A frame's samples, given a function that reads those from `top` to `bottom`."""
        rows = LazyRows(self.format, shape, dtype, read)
        return rows if rows.nbytes > EAGER_BYTES else rows[:]


class LazyRows:
    """A frame that is read a band at a time: `rows[top:bottom]`."""

    def __init__(
        self, format: str, shape: tuple[int, ...], dtype: DType, read: Callable[[int, int], Array]
    ) -> None:
        self.shape, self.dtype, self.ndim = shape, dtype, len(shape)
        self.nbytes = math.prod(shape) * dtype.itemsize
        self._format, self._read = format, read

    def __len__(self) -> int:
        return self.shape[0]

    def __getitem__(self, rows: slice) -> Array:
        top, bottom, step = rows.indices(len(self))
        if step != 1 or top >= bottom:
            raise IndexError(f"expected one or more rows in order, not {rows}")
        with as_source_error(self._format):
            samples = np.ascontiguousarray(self._read(top, bottom), self.dtype)
            return samples.reshape(bottom - top, *self.shape[1:])

    def __array__(self, dtype: Any = None, copy: Any = None) -> Array:
        return np.asarray(self[:], dtype)


def frame_shape(height: int, width: int, channels: int) -> tuple[int, ...]:
    return (height, width, channels) if channels > 1 else (height, width)


def real_type(dtype: DType) -> tuple[DType, int]:
    """The type in which frames hold such samples, and how many make one: 2 if it is complex."""
    parts = 2 if dtype.kind == "c" else 1
    real = np.dtype(f"{dtype.str[0]}f{dtype.itemsize // 2}") if parts == 2 else dtype
    if real.name not in SAMPLE_TYPES:
        raise SourceError(
            f"cannot store samples of {dtype}; the types are {', '.join(SAMPLE_TYPES)}"
        )
    return real, parts


def stack_of(axes: str, sides: tuple[int, ...], frame: tuple[int, ...]) -> Stack | None:
    """The stack of frames that count through these axes; None for one frame or too many axes.

    An axis that is not one of "tcz" gets a letter that is free.
    """
    kept = [(axis, side) for axis, side in zip(axes, sides, strict=True) if side > 1]
    tail = "yxc"[: len(frame)]
    free = [letter for letter in "ztc" if letter not in tail]
    if not 0 < len(kept) <= len(free):
        return None
    letters = [""] * len(kept)
    for number, (axis, _) in enumerate(kept):
        if axis in free:
            letters[number] = free.pop(free.index(axis))
    for number in reversed(range(len(kept))):
        letters[number] = letters[number] or free.pop(0)
    return Stack("".join(letters) + tail, (*(side for _, side in kept), *frame))
