"""TIFF and BigTIFF, with every page and SubIFD. tifffile parses the directories."""

from array import array
from collections.abc import Iterator
from contextlib import ExitStack
from functools import lru_cache, partial
from itertools import accumulate
from operator import mul

import numpy as np

from pil_lossless.container.format.axes import Stack
from pil_lossless.container.format.frame import Frame
from pil_lossless.container.format.limits import MAX_FRAMES, check_limit
from pil_lossless.errors import LimitError
from pil_lossless.sources.located import Located, frame_shape, stack_of
from pil_lossless.sources.locators.tiff import pages as tiff_pages
from pil_lossless.sources.locators.tiff.image import TiffImage
from pil_lossless.sources.locators.tiff.look import look_of
from pil_lossless.sources.locators.tiff.nodata import without_nodata_warnings
from pil_lossless.sources.locators.tiff.pages import Entry, Pages
from pil_lossless.sources.locators.tiff.segments import Segments
from pil_lossless.sources.locators.tiff.streams import StreamSteps, find_stream
from pil_lossless.sources.source_file import SourceError, SourceFile, Span, as_source_error
from pil_lossless.sources.steps import Step

_PARSED_PAGES = 16
_MOST_PARSED = 1 << 28  # offsets, counting those of a page each time that it is parsed again
_FREE_READ_BYTES, _READS_A_BYTE = 1 << 28, 16
_RASTER = -1  # in place of a segment's number: all of a page's


class _Tiff(Located):
    format = "TIFF"

    def __init__(self, file: SourceFile) -> None:
        super().__init__(file)
        if not tiff_pages.check_chain(file):
            self.notes.append("the TIFF's chain of pages is broken, so some may be missing")
        self._tiff = tiff_pages.open_tiff(file)
        self._image = lru_cache(_PARSED_PAGES)(self._parse)
        self._entries: list[Entry] = []
        self._first_frames = [0]
        self._shapes: set[object] = set()
        self._frames_like_first = 0
        self._first_info: dict[str, object] = {}
        # The latest is kept, so that a file of one strip is expanded once.
        self._find_stream = lru_cache(1)(partial(find_stream, file))
        #: The start, page and number of each segment that runs might make; then as sorted rows.
        self._listed = array("q")
        self._segments = np.empty((0, 3), np.int64)
        self._has_segments = False
        self._spare_bytes = _FREE_READ_BYTES + _READS_A_BYTE * file.size

    def close(self) -> None:
        self._tiff.close()
        self._image.cache_clear()
        self._find_stream.cache_clear()

    @without_nodata_warnings()
    def _parse(self, number: int) -> TiffImage:
        entry = self._entries[number]
        return TiffImage(self.file, tiff_pages.parse_page(self._tiff, entry.directory), entry)

    def survey(self) -> bool:
        """Whether any page can be read."""
        pages = tiff_pages.find_pages(self.file, self._tiff, self.notes)
        entries, seen = list(pages.entries), {entry.directory for entry in pages.entries}
        budget = tiff_pages.SegmentBudget(self.file)
        for number, entry in enumerate(entries):  # it grows by the SubIFDs
            check_limit("pages", len(entries), MAX_FRAMES)
            try:
                with as_source_error(self.format):
                    page = tiff_pages.parse_page(self._tiff, entry.directory)
                    budget.spend(page)
                    children = [
                        child for child in tiff_pages.children_of(page) if child not in seen
                    ]
                    seen.update(children)
                    entries += map(Entry, dict.fromkeys(children))
                    image = TiffImage(self.file, page, entry)
            except SourceError as error:
                self.notes.append(f"page {number} is not among the frames: {error}")
                continue
            self._add(image, entry, number)
        if not self._entries:
            return False
        listed, self._listed = np.array(self._listed, np.int64).reshape(-1, 3), array("q")
        self._segments = listed[np.argsort(listed[:, 0], kind="stable")]
        self.is_kept_whole = self._has_segments and next(self._known_parts(), None) is None
        if len(self._shapes) == 1:
            self.stack = self._find_stack(pages, self._first_frames[-1])
        elif stack := self._find_stack(pages, self._frames_like_first):
            # Only a file of like frames has axes. The levels of a pyramid get theirs from here.
            axes = stack.axes[: len(stack.counts)]
            self._first_info = {"frame_axes": axes, "frame_counts": stack.counts}
        return True

    def _list(self, start: int, segment: int) -> None:
        self._listed.extend((start, len(self._entries), segment))

    def _add(self, image: TiffImage, entry: Entry, number: int) -> None:
        self.file.claim(image.shape, image.dtype)
        image.check()
        if image.raster:
            self._list(image.raster.offset, _RASTER)
        elif entry.planes > 1:
            raise SourceError("the planes after the TIFF's first cannot be found")
        elif not self._add_segments(image, number):
            return
        self._entries.append(entry)
        self._first_frames.append(self._first_frames[-1] + image.shape[0])
        self._shapes.add((image.shape[1:], image.dtype))
        self._frames_like_first += image.shape[0] * (len(self._shapes) == 1)
        check_limit("frames", self._first_frames[-1], MAX_FRAMES)

    def _add_segments(self, image: TiffImage, number: int) -> bool:
        """Whether they can be read."""
        present = [n for n in range(image.segment_count) if not image.is_missing(n)]
        # Each is read for itself, even if it overlaps others.
        self._spare_bytes += _READS_A_BYTE * image.segment_bytes * image.segment_count
        self._spare_bytes -= sum(map(image.length, present))
        if self._spare_bytes < 0:
            raise LimitError("the TIFF's strips or tiles overlap too much to be read in good time")
        self._has_segments |= bool(present)
        if present and not (image.is_direct or image.coded(present[0])):
            return self._can_decode(image, present[0], number)
        for segment in present:
            self._list(image.offsets[segment], segment)
        return True

    def _can_decode(self, image: TiffImage, segment: int, number: int) -> bool:
        try:
            with as_source_error(self.format):
                Segments(image, self._find_stream).decode(segment)
        except SourceError as error:
            self.notes.append(f"page {number} is not among the frames: {error}")
            return False
        return True

    def _find_stack(self, pages: Pages, count: int) -> Stack | None:
        """That of the first `count` frames."""
        axes, sides = pages.axes.lower(), pages.shape
        if not axes and len(self._entries) == 1:  # a page with depth
            depth = self._image(0).page.imagedepth
            axes, sides = "cz", (count // depth, depth)
        products = list(accumulate(sides, mul))
        if count not in products:
            return None
        counting = products.index(count) + 1
        if "y" in axes[:counting]:
            return None
        return stack_of(axes[:counting], sides[:counting], frame_shape(*self._image(0).shape[1:]))

    def read_frames(self) -> Iterator[Frame]:
        for number in range(len(self._entries)):
            image = self._image(number)
            look, shape = look_of(image), frame_shape(*image.shape[1:])
            read_rows = Segments(image, self._find_stream).read_rows
            for frame in range(image.shape[0]):
                found = look.frame(self.rows(shape, image.dtype, partial(read_rows, frame)))
                found.metadata.update({} if number or frame else self._first_info)
                yield found

    def _known_parts(self) -> Iterator[Span]:
        streams, position, parsed = StreamSteps(), 0, 0

        @lru_cache(_PARSED_PAGES)
        def segments_of(number: int) -> Segments:
            nonlocal parsed
            parsed += len((image := self._image(number)).offsets)
            check_limit("strips and tiles of pages that take turns", parsed, _MOST_PARSED)
            return Segments(image, self._find_stream)

        for row in self._segments:
            start, number, segment = row.tolist()
            if start < position:  # an earlier segment has given these bytes already
                continue
            segments, first_frame = segments_of(number), self._first_frames[number]
            if raster := segments.image.raster:
                span: Span | None = start, raster.end, raster.runs(first_frame)
            else:
                span = segments.span(segment, first_frame, streams)
            if span:
                position = span[1]
                yield span

    def steps(self) -> Iterator[Step]:
        return self.file.around(self._known_parts())


@without_nodata_warnings()
def locate(file: SourceFile) -> Located | None:
    located = _Tiff(file)
    with ExitStack() as unless_returned:
        unless_returned.callback(located.close)
        if not located.survey():
            return None
        unless_returned.pop_all()
    return located
