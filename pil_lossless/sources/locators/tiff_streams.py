"""Finds the streams in a TIFF page's compressed segments."""

from collections.abc import Iterator
from functools import partial
from typing import Any

from pil_lossless.sources.found_stream import FoundStream
from pil_lossless.sources.locators.tiff_image import DEFLATE, TiffImage
from pil_lossless.sources.source_file import Span
from pil_lossless.sources.steps import Begin
from pil_lossless.sources.streams.base import StreamError
from pil_lossless.sources.streams.schemes import Coders, Scheme

_SCHEMES = dict.fromkeys(DEFLATE, Scheme.ZLIB)


def is_rebuilt(page: Any) -> bool:
    """Whether its compression is one that restoring can do."""
    return page.compression in _SCHEMES


def spans(image: TiffImage, segment: int, first_frame: int, coders: Coders) -> Iterator[Span]:
    """None if the segment is in any way irregular, so that its bytes stay."""
    start = image.offsets[segment]
    coded = partial(image.file.literals, start, start + image.lengths[segment])
    try:
        stream = FoundStream(Begin(_SCHEMES[image.page.compression]), coded, image.full_bytes)
    except StreamError:
        return
    if stream.size >= image.needed_bytes(segment):
        runs = image.runs(segment, stream.read(0, stream.size), first_frame)
        yield start, start + stream.coded_length, stream.steps(coders, runs)
