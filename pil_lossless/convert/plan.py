"""Decides which source goes to which target, and refuses the pairs that would destroy something."""

import os
from collections import defaultdict
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

from pil_lossless.atomic import is_same_file, set_access
from pil_lossless.convert.formats import GZIP_SUFFIX, format_of, is_readable, suffix_of
from pil_lossless.convert.name_folding import folded, folding_in

_APPLE_DOUBLE = b"\0\5\x16\7"


class Pair(NamedTuple):
    source: Path | str  # text is a URL
    target: Path

    def names(self) -> dict[str, str]:
        return {"source": str(self.source), "target": str(self.target)}


@dataclass
class Plan:
    pairs: list[Pair] = field(default_factory=list)
    refused: list[tuple[Pair, str]] = field(default_factory=list)
    skipped: list[Path] = field(default_factory=list)  # in a folder, and no image or already done
    #: The source folder of each target folder, parents first.
    folders: dict[Path, Path] = field(default_factory=dict)

    def admit(self, pairs: list[Pair], destination: Path, *, force: bool, advice: str = "") -> None:
        """Takes or refuses each pair. `advice` is for sources that differ only in their suffix."""
        pairs = [*dict.fromkeys(pairs)]
        source_files = {_identity(pair.source) for pair in pairs}
        may_clash = len({folded(str(pair.target)) for pair in pairs}) < len(pairs)
        fold = folding_in(destination) if may_clash else str
        rivals = defaultdict(list)
        for pair in pairs:
            rivals[_identity(pair.target, fold)].append(pair.source)
        for pair in pairs:
            target = _identity(pair.target, fold)
            if isinstance(pair.source, Path) and not pair.source.is_file():
                problem = "not a regular file" if pair.source.exists() else "no such file"
            elif target in source_files:
                problem = f"its target {pair.target} is a source"
            elif others := [source for source in rivals[target] if source != pair.source]:
                problem = f"{others[0]} has the same target, {pair.target}"
                problem += advice if Path(others[0]).suffix != Path(pair.source).suffix else ""
            elif os.path.lexists(pair.target) and not force:
                problem = f"{pair.target} exists; use --force to overwrite it"
            else:
                self.pairs.append(pair)
                continue
            self.refused.append((pair, problem))

    def note_folders(self, source: Path, destination: Path, relative: Path) -> None:
        """Those on the way to a file that lies at `relative` on both sides."""
        self.folders |= {destination / p: source / p for p in reversed(relative.parents)}

    def make_folders(self) -> None:
        """Makes the missing target folders, each as private as its source folder."""
        needed = {folder for pair in self.pairs for folder in pair.target.parents}
        for target, source in self.folders.items():
            if target in needed:
                with suppress(OSError):  # a job reports the folder that it lacks
                    status = source.stat()
                    target.mkdir(status.st_mode & 0o777 | 0o700, parents=True)
                    set_access(target, target.stat().st_mode & 0o7777, status.st_gid)


def is_companion(path: Path) -> bool:
    """macOS keeps the attributes of `a.png` in `._a.png` on drives that cannot hold them."""
    if path.name.startswith("._") and path.is_file():
        with suppress(OSError), path.open("rb") as file:
            return file.read(len(_APPLE_DOUBLE)) == _APPLE_DOUBLE
    return False


def walk(folder: Path, problems: list[OSError], leave_out: Path | None = None) -> Iterator[Path]:
    """The files below a folder, in order. A link to a folder is given, not followed."""
    for parent, folders, files in os.walk(folder, onerror=problems.append):
        links = [name for name in folders if Path(parent, name).is_symlink()]
        folders[:] = sorted(
            name for name in folders if not is_same_file(Path(parent, name), leave_out)
        )
        yield from (Path(parent, name) for name in sorted(files + links))


def renamed(relative: Path, suffix: str, keep_suffix: bool = False) -> Path:
    name = relative.name
    if not keep_suffix and format_of(relative):  # the last part of a DICOM UID is no suffix
        name = name[: -len(suffix_of(relative))]
    inner = suffix.removesuffix(GZIP_SUFFIX)
    if name.lower().endswith(inner + GZIP_SUFFIX):
        name = name[: -len(GZIP_SUFFIX)]
    if inner != suffix and name.lower().endswith(inner):
        name += GZIP_SUFFIX
    return relative.with_name(name if name.lower().endswith(suffix) else name + suffix)


def _pairs_into_folder(
    sources: list[Path], folder: Path, suffix: str, keep_suffix: bool, plan: Plan
) -> Iterator[Pair]:
    for source in sources:
        if not source.is_dir():
            yield Pair(source, folder / renamed(Path(source.name), suffix, keep_suffix))
            continue
        problems: list[OSError] = []
        for path in walk(source, problems, leave_out=folder):
            relative = path.relative_to(source)
            target = folder / renamed(relative, suffix, keep_suffix)
            if not is_companion(path) and is_readable(path) and not is_same_file(path, target):
                plan.note_folders(source, folder, relative)
                yield Pair(path, target)
            else:
                plan.skipped.append(path)
        plan.refused += [(Pair(Path(e.filename), folder), str(e.strerror)) for e in problems]


def _identity(path: Path | str, fold: Callable[[str], str] = str) -> object:
    """The same for every name of one file, also of one that is yet to be made."""
    try:
        status = os.stat(path)
    except OSError:
        return fold(os.path.realpath(path))
    return status.st_dev, status.st_ino


def make_plan(
    sources: list[Path],
    destination: Path,
    *,
    folder_suffix: str | None,
    keep_suffix: bool = False,
    force: bool = False,
) -> Plan:
    """With a `folder_suffix`, the destination is a folder; without, the one source's target."""
    plan = Plan()
    if folder_suffix is None:
        pairs = [Pair(sources[0], destination)]
    else:
        pairs = [*_pairs_into_folder(sources, destination, folder_suffix, keep_suffix, plan)]
    plan.admit(pairs, destination, force=force, advice="; use --keep-suffix")
    return plan
