"""Type aliases shared by the whole package."""

from typing import Any, TypeAlias

import numpy as np

Array: TypeAlias = np.ndarray[Any, Any]
DType: TypeAlias = np.dtype[Any]
Shape: TypeAlias = tuple[int, int, int]  # height, width, channels
SlicesShape: TypeAlias = tuple[int, int, int, int]  # depth, height, width, channels
Size: TypeAlias = tuple[int, int]  # width, height, as in Pillow
Box: TypeAlias = tuple[int, int, int, int]  # left, top, right, bottom
Buffer: TypeAlias = bytes | bytearray | memoryview
