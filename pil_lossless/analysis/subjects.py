"""Reads what `lpx compare` measures: a picture, or all of a file's frames as one stack."""

import warnings
from pathlib import Path
from typing import NamedTuple

import numpy as np

from pil_lossless.aliases import Array
from pil_lossless.container.format.axes import Stack
from pil_lossless.convert.reading import open_input, pixels_of

_MOST_CHANNELS = 4  # that other formats hold in one image
#: What an array's axes are taken to be, by their number, as in `lpx convert`.
_USUAL_AXES = {2: None, 3: None, 4: "tyxc", 5: "tzyxc"}


class Subject(NamedTuple):
    samples: Array
    axes: str | None = None  # None for a picture

    def frames(self) -> Array:
        """The samples as `(count, height, width)`, followed by the channels if there are any."""
        if self.axes is None:
            return self.samples[np.newaxis]
        stack = Stack.of(self.axes, self.samples.shape)
        return stack.in_frame_order(self.samples).reshape(-1, *stack.frame_shape)

    def slices(self) -> list[Array]:
        """The images for a format without stacks: each frame, or each band if there are many."""
        frames = self.frames()
        if frames.ndim == 4 and not 1 < frames.shape[3] <= _MOST_CHANNELS:
            frames = np.moveaxis(frames, 3, 1).reshape(-1, *frames.shape[1:3])
        return list(np.ascontiguousarray(frames))


def _load_array(path: Path) -> Array:
    loaded = np.load(path, allow_pickle=False)
    if isinstance(loaded, np.ndarray):
        return loaded
    with loaded:
        if len(loaded.files) != 1:
            raise ValueError(f"it must hold one array, not {len(loaded.files)}")
        return loaded[loaded.files[0]]


def _read_array(path: Path, axes: str | None) -> Subject:
    array = _load_array(path)
    if axes and array.ndim > 2:
        return Subject(array, Stack.of(axes, array.shape).axes)
    if array.ndim not in _USUAL_AXES or array.size == 0:
        raise ValueError(f"an array of shape {array.shape} is no image")
    return Subject(array, _USUAL_AXES[array.ndim])


def _with_one_mode(frames: list[Array]) -> list[Array]:
    """Pillow gives a GIF's frames as RGB and RGBA mixed; then all get an alpha channel."""
    if {(frame.shape[2:], frame.dtype.name) for frame in frames} != {
        ((3,), "uint8"),
        ((4,), "uint8"),
    }:
        return frames
    return [np.pad(f, [(0, 0), (0, 0), (0, 4 - f.shape[2])], constant_values=255) for f in frames]


def read_subject(path: Path, axes: str | None = None) -> Subject:
    """`axes` are for NumPy's arrays of more than two dimensions. Other files name their own."""
    if path.suffix.lower() == ".npz" or (axes and path.suffix.lower() == ".npy"):
        return _read_array(path, axes)
    with open_input(path) as source:
        frames, stack = _with_one_mode(list(map(pixels_of, source.frames()))), source.stack
    first = frames[0]
    alike = [frame for frame in frames if (frame.shape, frame.dtype) == (first.shape, first.dtype)]
    if left_out := len(frames) - len(alike):
        warnings.warn(
            f"{path}: {left_out} of its {len(frames)} frames are unlike the first, and left out",
            stacklevel=2,
        )
    if len(alike) == 1:
        return Subject(first)
    samples = np.stack(alike, dtype=first.dtype)
    if stack and (stack.frame_count, stack.frame_shape) == (len(alike), first.shape):
        in_order = samples.reshape(*stack.counts, *first.shape)
        return Subject(stack.in_own_order(in_order), stack.axes)
    return Subject(samples, "tyxc"[: samples.ndim])
