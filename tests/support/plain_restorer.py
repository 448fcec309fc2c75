"""Restores a source in plain Python, from formats/source.md and formats/streams/ alone."""

import hashlib
import importlib

from tests.support.plain_runs import Remainder

#: Each is a module in plain_streams/ and its class, which takes the options and what streams share.
SCHEMES = [
    *("envelopes.PngChunks", "envelopes.Fragments", "envelopes.ReversedBits"),
    *("deflate.Deflate", "deflate.Zlib", "deflate.Gzip"),
    *("lzw.Lzw", "packbits.PackBits", "ccitt.Ccitt"),
    *("dicom_rle.DicomRle", "lossless_jpeg.LosslessJpeg", "jpeg_ls.JpegLs"),
]


def plain_coder(scheme, options=(), shared=None):
    module, name = SCHEMES[scheme].split(".")
    coder = getattr(importlib.import_module(f"tests.support.plain_streams.{module}"), name)
    return coder([*options, *[0] * 8][:8], {} if shared is None else shared)


class Stream:
    def __init__(self, coder, outer):
        self.coder, self.outer, self.windows, self.content = coder, outer, [], b""

    def extend(self, data):
        self.content += data
        while self.windows and self.windows[0][0] <= len(self.content):
            length, corrections = self.windows.pop(0)
            content, self.content = self.content[:length], self.content[length:]
            self.outer.extend(self.coder.window(content, corrections))


def restore(lpx):
    remainder, source, shared = Remainder(lpx), bytearray(), {}
    recipe, targets = remainder.recipe, [source]
    assert remainder.version == 2
    while code := recipe.varint():
        if code in (1, 3):
            targets[-1].extend(recipe.sized() if code == 1 else remainder.run())
        elif code == 2:
            remainder.read_layout()
        elif code == 4:
            scheme = recipe.varint()
            own = shared.setdefault((len(targets), scheme), {})
            targets.append(Stream(plain_coder(scheme, remainder.numbers(), own), targets[-1]))
        elif code == 5:
            assert not targets.pop().windows
        else:
            stream = targets[-1 - recipe.varint()]
            stream.windows.append((recipe.varint(), recipe.sized()))
            stream.extend(b"")
    assert (len(source), hashlib.sha256(source).digest()) == (remainder.size, remainder.sha256)
    return bytes(source)
