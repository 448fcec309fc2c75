"""Finds a TIFF's pages, and the order and the axes that its own description gives them."""

import math
import re
import struct
from collections.abc import Iterator
from typing import Any, NamedTuple

from pil_lossless.container.format.limits import MAX_FRAMES, check_limit
from pil_lossless.extras import require
from pil_lossless.sources.source_file import SourceError, SourceFile

#: The flavours whose description says how the pages make arrays.
_DESCRIBED = ("shaped", "imagej", "ome", "stk", "lsm", "fluoview", "nih", "sis", "scanimage")
_MOST_TAGS, _MOST_SEGMENTS = 4096, 1 << 22


class Entry(NamedTuple):
    """A page. Few are held in parsed form, since a stack may have a million."""

    directory: int  # the offset of its IFD
    planes: int = 1  # more where further ones follow its data, without an IFD of their own
    #: Its segments' offsets and lengths, where the IFD is another's or tifffile has mended them.
    segments: tuple[tuple[int, ...], tuple[int, ...]] | None = None


class Pages(NamedTuple):
    entries: list[Entry]
    top_level: set[int]  # the directories in the main chain
    axes: str = ""  # with `shape`, of the first array
    shape: tuple[int, ...] = ()


class SegmentBudget:
    """Pages that share one long list of strips would take time out of all proportion."""

    def __init__(self, file: SourceFile) -> None:
        self._count, self._limit = 0, min(file.size, _MOST_SEGMENTS)

    def spend(self, page: Any) -> None:
        self._count += max(len(page.dataoffsets), len(page.databytecounts), len(page.subifds or ()))
        check_limit("strips and tiles in the TIFF", self._count, self._limit)


def open_tiff(file: SourceFile) -> Any:
    """It never looks into other files, which some microscopes' descriptions name."""
    tifffile = require("tifffile", "reading TIFF")
    return tifffile.TiffFile(file.open(), _multifile=False, is_mmstack=False, is_ndtiff=False)


def parse_page(tiff: Any, directory: int) -> Any:
    tiff.filehandle.seek(directory)
    return require("tifffile", "reading TIFF").TiffPage(tiff, index=0)


def check_chain(file: SourceFile) -> bool:
    """Whether the chain of IFDs ends properly. tifffile would follow a long loop for ever."""
    head = file.read(0, 8)
    order, is_big = "<" if head[:2] == b"II" else ">", b"+" in head[2:4]
    count, pointer, entry_bytes = ("Q", "Q", 20) if is_big else ("H", "I", 12)

    def number(code: str, offset: int) -> int:
        return int(struct.unpack(order + code, file.read(offset, struct.calcsize(code)))[0])

    seen: set[int] = set()
    position = 8 if is_big else 4
    try:
        while (directory := number(pointer, position)) and directory not in seen:
            seen.add(directory)
            check_limit("pages", len(seen), MAX_FRAMES)
            if (tags := number(count, directory)) > _MOST_TAGS:
                return False
            position = directory + struct.calcsize(count) + tags * entry_bytes
    except SourceError:
        return False
    if directory:
        raise SourceError("the TIFF's pages form a loop")
    return True


def _entry(tiff: Any, page: Any, planes: int = 1) -> Entry:
    if tiff.is_lsm or page.is_virtual:
        directory = page.keyframe.offset if page.is_virtual else page.offset
        return Entry(directory, planes, (tuple(page.dataoffsets), tuple(page.databytecounts)))
    return Entry(page.offset, planes)


def _claims_too_much(ome: str) -> bool:
    """tifffile makes a list with a place for each plane that the XML claims."""
    planes = 0
    for element in re.findall(r"<(?:\w+:)?(?:Pixels|TiffData)\s[^<]*", ome):
        counts = re.findall(r"(?:Size[ZCT]|PlaneCount|NumPlanes)\s*=\s*[\"']([^\"']*)", element)
        planes += math.prod(max(abs(int(count)), 1) for count in counts)
    return planes > 4 * MAX_FRAMES


def _series_entries(tiff: Any, series: Any) -> list[Entry]:
    if series.is_truncated and series.dataoffset is not None:
        return [_entry(tiff, series[0], series.size // series.keyframe.size)]
    return [_entry(tiff, page) for page in series if page is not None]


def _described(file: SourceFile, notes: list[str]) -> Pages:
    """With a TiffFile of its own, since finding the arrays leaves every page in its memory."""
    with open_tiff(file) as tiff:
        try:
            if not any(getattr(tiff, f"is_{name}") for name in _DESCRIBED):
                return Pages([], set())
            if tiff.is_ome and _claims_too_much(tiff.ome_metadata):
                raise SourceError("it claims too many planes")
            arrays = [series for series in tiff.series if series.kind != "generic"]
            entries = [entry for series in arrays for entry in _series_entries(tiff, series)]
            claimed = sum(series.size // series.keyframe.size for series in arrays)
            claimed = max(claimed, (tiff.imagej_metadata or {}).get("images", 0) * (not arrays))
            if claimed > (found := max(sum(e.planes for e in entries), len(tiff.pages))):
                notes.append(f"the TIFF describes {claimed} planes, but only {found} were found")
            return Pages(entries, set(), *((arrays[0].axes, arrays[0].shape) if arrays else ()))
        except MemoryError:
            raise
        except Exception as error:
            notes.append(f"the TIFF's description of its pages is not valid: {error}")
            return Pages([], set())


def _main_chain(file: SourceFile, tiff: Any, notes: list[str]) -> Iterator[Entry]:
    budget = SegmentBudget(file)
    for number in range(len(tiff.pages)):
        try:
            budget.spend(page := tiff.pages[number])
            yield _entry(tiff, page)
        except (ValueError, IndexError, TypeError, struct.error) as error:
            notes.append(f"page {number} cannot be read: {error}")


def find_pages(file: SourceFile, tiff: Any, notes: list[str]) -> Pages:
    """The pages of described arrays in their order, then the rest of the main chain."""
    chain, described = list(_main_chain(file, tiff, notes)), _described(file, notes)
    known = {(entry.directory, entry.segments) for entry in described.entries}
    rest = [entry for entry in chain if (entry.directory, entry.segments) not in known]
    return described._replace(
        entries=described.entries + rest, top_level={entry.directory for entry in chain}
    )


def children_of(page: Any) -> list[int]:
    """The directories of its SubIFDs, which may be listed, chained or both."""
    if not page.subifds:
        return []
    tiff, children = page.parent, list(page.subifds)
    if len(children) == 1:
        layout, handle = tiff.tiff, tiff.filehandle
        while len(children) < _MOST_TAGS:
            try:
                handle.seek(children[-1])
                (tags,) = struct.unpack(layout.tagnoformat, handle.read(layout.tagnosize))
                handle.seek(tags * layout.tagsize, 1)
                (following,) = struct.unpack(layout.offsetformat, handle.read(layout.offsetsize))
            except (struct.error, OverflowError, ValueError):
                break
            if not following or following in children:
                break
            children.append(following)
    return children
