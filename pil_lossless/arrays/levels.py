"""Which frames of a file form an array: all of them, or one level of a pyramid."""

import math
from collections.abc import Iterator, Sequence
from contextlib import suppress
from typing import Any, NamedTuple

from pil_lossless.container.format.axes import Stack, are_valid_axes
from pil_lossless.container.read.reader import LpxFile, Slab
from pil_lossless.errors import LpxError

# An overview's sides are the full ones divided by one of these, and rounded.
_FACTORS = [base**power for base in (2, 3, 5, 10) for power in range(1, 21)]


class Level(NamedTuple):
    stack: Stack
    frames: Sequence[int]
    first: Slab  # the first one whose header can be read


def _sound_slabs(file: LpxFile) -> Iterator[Slab]:
    """One damaged header must not keep the other frames from being read."""
    is_any_sound = False
    for number in range(len(file.codings)):
        with suppress(LpxError):
            yield file.slab(number)
            is_any_sound = True
    if not is_any_sound:
        yield file.slab(0)  # raises its error


def _counting_axes(file: LpxFile, count: int, frame_axes: str) -> tuple[str, tuple[int, ...]]:
    """Those that the first frame's `info` states, if they suit this many frames; or else one."""
    info: dict[Any, Any] = {}
    with suppress(LpxError):
        info = file.frame(0).metadata
    axes, counts = info.get("frame_axes"), info.get("frame_counts")
    if isinstance(axes, str) and isinstance(counts, tuple) and len(axes) == len(counts):
        are_counts = all(type(side) is int and side > 0 for side in counts)
        if are_counts and math.prod(counts) == count and are_valid_axes(axes + frame_axes):
            return axes, counts
    return "t" if "duration" in info else "z", (count,)


def _level(file: LpxFile, first: Slab, frames: Sequence[int]) -> Level:
    stack = Stack("yxc"[: len(first.header.shape)], first.header.shape)
    if len(frames) > 1:
        axes, counts = _counting_axes(file, len(frames), stack.axes)
        stack = Stack(axes + stack.axes, (*counts, *stack.shape))
    return Level(stack, frames, first)


def _is_overview(small: Level, full: Level) -> bool:
    """Whether it has as many frames of the same kind, with both sides reduced by one factor."""
    a, b = small.first.header, full.first.header
    if (len(small.frames), a.dtype, a.shape[2:]) != (len(full.frames), b.dtype, b.shape[2:]):
        return False
    return any(
        a.shape[:2] == tuple(max(rounded(side / factor), 1) for side in b.shape[:2])
        for factor in _FACTORS
        for rounded in (math.floor, math.ceil, round)
    )


def find_levels(file: LpxFile) -> list[Level]:
    """The full resolution first. A pyramid's other frames, such as masks, are in no level."""
    if file.stack:
        return [Level(file.stack, range(file.frame_count), next(_sound_slabs(file)))]
    alike: dict[object, tuple[Slab, list[int]]] = {}
    for slab in _sound_slabs(file):
        alike.setdefault((slab.header.shape, slab.header.dtype), (slab, []))[1].extend(slab.frames)
    full, *others = (_level(file, *group) for group in alike.values())
    if not others:
        return [_level(file, full.first, range(file.frame_count))]
    if overviews := [other for other in others if _is_overview(other, full)]:
        return [full, *sorted(overviews, key=lambda level: level.stack.shape, reverse=True)]
    one, other = (
        f"frame {slab.first_frame} is {slab.header.shape} {slab.header.dtype}"
        for slab in (full.first, others[0].first)
    )
    raise ValueError(
        f"the frames are not alike: {one}, and {other}; "
        "read them with pil_lossless.decode(..., frame=)"
    )
