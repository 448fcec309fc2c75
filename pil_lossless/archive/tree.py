"""What the tree was after a run. Restoring, verifying, listing and dropping all ask `tree`."""

from collections.abc import Iterator
from typing import NamedTuple

from pil_lossless.archive.entries import FOLDER, Entry
from pil_lossless.archive.manifest import Manifest
from pil_lossless.archive.names import is_within, tree_order


class Node(NamedTuple):
    path: str
    history: list[Entry]  # up to that run, oldest first
    #: A file or a link has taken the place of a folder above it.
    is_hidden: bool

    @property
    def current(self) -> Entry | None:
        """What a restore of that run puts at this path."""
        return None if self.is_hidden else self.history[-1]

    @property
    def versions(self) -> list[Entry]:
        """The last entry of each stored file, oldest first."""
        return [*{entry.stored_in: entry for entry in self.history if entry.is_file}.values()]

    @property
    def displaced(self) -> Entry | None:
        """The path's last file, if something that is no newer version of it is in its way."""
        last = next((entry for entry in reversed(self.history) if entry.is_file), None)
        return None if last is self.current else last


def tree(manifest: Manifest, run: int | None = None) -> Iterator[Node]:
    """Every path that the archive had after a run, by default the last, in `tree_order`."""
    no_folder = None  # the last path that hides what lies below it
    for path in sorted(manifest.paths, key=tree_order):
        if history := [e for e in manifest.history(path) if run is None or e.run <= run]:
            is_hidden = no_folder is not None and is_within(path, no_folder)
            if not is_hidden and history[-1].kind != FOLDER:
                no_folder = path
            yield Node(path, history, is_hidden)
