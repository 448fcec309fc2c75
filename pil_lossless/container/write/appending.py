"""Adds frames to a file, whose own slabs are copied as they are."""

import os
from collections.abc import Iterable
from typing import IO

from pil_lossless.container.format.frame import Frame, all_alike
from pil_lossless.container.read.reader import LpxFile
from pil_lossless.container.write.planning import SlabPlanner
from pil_lossless.container.write.settings import Settings
from pil_lossless.container.write.spool import Piece, Spool
from pil_lossless.container.write.writer import Body, write_all

_COPY_BYTES = 1 << 20


def _with_more_frames(
    old: LpxFile, frames: Iterable[Frame], settings: Settings, spool: Spool
) -> tuple[list[Piece], int]:
    """The whole new file, which no longer needs the old one, and its length."""
    old.check_length(exactly=True)
    if old.remainder_count:
        raise ValueError("cannot append to a file that keeps its source, which would be lost")
    if old.stack and len(old.stack.counts) != 1:
        raise ValueError(f"cannot append to a file with the axes {old.stack.axes!r}")
    body = Body(settings, spool)
    start, end = old.slab_offsets[0], old.slab_offsets[-1]
    for offset in range(start, end, _COPY_BYTES):
        body.pieces.append(
            spool.add(bytes(old.source.read(offset, min(_COPY_BYTES, end - offset))))
        )
    body.version, _, body.lengths, body.codings = old.directory
    body.lengths, body.codings = [*body.lengths], [*body.codings]
    if old.stack:
        header = old.slab(0).header
        frames = all_alike(frames, header.shape, header.dtype)
    body.add_slabs(SlabPlanner(settings, None, first=old.frame_count).slabs(frames))
    stack = old.stack and old.stack.with_frames(body.frame_count)
    head = body.start(stack)
    return [head, *body.pieces], len(head) + sum(body.lengths)


def append_frames(
    old: LpxFile,
    file: IO[bytes],
    frames: Iterable[Frame],
    settings: Settings,
    spool_folder: str | os.PathLike[str] | None = None,
) -> None:
    """Writes the frames of `old` and then these to `file`, which may hold `old` itself."""
    spool = Spool(spool_folder)
    try:
        pieces, length = _with_more_frames(old, frames, settings, spool)
        # A full disk must show before any old byte is overwritten.
        file.seek(0, os.SEEK_END)
        if size := file.tell():
            try:
                room = range(length - size, 0, -_COPY_BYTES)
                write_all(file, (bytes(min(left, _COPY_BYTES)) for left in room))
            except BaseException:
                file.truncate(size)
                raise
        file.seek(0)
        write_all(file, spool.read(pieces))
    finally:
        spool.close()
