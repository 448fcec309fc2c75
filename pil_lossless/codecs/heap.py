"""Keeps the buffers of one tile in the process for the next."""

import numpy as np

_LARGEST_BUFFER = 1 << 24


def keep_freed_memory() -> None:
    """Allocates and frees one large block, which raises glibc's threshold for using mmap.

    Below that threshold, freed buffers are reused. Otherwise each tile would get fresh pages from
    the system, and their page faults take as long as `fast` needs to code the tile.
    """
    np.empty(_LARGEST_BUFFER, np.uint8)
