"""Keeps the buffers of one tile in the process for the next."""

import numpy as np

_LARGEST_BUFFER = 1 << 24


def keep_freed_memory() -> None:
    """glibc hands freed memory back to the system until it has seen a larger block freed.

    Every tile would then fault its buffers in anew, which takes as long as coding it quickly.
    """
    np.empty(_LARGEST_BUFFER, np.uint8)
