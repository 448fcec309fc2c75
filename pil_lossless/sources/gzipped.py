"""A source inside gzip: all its steps become the content of one stream."""

import gzip
import zlib
from collections.abc import Callable, Iterator
from typing import IO

from pil_lossless.container.format.frame import Frame
from pil_lossless.sources.found_stream import FoundStream
from pil_lossless.sources.located import Located
from pil_lossless.sources.source_file import SourceFile
from pil_lossless.sources.steps import Begin, Step
from pil_lossless.sources.streams.schemes import Coders, Scheme

SIGNATURE = b"\x1f\x8b\x08"


def first_bytes(file: IO[bytes], count: int) -> bytes:
    """Of the content, as far as it can be read."""
    file.seek(0)
    content, head = gzip.GzipFile(fileobj=file), b""
    try:
        while len(head) < count and (more := content.read1(count - len(head))):
            head += more
    except (zlib.error, gzip.BadGzipFile, EOFError):
        pass  # other bytes may follow the last member, and any damage is reported later
    return head


class _Gzipped(Located):
    is_gzipped = True

    def __init__(self, file: SourceFile, stream: FoundStream, inner: Located) -> None:
        super().__init__(file)
        self._stream, self._inner = stream, inner
        self.format, self.stack, self.notes = inner.format, inner.stack, inner.notes
        self.is_kept_whole = inner.is_kept_whole

    def close(self) -> None:
        self._inner.close()

    def read_frames(self) -> Iterator[Frame]:
        return self._inner.read_frames()

    def steps(self) -> Iterator[Step]:
        steps = self._stream.steps(Coders(), self._inner.steps())
        return self.file.around([(0, self._stream.coded_length, steps)])


def locate(
    file: SourceFile, locate_inner: Callable[[SourceFile], Located | None]
) -> Located | None:
    stream = FoundStream(Begin(Scheme.GZIP), lambda: file.literals(0, file.size))
    inner = locate_inner(file.inside(stream))
    return inner and _Gzipped(file, stream, inner)
