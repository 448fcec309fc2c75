"""Saves napari's image and label layers."""

from typing import Any

import pil_lossless
from pil_lossless.container.format.axes import AXIS_LETTERS, are_valid_axes

#: Entries of `info` that opening a file adds, or that describe the layer as it was then.
_STALE = ("method", "bit_depth", "spacing", "labels")


def _axes(ndim: int, layer: dict[str, Any]) -> str:
    """Those that the layer names or was opened with, or else time, depth and the picture."""
    colour = "c" * bool(layer.get("rgb"))
    count = ndim - len(colour)
    named = "".join(map(str, layer.get("axis_labels") or ())).lower()
    usual = {2: "yx", 3: "zyx", 4: "tzyx", 5: "tczyx"}.get(count, "")
    for axes in (named, str((layer.get("metadata") or {}).get("axes")), usual):
        if len(axes) == count and axes.endswith("yx") and are_valid_axes(axes + colour):
            return axes + colour
    raise ValueError(f"a file has 2 to {len(AXIS_LETTERS)} axes, and the layer has {ndim}")


def _write(path: str, data: Any, layer: dict[str, Any], **added: Any) -> list[str]:
    data = data[0] if layer.get("multiscale") else data
    axes = _axes(len(data.shape), layer)
    opened = (layer.get("metadata") or {}).get("info")
    kept = opened.items() if isinstance(opened, dict) else ()
    info = {key: entry for key, entry in kept if key not in _STALE} | added
    scale = zip(axes, layer.get("scale", ()), strict=False)
    spacing = tuple(float(side) for axis, side in scale if axis != "c")[::-1]
    if set(spacing) - {1}:
        info["spacing"] = spacing
    pil_lossless.save(data, path, axes=None if axes in "yxc" else axes, text=info)
    return [path]


def write_image(path: str, data: Any, layer: dict[str, Any]) -> list[str]:
    return _write(path, data, layer)


def write_labels(path: str, data: Any, layer: dict[str, Any]) -> list[str]:
    return _write(path, data, layer, labels=True)
