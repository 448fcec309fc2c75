"""Carries the latest run from one call of `decode` to the next.

A loop over `decode(path, frame=n)` opens the file anew each time, and would otherwise decode each
run once for every frame in it. The run is known by its bytes, so a changed file is never mistaken.
"""

import os

import xxhash

from pil_lossless.container.read.reader import LpxFile, StoredFrame
from pil_lossless.container.read.run_cache import RunCache

# Beyond these, hashing the run at each call or holding its frames afterwards would cost too much.
_MOST_RUN_BYTES = 1 << 26
_MOST_FRAME_BYTES = 1 << 24

_latest: tuple[object, RunCache] | None = None


def resume_latest_run(file: LpxFile, frame: StoredFrame) -> None:
    global _latest
    run, header = file.run_of(frame.slab.number), frame.header
    start, end = file.slab_offsets[run.start], file.slab_offsets[run.stop]
    frames = range(file.first_frames[run.start], file.first_frames[run.stop])
    frame_bytes = header.grid.width * header.grid.height * header.channels * header.dtype.itemsize
    if len(frames) == 1 or end - start > _MOST_RUN_BYTES or frame_bytes > _MOST_FRAME_BYTES:
        return
    content = xxhash.xxh3_128_digest(file.source.read(start, end - start))
    offsets, codings = file.slab_offsets[run.start : run.stop], file.codings[run.start : run.stop]
    # A forked process must not wait for a lock that a thread of its parent held.
    key = os.getpid(), content, run, frames, offsets, codings
    latest = _latest
    if latest is None or latest[0] != key:
        latest = key, RunCache()
    file.decoded = latest[1]
    _latest = None if frame.number == frames[-1] else latest
