"""Follows formats/streams/dicom-rle.md."""

from tests.support.plain_reader import Bytes
from tests.support.plain_streams.packbits import PackBits


class DicomRle:
    def __init__(self, options, shared):
        self.sides, self.sample_bytes, self.shared = options[:2], options[2], shared

    def window(self, content, corrections):
        fields, made = Bytes(corrections), b""
        for byte in reversed(range(self.sample_bytes)):
            made += fields.sized()
            segment = Bytes(content[byte :: self.sample_bytes] + fields.sized())
            packbits = PackBits([*self.sides, *[0] * 6], self.shared)
            for _ in range(fields.varint()):
                made += packbits.window(segment.take(fields.varint()), fields.sized())
        return made
