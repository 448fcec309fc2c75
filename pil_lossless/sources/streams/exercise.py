"""Takes a tiny stream through each coder that has kernels, and so loads or compiles them all."""

import zlib

from pil_lossless.sources.streams.base import Coded, ParsingCoder
from pil_lossless.sources.streams.ccitt.codes import GROUP_4
from pil_lossless.sources.streams.schemes import Scheme, coder_class

#: Each scheme's options, and a stream of one sample. The other schemes use the same kernels.
_STREAMS = {
    Scheme.ZLIB: ((), zlib.compress(b"\0")),
    Scheme.LZW: ((1, 1), bytes.fromhex("80 00 20 20")),
    Scheme.PACKBITS: ((1, 1), bytes.fromhex("00 00")),
    Scheme.CCITT: ((1, 1, GROUP_4), bytes.fromhex("80")),
    Scheme.LOSSLESS_JPEG: (
        (),
        bytes.fromhex(
            "ffd8 ffc3 000b 08 0001 0001 01 011100"
            "ffc4 0014 00 01000000000000000000000000000000 00"
            "ffda 0008 01 0100 010000 7f"
        ),
    ),
    Scheme.JPEG_LS: (
        (),
        bytes.fromhex("ffd8 fff7 000b 08 0001 0001 01 011100 ffda 0008 01 0100 000000 80"),
    ),
}


def exercise_streams() -> None:
    for scheme, (options, data) in _STREAMS.items():
        coder = coder_class(scheme)
        assert issubclass(coder, ParsingCoder)
        content = b"".join(coder(options).expand(Coded([data])))
        (window,) = coder(options).analyse(Coded([data]))
        if coder(options).rebuild(content, window.corrections) != data:
            raise AssertionError(f"a stream of {scheme.name} did not come back")
