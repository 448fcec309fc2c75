"""An array with named axes as a list of frames, and where its keyframes fall."""

import math
from typing import Any, NamedTuple

from pil_lossless.aliases import Array

AXIS_LETTERS = "tczyx"


class Stack(NamedTuple):
    """A frame has the axes y and x, and c if that comes last. The other axes count the frames.

    While a file is written, a stack of no frames stands for one with as many as there will be.
    """

    axes: str
    shape: tuple[int, ...]

    @classmethod
    def of(cls, axes: Any, shape: tuple[int, ...]) -> "Stack":
        """Checks a caller's `axes`."""
        stack = cls(axes.lower() if isinstance(axes, str) else "", tuple(shape))
        if not are_valid_axes(stack.axes):
            raise ValueError(
                f"axes must be letters of {AXIS_LETTERS!r}, each at most once and with y and x "
                f"among them, not {axes!r}"
            )
        if len(axes) != len(shape) or 0 in shape:
            raise ValueError(f"axes={axes!r} needs {len(axes)} sides of at least 1, not {shape}")
        return stack

    @property
    def frame_axes(self) -> tuple[int, ...]:
        return tuple(map(self.axes.index, "yxc" if self.axes.endswith("c") else "yx"))

    @property
    def counting_axes(self) -> tuple[int, ...]:
        """The last one changes from each frame to the next."""
        return tuple(n for n, axis in enumerate(self.axes.removesuffix("c")) if axis not in "yx")

    @property
    def frame_shape(self) -> tuple[int, ...]:
        return tuple(map(self.shape.__getitem__, self.frame_axes))

    @property
    def counts(self) -> tuple[int, ...]:
        return tuple(map(self.shape.__getitem__, self.counting_axes))

    @property
    def frame_count(self) -> int:
        return math.prod(self.counts)

    def with_frames(self, count: int) -> "Stack":
        """For a stack in which one axis counts the frames."""
        (axis,) = self.counting_axes
        return Stack(self.axes, (*self.shape[:axis], count, *self.shape[axis + 1 :]))

    def in_frame_order(self, array: Array) -> Array:
        """A view with the counting axes first."""
        return array.transpose(*self.counting_axes, *self.frame_axes)

    def in_own_order(self, array: Array) -> Array:
        """The reverse of `in_frame_order`."""
        order = self.counting_axes + self.frame_axes
        return array.transpose([order.index(axis) for axis in range(len(order))])

    def run_shape(self, frames: int, *, even: bool = False) -> tuple[int, ...]:
        """The largest block of at most this many successive frames, over the counting axes.

        With `even`, the nearest that leaves no short block at the end of its axis.
        """
        sides: list[int] = []
        for count in reversed(self.counts):
            side = min(count, frames)
            if even and side > 1:
                side = -(-count // round(count / side))
            sides.insert(0, side)
            frames = max(frames // count, 1)
        return tuple(sides)


def are_valid_axes(axes: str) -> bool:
    letters = set(axes)
    return len(letters) == len(axes) and {"y", "x"} <= letters <= set(AXIS_LETTERS)
