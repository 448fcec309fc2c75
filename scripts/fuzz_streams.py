"""Mutates the golden sources' compressed streams, and their windows, for each stream coder.

    python -m scripts.fuzz_streams --cases 20000 [SCHEME ...]

A stream must be refused, or come back. A window must be refused, or give some bytes. Nothing else
may be raised, and no case may be slow. With NUMBA_BOUNDSCHECK=1, the kernels' indices are checked.
"""

import argparse
import random
import sys
from collections import Counter
from functools import partial

from pil_lossless.errors import LpxError
from pil_lossless.sources.streams.base import Coded, ParsingCoder, StreamError
from pil_lossless.sources.streams.schemes import Scheme, coder_class
from scripts.fuzz_sources import mutate, run_cases
from scripts.golden_streams import Stream, golden_streams

_MOST_CONTENT_BYTES = 1 << 22
_EDGE_OPTIONS = (0, 1, 2, 3, 8, 16, 255, 65535, 2**31 - 1)
#: A checksum would stop nearly every mutated stream of these, so their blocks go to the bare coder.
_FRAMED = {Scheme.ZLIB: slice(2, -4), Scheme.GZIP: slice(10, -8)}


def try_stream(streams: list[Stream], chance: random.Random) -> str:
    stream = chance.choice(streams)
    scheme, data = stream.scheme, stream.data
    if scheme in _FRAMED and chance.random() < 0.7:
        scheme, data = Scheme.DEFLATE, data[_FRAMED[scheme]]
    data, new_coder = mutate(data, chance), partial(coder_class(scheme), stream.options)
    parser, analyser, content, coded = new_coder(), new_coder(), b"", Coded([data])
    assert isinstance(parser, ParsingCoder)
    assert isinstance(analyser, ParsingCoder)
    try:
        for piece in parser.expand(coded):
            if len(content := content + piece) > _MOST_CONTENT_BYTES:
                return "left"
    except StreamError:
        return "refused"
    coder, made = new_coder(), b""
    for window in analyser.analyse(Coded([data])):
        made += coder.rebuild(content[: window.length], window.corrections)
        content = content[window.length :]
    assert (made, content) == (data[: coded.position], b"")
    return "rebuilt"


def try_windows(streams: list[Stream], chance: random.Random) -> str:
    stream = chance.choice(streams)
    options = list(stream.options)
    if options and chance.random() < 0.3:
        options[chance.randrange(len(options))] = chance.choice(_EDGE_OPTIONS)
    try:
        coder = coder_class(stream.scheme)(tuple(options))
        for content, corrections in stream.windows:
            if content and chance.random() < 0.2:
                content = mutate(content, chance)
            if chance.random() < 0.7:
                corrections = mutate(corrections or b"\0", chance)
            coder.rebuild(content, corrections)
    except LpxError:
        return "refused"
    return "gave bytes"


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("schemes", nargs="*", default=list(Scheme.__members__), type=str.upper)
    parser.add_argument("--cases", type=int, default=200, help="for each scheme and direction")
    parser.add_argument("--first", type=int, default=0, help="the number of the first case")
    options = parser.parse_args()
    streams, cases = list(golden_streams()), range(options.first, options.first + options.cases)
    total: Counter[str] = Counter()
    for name in options.schemes:
        own = [stream for stream in streams if stream.scheme == Scheme[name]]
        parses = issubclass(coder_class(Scheme[name]), ParsingCoder)
        for attempt in (try_stream, try_windows) if parses else (try_windows,):
            total += run_cases(f"{name} {attempt.__name__}", partial(attempt, own), cases)
    print("all", dict(total))
    return bool(total["FAILED"])


if __name__ == "__main__":
    sys.exit(main())
