"""Takes what is whole from a damaged .lpx file, and says which frames that was."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from itertools import groupby

import numpy as np

from pil_lossless.arrays.rows import read_frame
from pil_lossless.container.format.frame import Frame
from pil_lossless.container.read.decoding import DamagedTile
from pil_lossless.container.read.reader import LpxFile, StoredFrame
from pil_lossless.errors import LimitError, LpxError


def _ranges(numbers: Iterable[int]) -> str:
    """Such as "0-3, 8"."""
    runs = groupby(enumerate(numbers), lambda pair: pair[1] - pair[0])
    spans = ([number for _, number in run] for _, run in runs)
    return ", ".join(f"{span[0]}-{span[-1]}" if span[1:] else str(span[0]) for span in spans)


@dataclass
class Salvage:
    """`frame_numbers` and `notes` are complete once all frames have been read."""

    file: LpxFile
    threads: int | None
    _problems: dict[str, None] = field(default_factory=dict)  # in order, and once each
    _bad_tiles: dict[int, set[int]] = field(default_factory=dict)
    _lost: set[int] = field(default_factory=set)

    def frames(self) -> Iterator[Frame]:
        """A lost frame is left out; but in a stack it is zeros, so the others keep their places."""
        template = next(filter(None, map(self._stored, range(self.file.frame_count))), None)
        if template is None:
            raise LpxError(next(iter(self._problems)))
        for number in range(self.file.frame_count):
            if stored := self._stored(number):
                yield read_frame(self.file, stored, self.threads, self._record_damage)
            elif self.file.stack:
                header = template.header
                zeros = np.zeros(header.shape, header.dtype)
                yield Frame(zeros, header.mode, template.palette, template.metadata)

    def _stored(self, number: int) -> StoredFrame | None:
        try:
            stored = self.file.frame(number)
        except LimitError:  # a file over a limit is not damaged
            raise
        except LpxError as error:
            self._problems[f"frame {number} is lost: {error}"] = None
            self._lost.add(number)
            return None
        self._problems |= dict.fromkeys(stored.problems)
        return stored

    def _record_damage(self, tiles: list[DamagedTile]) -> None:
        for tile in tiles:
            self._problems[str(tile)] = None
            bad = self._bad_tiles.setdefault(tile.frame, set())
            bad.add(tile.tile)
            if len(bad) == self.file.frame(tile.frame).header.grid.tile_count:
                self._lost.add(tile.frame)

    def frame_numbers(self) -> dict[str, list[int]]:
        damaged = self._lost | self._bad_tiles.keys()
        return {
            "whole": [number for number in range(self.file.frame_count) if number not in damaged],
            "partial": sorted(damaged - self._lost),
            "lost": sorted(self._lost),
        }

    def notes(self) -> list[str]:
        if not self._problems:
            return []
        found = (f"{_ranges(ns)} {state}" for state, ns in self.frame_numbers().items() if ns)
        return [*self._problems, f"salvaged frames: {'; '.join(found)}"]
