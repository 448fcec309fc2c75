"""What an archive holds: by its manifest, and by guessing for the files that it does not list."""

import os
from dataclasses import dataclass
from pathlib import Path

from pil_lossless.archive import layout
from pil_lossless.archive.entries import CONVERTED, COPIED, FOLDER, ROOT, Entry
from pil_lossless.archive.manifest import Manifest
from pil_lossless.archive.names import ancestors, is_below, native
from pil_lossless.archive.scanning import Scan, scan
from pil_lossless.convert.lpx import open_lpx
from pil_lossless.sources import kept_source

UNFINISHED = (
    "the manifest does not end as a finished run leaves it: lpx archive was interrupted or is "
    "running, or lines are lost, so files may be missing"
)
_NO_MANIFEST = (
    f"there is no {layout.MANIFEST}: names, times and permissions are taken from the stored files, "
    "links are lost, and neither copied files nor missing ones can be checked"
)


@dataclass
class Contents:
    entries: dict[str, Entry]  # in order, so each folder comes before what it holds
    warnings: list[str]
    #: For each path in the archive that is damaged or cannot be restored, why.
    failed: list[tuple[str, str]]
    older_versions: int


def _is_converted(archive: Path, stored: str, found: Scan) -> bool:
    path = stored.removesuffix(layout.SUFFIX)
    if path == stored or path.endswith("/") or path in found.files or path in found.folders:
        return False
    if path.rpartition("/")[2] in (".", ".."):
        return False
    try:
        with open_lpx(archive / native(stored), max_pixels=None) as file:
            kept = kept_source(file)
    except OSError:
        return bool(os.path.splitext(path)[1])  # so that restoring it names the damage
    # A name such as scan.lpx is more likely the source's own than made from "scan".
    return kept is not None and (bool(os.path.splitext(path)[1]) or kept.format == "DICOM")


def _guess(archive: Path, stored: str, found: Scan) -> Entry:
    if stored in found.folders:
        return Entry(stored, FOLDER).with_status(found.folders[stored])
    is_converted = _is_converted(archive, stored, found)
    path = stored.removesuffix(layout.SUFFIX) if is_converted else stored
    entry = Entry(path, CONVERTED if is_converted else COPIED, stored=stored)
    return entry.with_status(found.files[stored])


def read_contents(archive: Path, run: int | None = None) -> Contents:
    """As they were after a run, by default the last."""
    manifest, found = layout.read_manifest(archive), scan(archive)
    if run is not None and not (manifest and 1 <= run <= manifest.last_run):
        raise ValueError(f"the archive has no run {run}; see lpx list")
    if manifest is None:
        return _without_manifest(archive, found)
    contents = Contents(
        manifest.tree(run),
        [] if manifest.is_complete else [UNFINISHED],
        [(layout.MANIFEST, damage) for damage in manifest.damage],
        len(manifest.older_versions()),
    )
    if run is None:
        _add_unlisted(contents, archive, found, manifest)
    return contents


def _without_manifest(archive: Path, found: Scan) -> Contents:
    own = set(layout.OWN_NAMES)
    stored = [path for path in (*found.folders, *found.files) if not is_below(path, own)]
    if stored == [ROOT]:
        raise FileNotFoundError(f"{archive} is no archive: it has no manifest and no files")
    entries = {entry.path: entry for entry in (_guess(archive, path, found) for path in stored)}
    warnings = [_NO_MANIFEST]
    if layout.VERSIONS in found.folders:
        warnings.append(f"older versions are left out; restore a folder of {layout.VERSIONS}")
    return Contents(dict(sorted(entries.items())), warnings, [*found.unreadable.items()], 0)


def _add_unlisted(contents: Contents, archive: Path, found: Scan, manifest: Manifest) -> None:
    """They may be those of lost lines."""
    entries = contents.entries
    for stored in layout.unlisted_files(found, manifest):
        entry = _guess(archive, stored, found)
        if entry.path in entries or is_below(stored, {layout.VERSIONS}):
            contents.warnings.append(f"{stored} is not in the manifest, and is left out")
        else:
            contents.warnings.append(f"{stored} is not in the manifest, so it is not checked")
            entries[entry.path] = entry
    # The line of a folder may be lost too.
    for folder in {folder for path in entries for folder in ancestors(path)} - entries.keys():
        status = found.folders.get(folder, found.folders[ROOT])
        entries[folder] = Entry(folder, FOLDER).with_status(status)
    contents.entries = dict(sorted(entries.items()))
