"""Follows a file's recipe to its source. To check a file is to restore it, keeping nothing."""

import hashlib
import os
from collections import deque
from collections.abc import Callable
from contextlib import closing
from typing import IO

from pil_lossless.aliases import Buffer
from pil_lossless.container.format.limits import check_limit
from pil_lossless.container.read.reader import LpxFile
from pil_lossless.errors import LpxError
from pil_lossless.sources.recipe import MAX_DEPTH, Recipe
from pil_lossless.sources.remainder import VERSION, KeptSource, StoredRemainder
from pil_lossless.sources.runs import RunMaker, StepBudget
from pil_lossless.sources.steps import Begin, End, Run
from pil_lossless.sources.streams.base import MAX_WINDOW_BYTES, StreamCoder, Window, damaged
from pil_lossless.sources.streams.schemes import Coders

_BYTES_A_WINDOW = 64  # what a waiting window counts for, beside its corrections


class _Output:
    """Takes the source's bytes from its start to its end."""

    def __init__(self, target: IO[bytes], kept: KeptSource) -> None:
        self._target, self._kept = target, kept
        self._hash, self._size = hashlib.sha256(), 0

    def write(self, data: Buffer) -> None:
        self._size += len(data)
        if self._size > self._kept.size:
            raise damaged("it makes more bytes than the source had")
        self._hash.update(data)
        rest = memoryview(data)
        while rest:  # an unbuffered file may take only a part
            written = self._target.write(rest)
            rest = rest[len(rest) if written is None else written :]

    def close(self) -> None:
        if (self._size, self._hash.hexdigest()) != (self._kept.size, self._kept.sha256):
            raise LpxError("the rebuilt source does not match its SHA-256")


class _OpenStream:
    """Gathers content, and passes each window on as soon as all its content is there."""

    def __init__(self, coder: StreamCoder, pass_on: Callable[[Buffer], None]) -> None:
        self._coder, self._pass_on = coder, pass_on
        self._windows: deque[Window] = deque()
        self._waiting_bytes = 0
        self._content = bytearray()

    def announce(self, window: Window) -> None:
        self._windows.append(window)
        self._waiting_bytes += len(window.corrections) + _BYTES_A_WINDOW
        check_limit("bytes of waiting corrections", self._waiting_bytes, MAX_WINDOW_BYTES)
        self.write(b"")

    def write(self, data: Buffer) -> None:
        self._content += data
        while self._windows and self._windows[0].length <= len(self._content):
            length, corrections, *_ = self._windows.popleft()
            self._waiting_bytes -= len(corrections) + _BYTES_A_WINDOW
            content = self._content[:length]
            del self._content[:length]
            self._pass_on(self._coder.rebuild(content, corrections))
        if self._content and not self._windows:
            raise damaged("a stream has content outside its windows")

    def close(self) -> None:
        if self._windows:
            raise damaged("a stream ends before its windows are full")


def _follow(recipe: Recipe, runs: RunMaker, output: _Output) -> None:
    streams: list[_OpenStream] = []
    coders = [Coders() for _ in range(MAX_DEPTH)]
    for step in recipe:
        write = streams[-1].write if streams else output.write
        if isinstance(step, Begin):
            check_limit("streams within streams", len(streams) + 1, MAX_DEPTH)
            streams.append(_OpenStream(coders[len(streams)].next(*step), write))
        elif isinstance(step, Window):
            if step.level >= len(streams):
                raise damaged("a window lies outside its stream")
            streams[-1 - step.level].announce(step)
        elif isinstance(step, End):
            if not streams:
                raise damaged("a stream ends out of turn")
            streams.pop().close()
        else:
            write(runs.make(step) if isinstance(step, Run) else step)
    if streams:
        raise damaged("a stream has no end")
    recipe.reader.expect_end()
    output.close()


def restore_source(file: LpxFile, target: IO[bytes], *, threads: int | None = None) -> bool:
    """Writes the source to an empty, seekable file. After an LpxError, that is of no use.

    The result is True, unless the file is of release 1.1 and a stream returned in other bytes.
    """
    remainder, budget = StoredRemainder(file), StepBudget(file)
    with closing(RunMaker(file, threads, budget)) as runs:
        if remainder.kept.version < VERSION:
            from pil_lossless.sources.superseded.restoring import restore

            return restore(remainder, runs, budget, target)
        _follow(Recipe(remainder.pull, budget.spend), runs, _Output(target, remainder.kept))
        return True


def check_source(file: LpxFile, *, threads: int | None = None) -> bool:
    """As `restore_source`, without a file to write to."""
    with open(os.devnull, "wb", buffering=0) as nowhere:
        return restore_source(file, nowhere, threads=threads)
