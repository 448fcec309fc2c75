"""The Zstandard frames that end a payload. Their contents, joined, hold all of its sections."""

from collections.abc import Iterator
from typing import NamedTuple, TypeAlias

import numpy as np
import zstandard

from pil_lossless.aliases import Array
from pil_lossless.wire import Reader, varint

_LARGEST_WINDOW = 1 << 23
# A frame and its Huffman table cost tens of bytes, so a shorter section shares the next one's.
_SHORTEST_FRAME = 400

Search: TypeAlias = zstandard.ZstdCompressionParameters
# How hard Zstandard looks for repeats. It cannot be told to use its Huffman code alone, but with
# the smallest table it finds next to none, and soon strides through its input.
LEAST_SEARCH = Search(strategy=zstandard.STRATEGY_FAST, window_log=17, hash_log=6, min_match=7)
QUICK_SEARCH = Search(strategy=zstandard.STRATEGY_FAST, window_log=19, hash_log=13, min_match=6)
DEEP_SEARCH = Search(
    strategy=zstandard.STRATEGY_GREEDY, window_log=20, hash_log=16, search_log=2, min_match=5
)


class Section(NamedTuple):
    """Bytes with statistics of their own."""

    data: bytes | memoryview
    search: Search = QUICK_SEARCH


def fields(*numbers: int) -> Section:
    return Section(varint(*numbers))


def _merge_short(sections: list[Section]) -> Iterator[Section]:
    waiting = b""
    for section in sections:
        if len(waiting) + len(section.data) < _SHORTEST_FRAME:
            waiting += section.data
        else:
            yield Section(waiting + section.data, section.search) if waiting else section
            waiting = b""
    if waiting:
        yield Section(waiting)


def compress(sections: list[Section]) -> bytes:
    """The size of the content, then its frames."""
    pieces = [varint(sum([len(data) for data, _ in sections]))]
    compressors: dict[Search, zstandard.ZstdCompressor] = {}
    for data, search in _merge_short(sections):
        if search not in compressors:
            compressors[search] = zstandard.ZstdCompressor(compression_params=search)
        pieces.append(compressors[search].compress(data))
    return b"".join(pieces)


def decompress(reader: Reader, largest: int) -> Reader:
    """A reader of the content of the frames that fill the rest of `reader`."""
    size = reader.ranged("the content's size", 0, largest)
    content = np.empty(size + 1, np.uint8).data  # a byte more, to notice frames that hold too much
    decompressor = zstandard.ZstdDecompressor(max_window_size=_LARGEST_WINDOW)
    stream = decompressor.stream_reader(reader.view(reader.remaining), read_across_frames=True)
    filled = 0
    try:
        while filled <= size and (count := stream.readinto(content[filled:])):
            filled += count
    except zstandard.ZstdError as error:
        raise reader.error(str(error)) from error
    if filled != size:
        raise reader.error("its frames hold the wrong number of bytes")
    return Reader(content[:size])


def read_array(content: Reader, size: int) -> Array:
    """The next bytes of the content, without a copy."""
    return np.frombuffer(content.view(size), np.uint8)
