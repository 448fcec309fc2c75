"""Gathers frames into slabs, and decides which are keyframes. No reader depends on how."""

import math
from collections.abc import Iterable, Iterator
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from pil_lossless.aliases import Array, DType
from pil_lossless.container.format import limits
from pil_lossless.container.format.axes import Stack
from pil_lossless.container.format.directory import Coding
from pil_lossless.container.format.frame import Frame, FrameHeader, Palette, check_array, check_form
from pil_lossless.container.format.grid import TILE_ALIGNMENT, TileGrid, plan_grid
from pil_lossless.container.format.metadata import MetadataPacker
from pil_lossless.container.format.references import (
    MOST_CHANNELS,
    can_follow,
    last_frames,
    with_channels,
)
from pil_lossless.container.write.settings import Settings

if TYPE_CHECKING:
    from pil_lossless.container.read.reader import LpxFile

# A slab is large enough to warm a model up, and small enough to hold several in memory.
_SLAB_BYTES = 1 << 24
_SLAB_METADATA_BYTES = 1 << 20
# A lazy frame that is larger is read in bands of rows, and its first band chooses the tiles.
_BAND_BYTES, _MOST_FIRST_ROWS = 1 << 25, 1024
# Where no codec predicts across frames, a slab only spares tiny ones a header and a cold model.
_TALL_SLAB_PIXELS = 1 << 18
_RUN_FRAMES = 32
_LEAST_RUN_SAMPLES, _MOST_RUN_FRAMES = 1 << 19, 1024
# An animation's run ends when as many samples have changed as this many frames have.
_ANIMATION_RUN_CHANGES = 32
_PROBED_SAMPLES = 1 << 12


class PlannedSlab(NamedTuple):
    first_frame: int
    coding: Coding
    header: FrameHeader
    palette: Palette | None
    entries: list[bytes]  # each frame's metadata


class PlannedTile(NamedTuple):
    slab: PlannedSlab
    samples: Array  # (depth, height, width, channels)
    earlier: Array | None
    hash_seed: int


class _Keyframes:
    """Tells for each frame after the first whether it should start a run."""

    def __init__(self, settings: Settings, stack: Stack | None) -> None:
        self._interval, self._stack = settings.keyframes, stack
        # The strongest models take longest to learn, so they get longer runs.
        self._least_samples = _LEAST_RUN_SAMPLES * (4 if settings.codec.effort >= 3 else 1)
        self._sides: list[tuple[int, int]] = []  # of the stack and of a run, the last axis first
        self._frames, self._changes = 0, 0.0  # since the last keyframe

    def is_due(self, number: int, frame: Frame, previous: Frame) -> bool:
        self._frames += 1
        usual = self._least_samples // math.prod(frame.samples.shape)
        usual = min(max(usual, _RUN_FRAMES), _MOST_RUN_FRAMES)
        if self._interval is None and "duration" in frame.metadata:
            # A recording in which little moves would otherwise consist of its keyframes.
            self._changes += _changed_share(frame.samples, previous.samples)
            is_due = self._changes >= _ANIMATION_RUN_CHANGES and self._frames >= usual
        elif self._stack is None:
            is_due = self._frames >= (self._interval or usual)
        else:
            if not self._sides:
                run = self._stack.run_shape(self._interval or usual, even=self._interval is None)
                self._sides = [*zip(self._stack.counts, run, strict=True)][::-1]
            is_due = True
            for count, side in self._sides:
                number, place = divmod(number, count)
                is_due &= place % side == 0
        if is_due:
            self._frames, self._changes = 0, 0
        return is_due


def _are_arrays_of_one_shape(a: Any, b: Any) -> bool:
    return isinstance(a, np.ndarray) and isinstance(b, np.ndarray) and a.shape == b.shape


def _changed_share(samples: Array, before: Array) -> float:
    if not _are_arrays_of_one_shape(samples, before):
        return 1
    step = math.isqrt(samples.size // _PROBED_SAMPLES) | 1
    return float(np.mean(samples[::step, ::step] != before[::step, ::step]))


def _tiles(
    slab: PlannedSlab, numbers: range, samples: Array, earlier: Array | None
) -> list[PlannedTile]:
    """Whole rows of tiles, from samples that start at the top of the first."""
    tiles, grid = [], slab.header.grid
    first_row = grid.box(numbers[0])[1]
    for number in numbers:
        left, top, right, bottom = grid.box(number)
        part = samples[:, top - first_row : bottom - first_row, left:right]
        before = part[:0] if slab.coding.is_sliced else None
        before = before if earlier is None else earlier[:, top:bottom, left:right]
        seed = slab.header.hash_seed(number, slab.first_frame, slab.coding)
        tiles.append(PlannedTile(slab, part, before, seed))
    return tiles


def _rows_of_tiles(slab: PlannedSlab, lazy: Any, held: Array) -> Iterator[list[PlannedTile]]:
    """Reads a frame from top to bottom, each row once. `held` has its first rows."""
    grid = slab.header.grid
    for first in range(0, grid.tile_count, grid.columns):
        _, top, _, bottom = grid.box(first)
        if (start := top + held.shape[1]) < bottom:
            held = held.copy()  # frees the rows above before more are read
            more = np.atleast_3d(lazy[start:bottom])[None]
            held = np.concatenate([held, more], 1, dtype=more.dtype) if held.size else more
            del more
        yield _tiles(slab, range(first, first + grid.columns), held, None)
        held = held[:, bottom - top :]


def _are_alike(one: Frame, other: Frame) -> bool:
    kinds = {(frame.samples.dtype, frame.mode, frame.palette) for frame in (one, other)}
    return len(kinds) == 1 and _are_arrays_of_one_shape(one.samples, other.samples)


class SlabPlanner:
    """It takes the arguments of `write_file`."""

    def __init__(
        self, settings: Settings, stack: Stack | None, whole: Array | None, old: "LpxFile | None"
    ) -> None:
        self._settings, self._stack, self._whole = settings, stack, whole
        # What all frames of a stack have.
        self._shape = stack and stack.frame_shape
        self._dtype: DType | None = old.slab(0).header.dtype if old else None
        self._counted = stack if stack and stack.frame_count else None
        self._next = old.frame_count if old else 0
        self._most_earlier = min(settings.codec.earlier_slices, limits.MAX_EARLIER_FRAMES)
        # What the next slab may be predicted from: a header, its palette, and the last frames.
        self._before: tuple[FrameHeader, Palette | None, Array] | None = None

    def _checked(self, frame: Frame, number: int) -> Frame:
        """The frame with its samples in memory, unless they are too large for that."""
        limits.check_limit("frames", number + 1, limits.MAX_FRAMES, ValueError)
        samples = frame.samples
        shape, dtype = tuple(samples.shape), np.dtype(samples.dtype)
        check_form(dtype, shape)
        self._dtype = dtype if self._dtype is None else self._dtype
        if self._stack and (shape, dtype) != (self._shape, self._dtype):
            raise ValueError(
                f"with axes={self._stack.axes!r}, all frames must be alike: frame {number} is "
                f"{shape} {dtype}, and the first is {self._shape} {self._dtype}"
            )
        if isinstance(samples, np.ndarray):
            check_array(samples)
        elif math.prod(shape) * dtype.itemsize <= _BAND_BYTES:
            return Frame(samples[0 : shape[0]], frame.mode, frame.palette, frame.metadata)
        return frame

    def tiles(self, frames: Iterable[Frame]) -> Iterator[list[PlannedTile]]:
        """A slab at a time, or a row of a huge frame. `frames` must not reuse an array."""
        packer = MetadataPacker(is_at_first_frame=self._next == 0)
        keyframes = _Keyframes(self._settings, self._counted)
        held: list[Frame] = []
        entries: list[bytes] = []
        metadata_bytes = 0
        for number, given in enumerate(frames, self._next):
            frame = self._checked(given, number)
            packed = packer.pack(frame.metadata)
            metadata_bytes += len(packed)
            if held:
                is_keyframe = keyframes.is_due(number, frame, held[-1])
                is_full = len(held) >= self._most_frames(held[0])
                is_full |= metadata_bytes >= _SLAB_METADATA_BYTES
                if is_keyframe or is_full or not _are_alike(held[0], frame):
                    yield from self._close(held, entries, is_followed=not is_keyframe)
                    entries, metadata_bytes = [], len(packed)
            held.append(frame)
            entries.append(packed)
        if not held:
            raise ValueError("a file needs at least one frame")
        count = self._next + len(held)
        if self._counted and count != self._counted.frame_count:
            raise ValueError(f"{count} frames do not make the shape {self._counted.shape}")
        yield from self._close(held, entries, is_followed=False)

    def _most_frames(self, frame: Frame) -> int:
        if not isinstance(frame.samples, np.ndarray):
            return 1
        height, width = frame.samples.shape[:2]
        most = min(_SLAB_BYTES // frame.samples.nbytes, limits.MAX_TILE_SIDE // height)
        if self._most_earlier:
            return most
        # Without axes each frame gets its own slab, so that the file can have version 1.
        return min(most, _TALL_SLAB_PIXELS // (height * width)) if self._counted else 1

    def _earlier_count(self, frame: Frame) -> int:
        """How many frames predict the next slab. A reader holds them; an animation needs one."""
        if "duration" in frame.metadata:
            return 1
        return min(self._most_earlier, max(_SLAB_BYTES // frame.samples.nbytes, 2))

    def _gather(self, held: list[Frame]) -> Array:
        first = held[0].samples
        if not isinstance(first, np.ndarray):
            rows = _BAND_BYTES // (math.prod(first.shape[1:]) * np.dtype(first.dtype).itemsize)
            rows = max(min(rows, _MOST_FIRST_ROWS) // TILE_ALIGNMENT, 1) * TILE_ALIGNMENT
            samples = first[0 : min(rows, first.shape[0])][None]
        elif self._whole is not None:
            samples = self._whole[self._next : self._next + len(held)]
        elif len(held) == 1:
            samples = np.asarray(first)[None]
        else:
            samples = np.stack([f.samples for f in held], dtype=first.dtype)
        return samples if samples.ndim == 4 else samples[..., None]

    def _close(
        self, held: list[Frame], entries: list[bytes], *, is_followed: bool
    ) -> Iterator[list[PlannedTile]]:
        """The tiles of the slab of these frames, which it takes out of `held`."""
        frame, depth, first = held[0], len(held), self._next
        codec, _, tile, _ = self._settings
        before, self._before = self._before, None
        samples = self._gather(held)
        held.clear()
        self._next += depth
        height, width, channels = samples.shape[1:]
        is_spectral = bool(self._most_earlier) and channels > MOST_CHANNELS
        if not isinstance(frame.samples, np.ndarray):
            height, (across, down) = frame.samples.shape[0], plan_grid(samples[0], codec, tile)[2:]
            grid = TileGrid(width, height, across, min(tile[1], height) if tile else down)
            grid.check_limits(channels, ValueError)
            header, coding = FrameHeader.of(frame, grid, codec), Coding(1, is_spectral)
            slab = PlannedSlab(first, coding, header, frame.palette, entries)
            return _rows_of_tiles(slab, frame.samples, samples)
        earlier = None
        if before and before[0].grid[:2] == (width, height):
            header = FrameHeader.of(frame, before[0].grid, codec)
            is_in_limits = header.grid.most_frames(channels) >= depth and (
                math.prod(header.grid[2:]) * channels <= limits.MAX_TILE_SAMPLES
            )
            if is_in_limits and can_follow(*before[:2], header):
                earlier = with_channels(before[2], before[1], channels)
        if earlier is None:
            slices = depth * channels if is_spectral else depth
            header = FrameHeader.of(frame, plan_grid(samples[0], codec, tile, slices), codec)
        is_sliced = bool(self._most_earlier) and (depth > 1 or is_spectral or earlier is not None)
        coding = Coding(depth, is_sliced, 0 if earlier is None else len(earlier))
        if is_followed and self._most_earlier and not is_spectral:
            known = samples[:0] if earlier is None else earlier
            last = last_frames(known, samples, self._earlier_count(frame))
            is_part = self._whole is None and depth > len(last)
            self._before = header, frame.palette, last.copy() if is_part else last
        slab = PlannedSlab(first, coding, header, frame.palette, entries)
        return iter([_tiles(slab, range(header.grid.tile_count), samples, earlier)])
