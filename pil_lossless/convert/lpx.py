"""Writing, reading and verifying .lpx files by path, in bounded memory."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from pil_lossless.aliases import Array, Box
from pil_lossless.container.format.axes import Stack
from pil_lossless.container.format.frame import Frame
from pil_lossless.container.read.byte_sources import open_source
from pil_lossless.container.read.decoding import DamagedTile, decode_frame, find_damage
from pil_lossless.container.read.reader import LpxFile, StoredFrame
from pil_lossless.container.write.writer import Settings, write_file
from pil_lossless.convert.bands import byte_count
from pil_lossless.convert.process import collecting_notes
from pil_lossless.convert.workers import Failure
from pil_lossless.errors import DecoderError, LimitError, LpxError, describe
from pil_lossless.sources import check_source, kept_source

NOT_IDENTICAL = (
    "its source returns with every sample and tag, but not byte for byte, as release 1.1 stored it"
)
_LARGEST_WHOLE_FRAME = 1 << 26  # bytes; a larger one is decoded in bands


@contextmanager
def open_lpx(
    path: Path | str, *, max_pixels: int | None, salvage: bool = False
) -> Iterator[LpxFile]:
    with open_source(path) as source:
        yield LpxFile(source, salvage=salvage, max_pixels=max_pixels)


def write_lpx(
    path: Path,
    frames: Iterable[Frame],
    settings: Settings,
    stack: Stack | None,
    remainder: Callable[[], Iterator[bytes]] | None,
) -> None:
    with path.open("w+b") as file:
        write_file(file, frames, settings, stack=stack, remainder=remainder)


class _Rows:
    """A frame's samples, decoded when they are asked for, a row of tiles at a time."""

    def __init__(self, stored: StoredFrame, decode: Callable[[Box], Array]) -> None:
        header = stored.header
        self._grid, self._decode = header.grid, decode
        self.shape, self.ndim, self.dtype = header.shape, len(header.shape), header.dtype
        self._top, self._held = 0, np.empty((0, *self.shape[1:]), self.dtype)

    def __getitem__(self, rows: slice) -> Array:
        grid = self._grid
        top, bottom, _ = rows.indices(grid.height)
        held = self._held[top - self._top :] if top >= self._top else self._held[:0]
        if top + len(held) < bottom:
            end = min(-(-bottom // grid.tile_height) * grid.tile_height, grid.height)
            fresh = self._decode((0, top + len(held), grid.width, end))
            held = np.concatenate([held, fresh], dtype=self.dtype) if len(held) else fresh
        self._top, self._held = top, held
        return held[: bottom - top]


def read_frame(
    file: LpxFile,
    stored: StoredFrame,
    threads: int | None,
    report: Callable[[list[DamagedTile]], None] = lambda tiles: None,
) -> Frame:
    """When salvaging, `report` is given the tiles that are zeros."""

    def decode(region: Box | None) -> Array:
        samples, damage = decode_frame(file, stored, threads=threads, region=region)
        report(damage)
        return samples

    rows = _Rows(stored, decode)
    samples = rows if byte_count(rows) > _LARGEST_WHOLE_FRAME else decode(None)
    return Frame(samples, stored.header.mode, stored.palette, stored.metadata)


@dataclass
class Verdict:
    errors: list[str] = field(default_factory=list)
    tiles: list[DamagedTile] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    #: Whether a kept source returns byte for byte; None if none was rebuilt.
    identical: bool | None = None

    @property
    def is_ok(self) -> bool:
        return not (self.errors or self.tiles)

    @staticmethod
    def of(result: "Verdict | Failure") -> "Verdict":
        return Verdict([result.error]) if isinstance(result, Failure) else result


def verify_lpx(path: Path | str, threads: int | None, max_pixels: int | None) -> Verdict:
    """Decodes every tile, and rebuilds the source if the file keeps one."""
    with collecting_notes() as notes:
        verdict = Verdict(warnings=notes)
        try:
            with open_lpx(path, max_pixels=max_pixels, salvage=True) as file:
                _check_frames(file, threads, verdict)
                file.check_length(exactly=True)
            if verdict.is_ok:
                with open_lpx(path, max_pixels=max_pixels) as file:
                    if kept_source(file):
                        verdict.identical = check_source(file, threads=threads)
        except OSError as error:
            verdict.errors.append(describe(error))
    if verdict.identical is False:
        notes.append(NOT_IDENTICAL)
    return verdict


def _check_frames(file: LpxFile, threads: int | None, verdict: Verdict) -> None:
    for number in range(file.frame_count):
        try:
            frame = file.frame(number)
            verdict.errors.extend(frame.problems)
            verdict.tiles.extend(find_damage(file, frame, threads=threads))
        except (LimitError, DecoderError):
            raise
        except LpxError as error:
            verdict.errors.append(str(error))
