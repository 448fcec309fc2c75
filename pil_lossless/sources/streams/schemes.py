"""The kinds of stream, each with a coder that is imported when it is first needed."""

import importlib
from enum import IntEnum

from pil_lossless.sources.streams.base import StreamCoder

MAX_OPTIONS = 8


class Scheme(IntEnum):
    # These three compress nothing: they cut up or recode the stream inside them.
    PNG_CHUNKS = 0
    FRAGMENTS = 1
    REVERSED_BITS = 2

    DEFLATE = 3
    ZLIB = 4
    GZIP = 5
    LZW = 6
    PACKBITS = 7
    CCITT = 8
    DICOM_RLE = 9
    LOSSLESS_JPEG = 10
    JPEG_LS = 11


_CODERS = {
    Scheme.PNG_CHUNKS: ("envelopes", "PngChunks"),
    Scheme.FRAGMENTS: ("envelopes", "Fragments"),
    Scheme.REVERSED_BITS: ("envelopes", "ReversedBits"),
    Scheme.DEFLATE: ("deflate", "Deflate"),
    Scheme.ZLIB: ("deflate", "Zlib"),
    Scheme.GZIP: ("deflate", "Gzip"),
    Scheme.LZW: ("lzw", "Lzw"),
    Scheme.PACKBITS: ("packbits", "PackBits"),
    Scheme.CCITT: ("ccitt", "Ccitt"),
    Scheme.DICOM_RLE: ("dicom_rle", "DicomRle"),
    Scheme.LOSSLESS_JPEG: ("lossless_jpeg", "LosslessJpeg"),
    Scheme.JPEG_LS: ("jpeg_ls", "JpegLs"),
}


def coder_class(scheme: Scheme) -> type[StreamCoder]:
    module, name = _CODERS[scheme]
    return getattr(importlib.import_module(f"pil_lossless.sources.streams.{module}"), name)


class Coders:
    """Makes the coders of the streams that follow each other at one depth of a recipe."""

    def __init__(self) -> None:
        self._latest: dict[Scheme, StreamCoder] = {}

    def next(self, scheme: Scheme, options: tuple[int, ...]) -> StreamCoder:
        self._latest[scheme] = coder_class(scheme)(options, self._latest.get(scheme))
        return self._latest[scheme]
