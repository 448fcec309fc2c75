"""Finds the pictures in a folder: its .lpx files, or all that an archive's present tree has."""

from collections.abc import Iterator
from pathlib import Path

from pil_lossless.archive import layout
from pil_lossless.archive.compressing import expand_zstandard
from pil_lossless.archive.contents import read_contents
from pil_lossless.archive.entries import CONVERTED, FOLDER, JPEG_XL, ROOT, ZSTANDARD, Entry
from pil_lossless.archive.names import confined, is_within, portable
from pil_lossless.cli import arguments as shared
from pil_lossless.cli.output import warn
from pil_lossless.convert.formats import has_image_suffix
from pil_lossless.convert.plan import Pair, Plan, renamed
from pil_lossless.errors import describe
from pil_lossless.sources import identify
from pil_lossless.sources.locators.signatures import FORMATS, HEAD_BYTES


class Finder:
    """Pairs each picture with its target, and tells the plan of folders and of failures."""

    def __init__(self, destination: Path, suffix: str, plan: Plan) -> None:
        self._destination, self._suffix, self._plan = destination, suffix, plan

    def pairs_in(self, folder: Path) -> Iterator[Pair]:
        real = folder.resolve()
        if archive := next(filter(shared.is_archive, (real, *real.parents)), None):
            place = "/".join(map(portable, real.relative_to(archive).parts))
            if not layout.is_own(place):  # older versions are shown if they are asked for
                yield from self._in_archive(archive if place else folder, place, folder, Path())
                return
        archives, files = shared.find_archives_and_lpx_files([folder])
        for archive in archives:
            yield from self._in_archive(archive, ROOT, folder, archive.relative_to(folder))
        yield from (self._pair(file, folder, file.relative_to(folder)) for file in files)

    def _pair(self, file: Path, folder: Path, relative: Path) -> Pair:
        """`a.tif` and `a.tif.lpx` become `a.tif.png`, and `a.png.lpx` becomes `a.png`."""
        self._plan.note_folders(folder, self._destination, relative)
        name = renamed(relative, self._suffix, keep_suffix=not shared.has_lpx_suffix(relative))
        return Pair(file, self._destination / name)

    def _in_archive(self, archive: Path, place: str, folder: Path, below: Path) -> Iterator[Pair]:
        """Those of the archive's folder `place`, which lies at `below` in the user's `folder`."""
        shared.check_outside(self._destination, archive)
        contents = read_contents(archive, None, [])
        for warning in (warning for path, warning in contents.warnings if path is None):
            warn(f"{archive}: {warning}")
        for path, error in contents.failed:
            self._refuse(archive / path, error)
        folders = (entry for entry in contents.entries if entry.kind == FOLDER)
        top = next((entry.path for entry in folders if entry.stored == place), place)
        for entry in (e for e in contents.entries if e.is_file and is_within(e.path, top)):
            try:
                if _is_picture(archive, entry):
                    target = confined(self._destination / below, entry.path.removeprefix(f"{top}/"))
                    stored = layout.find_stored(archive, entry)
                    yield self._pair(stored, folder, target.relative_to(self._destination))
            except OSError as error:
                self._refuse(archive / entry.stored, describe(error))

    def _refuse(self, file: Path, problem: str) -> None:
        self._plan.refused.append((Pair(file, self._destination), problem))


def _is_picture(archive: Path, entry: Entry) -> bool:
    if entry.kind in (CONVERTED, JPEG_XL) or has_image_suffix(Path(entry.path)):
        return True
    stored = layout.find_stored(archive, entry)
    if entry.kind != ZSTANDARD:
        return identify(stored) is not None
    with stored.open("rb") as file:
        head = b"".join(expand_zstandard(file, HEAD_BYTES))
    return any(format.matches(head, entry.size % 2**32) for format in FORMATS)
