"""Opens .lpx files as napari's layers, whose samples are decoded when they come into view."""

import os
from collections import defaultdict
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np

from pil_lossless import decode, open_array, render
from pil_lossless.aliases import Array
from pil_lossless.container.format.frame import Frame
from pil_lossless.container.read.byte_sources import open_source
from pil_lossless.container.read.reader import LpxFile, StoredFrame
from pil_lossless.extras import require
from pil_lossless.plugin.modes import image_of
from pil_lossless.rendering.drawing import Display
from pil_lossless.rendering.meaning import Meaning, numbers

Layer: TypeAlias = tuple[Any, dict[str, Any], str]  # its data, its keywords and its type

#: napari cannot show their samples as they are, so it gets the frames rendered.
_RENDERED_MODES = ("P", "PA", "La", "RGBa", "CMYK", "YCbCr", "LAB", "HSV")
_MOST_CHANNEL_LAYERS = 6  # napari has as many colours for them; more channels get a slider
_MOST_EDITABLE_BYTES = 1 << 30


def _dask() -> Any:
    return require("dask.array", "the napari plugin")


def _contrast_limits(display: Display) -> list[float]:
    """In the units of the samples, since those are not rescaled."""
    ends = (display.stops[0][[0, -1]] - display.meaning.intercept) / display.meaning.slope
    return sorted(ends.tolist())


def _affine(orientation: int, height: float, width: float) -> Array:
    """Turns the picture up, and leaves its samples in their order."""
    matrix = np.eye(3)
    if orientation in (3, 4, 6, 7):
        matrix[0] = -1, 0, height
    if orientation in (2, 3, 7, 8):
        matrix[1] = 0, -1, width
    return matrix[[1, 0, 2]] if orientation >= 5 else matrix


def _scale(info: dict[Any, Any], axes: str) -> dict[str, float]:
    """`spacing` runs from x outwards. Without it, only the shape of a pixel may be known."""
    spacing = numbers(info, "spacing")
    density = numbers(info, "dpi") or numbers(info, "resolution")
    if not spacing and len(density) == 2 and min(density) > 0:
        spacing = tuple(max(density) / side for side in density)
    outwards = axes.replace("c", "")[::-1]
    stated = {axis: abs(side) for axis, side in zip(outwards, spacing, strict=False) if side}
    return dict.fromkeys(axes, 1.0) | stated


def _image_keywords(
    smallest: Any, axes: str, info: dict[Any, Any], mode: str | None
) -> dict[str, Any]:
    """Judged by the middle frame, which napari shows first. `axes` end in y, x and perhaps c."""
    middle = tuple(
        slice(None) if axis in "cyx" else (side - 1) // 2
        for axis, side in zip(axes, smallest.shape, strict=True)
    )
    channels = smallest.shape[axes.index("c")] if "c" in axes else 1
    if axes.endswith("c") and channels in (3, 4):
        display = Display(Frame(np.asarray(smallest[middle]), mode, None, info))
        if channels == 3 or display.has_alpha:
            return {"rgb": True, "contrast_limits": _contrast_limits(display)}
    planes, within = smallest[middle], [axis for axis in axes if axis in "cyx"]
    planes = np.moveaxis(planes, within.index("c"), 0) if "c" in axes else planes[None]
    is_split = 1 < channels <= _MOST_CHANNEL_LAYERS
    shown = np.asarray(planes if is_split else planes[(channels - 1) // 2 :][:1])
    limits = [_contrast_limits(Display(Frame(plane, metadata=info))) for plane in shown]
    if is_split:
        return {"rgb": False, "channel_axis": axes.index("c"), "contrast_limits": limits}
    colormap = "gray_r" if Meaning(info).is_inverted else "gray"
    return {"rgb": False, "contrast_limits": limits[0], "colormap": colormap}


def _reordered(levels: list[Any], axes: str, order: str) -> tuple[list[Any], str]:
    return [level.transpose([*map(axes.index, order)]) for level in levels], order


def _layer(levels: list[Any], axes: str, info: dict[Any, Any], mode: str | None) -> Layer:
    """From Dask arrays, the full resolution first."""
    levels = [level.astype(level.dtype.newbyteorder("=")) for level in levels]
    sliders = "".join(axis for axis in axes.removesuffix("c") if axis not in "yx")
    levels, axes = _reordered(levels, axes, sliders + "yx" + "c" * axes.endswith("c"))
    if Meaning(info).is_complex and axes.endswith("c") and levels[0].shape[-1] % 2 == 0:
        levels = [np.hypot(level[..., ::2], level[..., 1::2]) for level in levels]
        info = info | {"complex": False}
    is_labels = info.get("labels") is True and levels[0].dtype.kind in "biu"
    with np.errstate(all="ignore"):
        keywords = {} if is_labels else _image_keywords(levels[-1], axes, info, mode)
    if keywords.get("rgb") or "channel_axis" in keywords:
        shown = axes.replace("c", "")
    else:
        levels, shown = _reordered(levels, axes, "c" + axes[:-1] if axes.endswith("c") else axes)
        axes = shown
    scale = _scale(info, shown)
    keywords |= {
        "multiscale": len(levels) > 1,
        "scale": tuple(scale.values()),
        "metadata": {"axes": shown, "info": info},
    }
    if (orientation := Meaning(info).orientation) > 1:
        sides = ((levels[0].shape[axes.index(axis)] - 1) * scale[axis] for axis in "yx")
        keywords["affine"] = _affine(orientation, *sides)
    data = levels if levels[1:] else levels[0]
    if is_labels and not levels[1:] and levels[0].nbytes <= _MOST_EDITABLE_BYTES:
        data = np.array(data)  # napari cannot paint into a lazy array
    return data, keywords, "labels" if is_labels else "image"


def _array_layer(path: str, first: StoredFrame) -> Layer:
    array = open_array(path)
    arrays = [array, *(open_array(path, level=n) for n in range(1, array.levels))]
    meta = np.empty((0,) * array.ndim, array.dtype)
    levels = [_dask().from_array(each, each.chunks, meta=meta) for each in arrays]
    data, keywords, kind = _layer(levels, array.axes, first.metadata, first.header.mode)
    if first.palette and kind == "image":
        indices = np.arange(256, dtype=np.uint8)[None]
        clear = {key: entry for key, entry in first.metadata.items() if key == "transparency"}
        colours = np.asarray(image_of(Frame(indices, "P", first.palette, clear)).convert("RGBA"))
        colormap = {"colors": colours[0] / 255, "interpolation": "zero", "name": Path(path).name}
        keywords |= {"colormap": colormap, "contrast_limits": [0, 255]}
    return data, keywords, kind


def _rendered(path: str, frame: int) -> Array:
    return np.asarray(render(path, frame).convert("RGBA"))


def _frame_layers(path: str, frames: list[StoredFrame]) -> Iterator[Layer]:
    """One layer for each kind of frame, in a file that is no single array of plain samples."""
    is_rendered = any(frame.header.mode in _RENDERED_MODES for frame in frames)
    kinds = defaultdict(list)
    for frame in frames:
        shape, dtype = frame.header.shape, frame.header.dtype
        if is_rendered:
            is_turned = Meaning(frame.metadata).orientation >= 5
            shape, dtype = (*(shape[1::-1] if is_turned else shape[:2]), 4), np.dtype(np.uint8)
        kinds[shape, dtype].append(frame)
    load = require("dask", "the napari plugin").delayed(
        partial(_rendered if is_rendered else decode, path)
    )
    for (shape, dtype), alike in kinds.items():
        parts = [_dask().from_delayed(load(frame=f.number), shape, dtype) for f in alike]
        data = _dask().stack(parts) if parts[1:] else parts[0]
        axes = "z" * (len(parts) > 1) + "yxc"[: len(shape)]
        info, mode = ({}, "RGBA") if is_rendered else (alike[0].metadata, alike[0].header.mode)
        yield _layer([data], axes, info, mode)


def _file_layers(path: str) -> list[Layer]:
    with open_source(path) as source:
        file = LpxFile(source)
        first, frames = file.frame(0), map(file.frame, range(file.frame_count))
        is_plain = first.header.mode not in _RENDERED_MODES
        if is_plain or (
            first.header.mode == "P" and {f.palette for f in frames} == {first.palette}
        ):
            with suppress(ValueError):  # the frames are not alike
                return [_array_layer(path, first)]
        return [*_frame_layers(path, [*map(file.frame, range(file.frame_count))])]


def _read(paths: str | list[str]) -> list[Layer]:
    return [
        (data, keywords | {"name": Path(path).stem}, kind)
        for path in (paths if isinstance(paths, list) else [paths])
        for data, keywords, kind in _file_layers(os.fspath(path))
    ]


def get_reader(path: str | list[str]) -> Callable[[str | list[str]], list[Layer]]:
    """The manifest has already chosen by the suffix, and the reader names what is wrong."""
    return _read
