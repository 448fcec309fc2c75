"""A source inside gzip: its steps become the content of one stream."""

import zlib
from collections.abc import Iterator

from pil_lossless.container.format.frame import Frame
from pil_lossless.sources.compression import PROBE_BYTES, Scheme, guess_deflate
from pil_lossless.sources.located import Located
from pil_lossless.sources.source_file import SourceFile
from pil_lossless.sources.steps import Begin, End, FoundStep, InLine, Samples

GZIP_SIGNATURE = b"\x1f\x8b\x08"
_FIXED_HEADER_BYTES, _FLAGS = 10, 3
_HAS_CRC, _HAS_EXTRA, _HAS_NAME, _HAS_COMMENT = 2, 4, 8, 16


def _header_length(start: bytes) -> int:
    flags, length = start[_FLAGS], _FIXED_HEADER_BYTES
    if flags & _HAS_EXTRA:
        length += 2 + int.from_bytes(start[length : length + 2], "little")
    for text in (_HAS_NAME, _HAS_COMMENT):
        if flags & text:
            length = start.index(0, length) + 1
    return length + 2 * bool(flags & _HAS_CRC)


class Gzipped(Located):
    """Several members come back as one."""

    is_identical = False
    is_gzipped = True

    def __init__(self, inner: Located, file: SourceFile) -> None:
        super().__init__(file)
        self._inner = inner
        self.format, self.stack, self.notes = inner.format, inner.stack, inner.notes

    def read_frames(self) -> Iterator[Frame]:
        return self._inner.read_frames()

    def steps(self) -> Iterator[FoundStep]:
        start = self.file.peek(0, PROBE_BYTES)
        header = start[: _header_length(start)]
        compression = guess_deflate(Scheme.DEFLATE, start[len(header) :])
        if header[_FLAGS] & _HAS_EXTRA and header[12:14] == b"BC":
            # BGZF's field holds the length of the first member, which would be wrong.
            header = GZIP_SIGNATURE + b"\0" + header[_FLAGS + 1 : _FIXED_HEADER_BYTES]
        yield from (header, Begin(compression, InLine()))
        crc = 0
        for step in self._inner.steps():
            assert isinstance(step, bytes | Samples)
            crc = zlib.crc32(step.data if isinstance(step, Samples) else step, crc)
            yield step
        length = self._inner.file.size % 2**32
        yield End(crc.to_bytes(4, "little") + length.to_bytes(4, "little"))
