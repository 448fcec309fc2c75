"""Enters the files whose lines are lost into the manifest again, so that none stays hidden."""

from pil_lossless.archive import layout
from pil_lossless.archive.attributes import mirror_folder
from pil_lossless.archive.entries import COPIED, Entry
from pil_lossless.archive.names import native, status_of
from pil_lossless.archive.store import Store
from pil_lossless.archive.unlisted import Guesser, find_unlisted, has_left_its_name
from pil_lossless.archive.unpacking import expand
from pil_lossless.convert.process import collecting_notes
from pil_lossless.errors import DecoderError, LimitError, LpxError

#: The folder of the tree for files that fit nowhere in its history.
FOUND = "lpx-found"


def enter_unlisted_files(store: Store, max_pixels: int | None, *, all_of_them: bool) -> list[str]:
    """Does so in a run of its own, and returns their paths.

    Only with `all_of_them` are files set aside that fit nowhere in their path's history.
    """
    mender = _Mender(store, max_pixels)
    places = find_unlisted(store.root, store.manifest).files
    # An older version is entered only below a later one, so the tree's own files go first.
    places.sort(key=layout.is_own)
    for place in places:
        try:
            entry = mender.checked_entry(place)
        except (OSError, ImportError):  # it stays unlisted, and lpx verify names it
            continue
        if not mender.enter(entry) and all_of_them:
            mender.set_aside(place, entry)
    mender.bring_back_retired_files()
    if mender.entered:
        store.end_run()
    return mender.entered


class _Mender:
    def __init__(self, store: Store, max_pixels: int | None) -> None:
        self._store, self._max_pixels = store, max_pixels
        self._guesser = Guesser(store.root, store.manifest)
        self.entered: list[str] = []

    def checked_entry(self, place: str) -> Entry:
        """A file that does not expand as it should is kept as the bytes that it is."""
        entry, file = self._guesser.entry(place), self._store.root / native(place)
        if entry.kind != COPIED:
            try:
                with collecting_notes():
                    is_identical = expand(entry, file, None, 1, self._max_pixels)
                entry = entry._replace(identical=is_identical)
            except (LimitError, DecoderError):  # these say nothing of damage
                raise
            except LpxError:
                entry = self._guesser.entry(place, as_copy=True)
        stored_sha256 = layout.hash_file(file)
        return entry._replace(sha256=entry.sha256 or stored_sha256, stored_sha256=stored_sha256)

    def enter(self, entry: Entry) -> bool:
        """False if the history of the file's path has no room for it."""
        store = self._store
        history, run = store.manifest.history(entry.path), entry.stored_in or store.run
        if layout.is_own(entry.stored) or any(run in (e.run, e.stored_in) for e in history):
            return False
        if entry.stored_in:
            fits = bool(history) and history[-1].run > run
        else:
            fits = has_left_its_name(store.root, history[-1] if history else None)
        if fits:
            store.adopt(entry._replace(run=run, stored_in=run))
            self.entered.append(entry.path)
        return fits

    def set_aside(self, place: str, entry: Entry) -> None:
        """Moves a file to `FOUND`, unless the archive has its content under its path anyway."""
        store = self._store
        twins = (e for e in store.manifest.history(entry.path) if e.has_content_of(entry))
        if any(twin.identical and layout.is_whole(store.root, twin) for twin in twins):
            store.delete(place)
        else:
            store.move(place, new_place := f"{FOUND}/{store.run}/{place}")
            mirror_folder(store.root / FOUND, 0o700, 0)  # the file has left its private folders
            self.enter(self.checked_entry(new_place))

    def bring_back_retired_files(self) -> None:
        """A file whose successor is lost without a trace is the current one again."""
        store = self._store
        for entry in map(store.manifest.latest, store.manifest.paths):
            if entry and entry.is_file:
                is_retired = layout.locate(store.root, entry) == layout.retired_place(entry)
                if is_retired and not status_of(store.root / native(entry.stored)):
                    store.move(layout.retired_place(entry), entry.stored)
