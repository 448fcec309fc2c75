"""Splits a NumPy index into the block to decode and an index into that block."""

import operator
from collections.abc import Collection
from typing import Any, TypeAlias

import numpy as np

from pil_lossless.aliases import Array

#: Ascending places along one axis.
Places: TypeAlias = range | Array


def _parsed(item: Any) -> Any:
    """None, Ellipsis, a slice, an integer or an array."""
    if item is None or item is Ellipsis or isinstance(item, slice):
        return item
    if not isinstance(item, bool | np.bool_ | np.ndarray) and hasattr(item, "__index__"):
        return operator.index(item)
    array = np.asarray(item)
    if array.size == 0 and not isinstance(item, np.ndarray):
        return array.astype(np.intp)
    if array.dtype.kind not in "biu":
        raise IndexError(f"an index must be integers, slices, ..., None or booleans, not {item!r}")
    return array


def _is_mask(item: Any) -> bool:
    return isinstance(item, np.ndarray) and item.dtype == bool


def _axes_taken(item: Any) -> int:
    return item.ndim if _is_mask(item) else int(item is not None and item is not Ellipsis)


def _split_axis(item: Any, axis: int, side: int, may_scatter: bool) -> tuple[Places, Any]:
    if isinstance(item, slice):
        places = range(side)[item]
        return (places, slice(None)) if places.step > 0 else (places[::-1], slice(None, None, -1))
    indices = np.asarray(item)
    if indices.size == 0:
        return range(0), indices
    for index in (int(indices.min()), int(indices.max())):
        if not -side <= index < side:
            raise IndexError(f"index {index} is out of bounds for axis {axis} with size {side}")
    if isinstance(item, int):
        return range(item % side, item % side + 1), 0
    indices = indices.astype(np.intp) % side
    if may_scatter:
        listed = np.unique(indices)
        return listed, np.asarray(listed.searchsorted(indices))
    least = int(indices.min())
    return range(least, int(indices.max()) + 1), np.asarray(indices - least)


def split_key(
    key: Any, shape: tuple[int, ...], scattered_axes: Collection[int]
) -> tuple[list[Places], tuple[Any, ...]]:
    """The places that `key` needs along each axis, and the key for the block of those places.

    They are a range, except maybe along `scattered_axes`.
    """
    items = [_parsed(item) for item in (key if isinstance(key, tuple) else (key,))]
    spare = len(shape) - sum(map(_axes_taken, items))
    if spare < 0:
        raise IndexError(f"too many indices for an array of {len(shape)} dimensions")
    if sum(item is Ellipsis for item in items) > 1:
        raise IndexError("an index can only have a single ellipsis")
    wanted: list[Places] = []
    rest = []
    for item in items:
        axis, taken = len(wanted), _axes_taken(item)
        if item is Ellipsis:
            wanted += map(range, shape[axis : axis + spare])
        if taken == 0:
            rest.append(item)
            continue
        if _is_mask(item) and item.shape != shape[axis : axis + taken]:
            raise IndexError(f"a mask of shape {item.shape} does not fit axis {axis} of {shape}")
        for place, part in enumerate(item.nonzero() if _is_mask(item) else [item], axis):
            places, inner = _split_axis(part, place, shape[place], place in scattered_axes)
            wanted.append(places)
            rest.append(inner)
    wanted += map(range, shape[len(wanted) :])
    return wanted, tuple(rest)
