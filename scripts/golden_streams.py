"""The compressed streams in the golden sources, for the build and the fuzzer. It needs no extra."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from unittest import mock

from pil_lossless.aliases import Buffer
from pil_lossless.convert.lpx import open_lpx
from pil_lossless.sources import check_source
from pil_lossless.sources.remainder import VERSION
from pil_lossless.sources.streams.base import StreamCoder
from pil_lossless.sources.streams.schemes import Coders, Scheme

#: Those of version 1 lie here, and later ones in a folder each.
ALL_GOLDEN_SOURCES = Path(__file__).parents[1] / "formats" / "golden" / "sources"
GOLDEN_SOURCES = ALL_GOLDEN_SOURCES / f"version-{VERSION}"


@dataclass
class Stream:
    scheme: Scheme
    options: tuple[int, ...]
    data: bytes = b""
    windows: list[tuple[bytes, bytes]] = field(default_factory=list)  # content and corrections


def streams_of(lpx: Path) -> list[Stream]:
    """Found by listening to its restore."""
    streams, make_coder = [], Coders.next

    def listening(coders: Coders, scheme: Scheme, options: tuple[int, ...]) -> StreamCoder:
        coder, stream = make_coder(coders, scheme, options), Stream(scheme, options)

        def rebuild(content: Buffer, corrections: bytes) -> Buffer:
            stream.windows.append((bytes(content), corrections))
            stream.data += (data := coder.rebuild(content, corrections))
            return data

        streams.append(stream)
        return mock.Mock(rebuild=rebuild)

    with open_lpx(lpx, max_pixels=None) as file, mock.patch.object(Coders, "next", listening):
        check_source(file, threads=1)
    return streams


def golden_streams() -> Iterator[Stream]:
    for lpx in sorted(GOLDEN_SOURCES.glob("*.lpx")):
        yield from streams_of(lpx)
