"""Lists a tree without following its links."""

import os
import stat
from dataclasses import dataclass, field
from pathlib import Path

from pil_lossless.archive.entries import ROOT
from pil_lossless.archive.names import is_link, join, native, portable
from pil_lossless.atomic import is_same_file
from pil_lossless.errors import describe

_SPECIAL = {stat.S_IFIFO: "a named pipe", stat.S_IFSOCK: "a socket"}

Listing = dict[str, os.stat_result]


@dataclass
class Scan:
    folders: Listing = field(default_factory=dict)  # each before what it holds
    files: Listing = field(default_factory=dict)
    links: Listing = field(default_factory=dict)
    special: dict[str, str] = field(default_factory=dict)  # what each is
    unreadable: dict[str, str] = field(default_factory=dict)  # why

    def paths(self) -> set[str]:
        return {*self.folders, *self.files, *self.links}


def scan(root: Path, leave_out: Path | None = None) -> Scan:
    found = Scan(folders={ROOT: root.stat()})
    waiting = [ROOT]
    while waiting:
        folder = waiting.pop()
        try:
            names = sorted(os.listdir(root / native(folder)))
        except OSError as error:
            found.unreadable[folder] = describe(error)
            continue
        for path in (join(folder, portable(name)) for name in names):
            place = root / native(path)
            try:
                status = place.lstat()
            except OSError as error:
                found.unreadable[path] = describe(error)
                continue
            if is_link(status):
                found.links[path] = status
            elif stat.S_ISREG(status.st_mode):
                found.files[path] = status
            elif not stat.S_ISDIR(status.st_mode):
                found.special[path] = _SPECIAL.get(stat.S_IFMT(status.st_mode), "a device")
            elif not is_same_file(place, leave_out):
                found.folders[path] = status
                waiting.append(path)
    return found
