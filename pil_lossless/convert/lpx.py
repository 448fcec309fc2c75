"""Writing, reading and verifying .lpx files by path, in bounded memory."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path

from pil_lossless.container.format.axes import Stack
from pil_lossless.container.format.frame import Frame
from pil_lossless.container.read.byte_sources import open_source
from pil_lossless.container.read.decoding import DamagedTile, find_damage
from pil_lossless.container.read.reader import LpxFile
from pil_lossless.container.write.writer import Settings, write_file
from pil_lossless.convert.process import collecting_notes
from pil_lossless.convert.workers import Failure
from pil_lossless.errors import DecoderError, LimitError, LpxError, describe
from pil_lossless.sources import check_source, kept_source

NOT_IDENTICAL = (
    "its source returns with every sample and tag, but not byte for byte, as release 1.1 stored it"
)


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
