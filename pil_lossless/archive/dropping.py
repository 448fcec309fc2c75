"""Decides what `--drop-older` and `--drop-missing` delete.

A drop takes a path's entries from its first up to some run. So what is left of an earlier run is
never another version than the one that it had.
"""

from collections.abc import Callable
from dataclasses import dataclass, field

from pil_lossless.archive import layout
from pil_lossless.archive.entries import FOLDER, Entry
from pil_lossless.archive.log import Log
from pil_lossless.archive.spool import Spool
from pil_lossless.archive.tree import Node, tree


@dataclass
class Drops:
    #: Each path, with the run before which its entries go.
    cuts: Spool[tuple[str, int]] = field(default_factory=Spool)
    #: The last entry of each file that is deleted.
    files: Spool[Entry] = field(default_factory=Spool)
    incomplete_before: int = 0
    #: The paths whose older versions must stay, because the one that replaced them is damaged.
    damaged: list[str] = field(default_factory=list)


def _older_entries(node: Node) -> int:
    """How many entries are older versions. The last file is none, whatever has come after it."""
    history, files = node.history, [entry for entry in node.history if entry.is_file]
    newest = len(history) - 1
    if files:
        newest = history.index(next(e for e in files if e.stored_in == files[-1].stored_in))
    return max((n + 1 for n in range(newest) if history[n].kind != FOLDER), default=0)


def _missing_entries(node: Node, is_gone: bool) -> int:
    """How many entries are of something that the source does not have any more."""
    if is_gone:
        return len(node.history)
    displaced = None if node.is_hidden else node.displaced
    return node.history.index(displaced) + 1 if displaced else 0


def plan_drops(
    log: Log, *, older: bool, is_missing: Callable[[str], bool], gone: set[str]
) -> Drops:
    """`is_missing` is asked about the paths that are `gone`, or that are files no longer."""
    drops = Drops()
    for node in tree(log.manifest):
        count = _missing_entries(node, node.path in gone)
        if not (count and is_missing(node.path)):
            count = _older_entries(node) if older else 0
        if not count:
            continue
        kept = node._replace(history=node.history[count:])
        still_stored = {entry.stored_in for entry in kept.versions}
        files = [entry for entry in node.versions if entry.stored_in not in still_stored]
        # A file of this run has just been checked.
        for successor in kept.versions[-1:] if files else ():
            if successor.stored_in != log.run and not layout.is_whole(log.root, successor):
                drops.damaged.append(node.path)
        drops.files.extend(files)
        before = kept.history[0].run if kept.history else log.run
        drops.cuts.append((node.path, before))
        drops.incomplete_before = max(drops.incomplete_before, before)
    return drops
