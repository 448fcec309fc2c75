"""Gathers frames into slabs, and decides which are keyframes. Only the writer does."""

import math
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from pil_lossless.aliases import Array
from pil_lossless.container.format import limits
from pil_lossless.container.format.axes import Stack
from pil_lossless.container.format.directory import Coding
from pil_lossless.container.format.frame import (
    Frame,
    FrameHeader,
    Palette,
    check_form,
    check_samples,
)
from pil_lossless.container.format.grid import plan_bands, plan_grid
from pil_lossless.container.format.metadata import MetadataPacker
from pil_lossless.container.format.references import (
    MOST_CHANNELS,
    can_follow,
    last_frames,
    with_channels,
)
from pil_lossless.container.write.bands import Bands, is_huge
from pil_lossless.container.write.settings import Settings

# Enough to warm a model up, and little enough to hold several in memory.
_SLAB_BYTES = 1 << 24
_SLAB_METADATA_BYTES = 1 << 20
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
    samples: Array | Bands  # (depth, height, width, channels), or one frame that is read in bands
    earlier: Array | None


class _Keyframes:
    """Tells for each frame in turn whether it should start a run."""

    def __init__(self, settings: Settings, stack: Stack | None) -> None:
        self._interval, self._stack = settings.keyframes, stack
        # The strongest models learn for longest, and those who choose them put size first.
        self._least_samples = _LEAST_RUN_SAMPLES * (4 if settings.codec.effort >= 3 else 1)
        self._run_shape: tuple[int, ...] | None = None
        self._frames, self._changes = 0, 0.0

    def restart(self) -> None:
        self._frames, self._changes = 0, 0.0

    def is_due(self, number: int, frame: Frame, previous: Frame) -> bool:
        self._frames += 1
        usual = self._least_samples // math.prod(frame.samples.shape)
        usual = min(max(usual, _RUN_FRAMES), _MOST_RUN_FRAMES)
        if self._interval is None and "duration" in frame.metadata:
            # A recording in which little moves would otherwise consist of its keyframes.
            self._changes += _changed_share(frame.samples, previous.samples)
            return self._changes >= _ANIMATION_RUN_CHANGES and self._frames >= usual
        if self._stack is None:
            return self._frames >= (self._interval or usual)
        if self._run_shape is None:
            is_default = self._interval is None
            self._run_shape = self._stack.run_shape(self._interval or usual, even=is_default)
        return self._stack.starts_run(number, self._run_shape)


def _changed_share(samples: Array, before: Array) -> float:
    if not isinstance(samples, np.ndarray) or not isinstance(before, np.ndarray):
        return 1
    if samples.shape != before.shape:
        return 1
    step = math.isqrt(samples.size // _PROBED_SAMPLES) | 1
    return float(np.mean(samples[::step, ::step] != before[::step, ::step]))


def _checked(frame: Frame, number: int, stack: Stack | None) -> Frame:
    """The frame with its samples in memory, unless they are too large for that."""
    limits.check_limit("frames", number + 1, limits.MAX_FRAMES, ValueError)
    samples = frame.samples
    if isinstance(samples, np.ndarray):
        check_samples(samples)
    else:
        check_form(np.dtype(samples.dtype), tuple(samples.shape))
        if not is_huge(samples):
            rows = samples[0 : samples.shape[0]]
            frame = Frame(rows, frame.mode, frame.palette, frame.metadata)
    if stack and (tuple(samples.shape) != stack.frame_shape or number >= stack.frame_count):
        raise ValueError(
            f"frame {number}, of shape {samples.shape}, does not fit axes={stack.axes!r} "
            f"of shape {stack.shape}"
        )
    return frame


def _are_alike(one: Frame, other: Frame) -> bool:
    a, b = one.samples, other.samples
    if not isinstance(a, np.ndarray) or not isinstance(b, np.ndarray):
        return False
    return (a.shape, a.dtype, one.mode, one.palette) == (
        b.shape,
        b.dtype,
        other.mode,
        other.palette,
    )


class SlabPlanner:
    """`whole`, if given, has the frames' samples along its first axis, which saves a copy."""

    def __init__(
        self, settings: Settings, stack: Stack | None, whole: Array | None = None, first: int = 0
    ) -> None:
        self._settings, self._stack, self._whole, self._next = settings, stack, whole, first
        self._reach = min(settings.codec.earlier_slices, limits.MAX_EARLIER_FRAMES)
        # What the next slab may be predicted from: a header, its palette, and the last frames.
        self._before: tuple[FrameHeader, Palette | None, Array] | None = None

    def slabs(self, frames: Iterable[Frame]) -> Iterator[PlannedSlab]:
        """It keeps a frame's array for a while, so `frames` must not reuse one."""
        packer = MetadataPacker(is_at_first_frame=self._next == 0)
        keyframes = _Keyframes(self._settings, self._stack)
        held: list[Frame] = []
        entries: list[bytes] = []
        metadata_bytes = 0
        for number, given in enumerate(frames, self._next):
            frame = _checked(given, number, self._stack)
            packed = packer.pack(frame.metadata)
            metadata_bytes += len(packed)
            if held:
                if self._stack and frame.samples.dtype != held[0].samples.dtype:
                    raise ValueError("with axes, all frames must have the same sample type")
                is_keyframe = keyframes.is_due(number, frame, held[-1])
                has_room = (
                    len(held) < self._most_frames(held[0]) and metadata_bytes < _SLAB_METADATA_BYTES
                )
                if is_keyframe or not has_room or not _are_alike(held[0], frame):
                    yield self._close(held, entries, is_followed=not is_keyframe)
                    entries, metadata_bytes = [], len(packed)
                if is_keyframe:
                    keyframes.restart()
            held.append(frame)
            entries.append(packed)
        if not held:
            raise ValueError("a file needs at least one frame")
        if self._stack and self._next + len(held) != self._stack.frame_count:
            raise ValueError(f"the shape {self._stack.shape} needs more frames than there are")
        yield self._close(held, entries, is_followed=False)

    def _most_frames(self, frame: Frame) -> int:
        if not isinstance(frame.samples, np.ndarray):
            return 1
        height, width = frame.samples.shape[:2]
        most = min(_SLAB_BYTES // frame.samples.nbytes, limits.MAX_TILE_SIDE // height)
        if self._reach:
            return most
        # Without axes, such a file needs nothing that version 1 lacks.
        return min(most, _TALL_SLAB_PIXELS // (height * width)) if self._stack else 1

    def _earlier_count(self, frame: Frame) -> int:
        """A reader has to hold them, and an animation gains nothing from more than one."""
        if "duration" in frame.metadata:
            return 1
        return min(self._reach, max(_SLAB_BYTES // frame.samples.nbytes, 2))

    def _gather(self, held: list[Frame]) -> Array:
        if self._whole is not None:
            samples = self._whole[self._next : self._next + len(held)]
        elif len(held) == 1:
            samples = np.asarray(held[0].samples)[None]
        else:
            samples = np.stack([f.samples for f in held], dtype=held[0].samples.dtype)
        return samples if samples.ndim == 4 else samples[..., None]

    def _close(self, held: list[Frame], entries: list[bytes], *, is_followed: bool) -> PlannedSlab:
        """The slab of these frames, which it takes out of `held`."""
        frame, depth, first = held[0], len(held), self._next
        codec, _, tile, _ = self._settings
        before, self._before = self._before, None
        if not isinstance(frame.samples, np.ndarray):
            bands = Bands(frame.samples)
            grid = plan_bands(bands.top(), frame.samples.shape[0], codec, tile)
            header = FrameHeader.of(frame, grid, codec)
            coding = Coding(1, bool(self._reach) and frame.channels > MOST_CHANNELS)
            held.clear()
            self._next += 1
            return PlannedSlab(first, coding, header, frame.palette, entries, bands, None)
        samples = self._gather(held)
        held.clear()
        self._next += depth
        height, width, channels = samples.shape[1:]
        has_bands = bool(self._reach) and channels > MOST_CHANNELS
        earlier = None
        if before and before[0].grid[:2] == (width, height):
            header = FrameHeader.of(frame, before[0].grid, codec)
            is_in_limits = header.grid.most_frames(channels) >= depth and (
                math.prod(header.grid[2:]) * channels <= limits.MAX_TILE_SAMPLES
            )
            if is_in_limits and can_follow(*before[:2], header):
                earlier = with_channels(before[2], before[1], channels)
        if earlier is None:
            slices = depth * channels if has_bands else depth
            header = FrameHeader.of(frame, plan_grid(samples[0], codec, tile, slices), codec)
        is_sliced = bool(self._reach) and (depth > 1 or has_bands or earlier is not None)
        coding = Coding(depth, is_sliced, 0 if earlier is None else len(earlier))
        if is_followed and self._reach and not has_bands:
            known = samples[:0] if earlier is None else earlier
            last = last_frames(known, samples, self._earlier_count(frame))
            is_part = self._whole is None and depth > len(last)
            self._before = header, frame.palette, last.copy() if is_part else last
        return PlannedSlab(first, coding, header, frame.palette, entries, samples, earlier)
