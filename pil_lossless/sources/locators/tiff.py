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
from pil_lossless.sources.located import Located, frame_shape, stack_of
from pil_lossless.sources.locators import tiff_pages, tiff_streams
from pil_lossless.sources.locators.tiff_image import PLAIN, TiffImage
from pil_lossless.sources.locators.tiff_look import look_of
from pil_lossless.sources.locators.tiff_pages import Entry, Pages
from pil_lossless.sources.source_file import SourceError, SourceFile, Span, as_source_error
from pil_lossless.sources.steps import Step
from pil_lossless.sources.streams.schemes import Coders

_PARSED_PAGES = 16
# What a span of the file is, unless it is the segment of that number.
_RASTER, _OTHER = -1, -2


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
        self._listed = array("q")  # the start, end, page and kind of each span, in turn
        self._spans = np.empty((0, 4), np.int64)

    def close(self) -> None:
        self._tiff.close()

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
        self._choose_spans()
        self.stack = self._find_stack(pages)
        return True

    def _list(self, start: int, length: int, kind: int) -> None:
        if length > 0 and 0 <= start < self.file.size:
            is_cut = start + length > self.file.size
            end = min(start + length, self.file.size)
            self._listed.extend((start, end, len(self._entries), _OTHER if is_cut else kind))

    def _add(self, image: TiffImage, entry: Entry, number: int) -> None:
        self.file.claim(image.shape, image.dtype)
        image.check()
        page, is_plain = image.page, image.page.compression == PLAIN
        has_runs = image.layout is not None and (is_plain or tiff_streams.is_rebuilt(page))
        if image.raster:
            self._list(image.raster.offset, image.raster.end - image.raster.offset, _RASTER)
        elif entry.planes > 1:
            raise SourceError("the planes after the TIFF's first cannot be found")
        else:
            for segment in range(image.segment_count):
                offset, length = image.offsets[segment], image.lengths[segment]
                if image.is_missing(segment):
                    continue
                self.file.check_holds(offset, 1)
                if has_runs and is_plain and length >= (needed := image.needed_bytes(segment)):
                    self._list(offset, needed, segment)
                else:
                    self._list(offset, length, segment if has_runs and not is_plain else _OTHER)
        if not has_runs and not self._can_decode(image, number):
            return
        self._entries.append(entry)
        self._first_frames.append(self._first_frames[-1] + image.shape[0])
        self._shapes.add((image.shape[1:], image.dtype))
        check_limit("frames", self._first_frames[-1], MAX_FRAMES)

    def _can_decode(self, image: TiffImage, number: int) -> bool:
        present = (n for n in range(image.segment_count) if not image.is_missing(n))
        try:
            with as_source_error(self.format):
                image.samples(next(present, 0))
        except SourceError as error:
            self.notes.append(f"page {number} is not among the frames: {error}")
            return False
        return True

    def _choose_spans(self) -> None:
        spans = np.array(self._listed, np.int64).reshape(-1, 4)
        spans = spans[np.argsort(spans[:, 0], kind="stable")]
        self._listed, self._spans = array("q"), spans[spans[:, 3] != _OTHER]
        self.is_kept_whole = bool(len(spans)) and not len(self._spans)

    def _find_stack(self, pages: Pages) -> Stack | None:
        count = self._first_frames[-1]
        if len(self._shapes) > 1:
            return None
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
            for frame in range(image.shape[0]):
                yield look.frame(self.rows(shape, image.dtype, partial(image.read_rows, frame)))

    def _known_parts(self) -> Iterator[Span]:
        coders, position = Coders(), 0
        for span in self._spans:
            start, end, number, segment = map(int, span)
            if start < position:  # an earlier span has given these bytes already
                continue
            image, first_frame = self._image(number), self._first_frames[number]
            if image.raster:
                position = end
                yield start, end, image.raster.runs(first_frame)
            elif image.page.compression == PLAIN:
                position = end
                yield (
                    start,
                    end,
                    image.runs(segment, self.file.read(start, end - start), first_frame),
                )
            else:
                for found in tiff_streams.spans(image, segment, first_frame, coders):
                    position = found[1]
                    yield found

    def steps(self) -> Iterator[Step]:
        return self.file.around(self._known_parts())


def locate(file: SourceFile) -> Located | None:
    located = _Tiff(file)
    with ExitStack() as unless_returned:
        unless_returned.callback(located.close)
        if not located.survey():
            return None
        unless_returned.pop_all()
    return located
