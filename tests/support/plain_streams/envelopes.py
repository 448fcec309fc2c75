"""The schemes of formats/streams/README.md."""

import zlib

from tests.support.plain_runs import reverse_bits


class Fragments:
    def __init__(self, options, shared):
        pass

    def window(self, content, corrections):
        return corrections + content


class ReversedBits(Fragments):
    def window(self, content, corrections):
        return reverse_bits(content)


class PngChunks:
    def __init__(self, options, shared):
        self.chunk = b""

    def window(self, content, corrections):
        self.chunk += corrections + content
        if len(self.chunk) < 8 + int.from_bytes(self.chunk[:4]):
            return corrections + content
        crc, self.chunk = zlib.crc32(self.chunk[4:]), b""
        return corrections + content + crc.to_bytes(4)
