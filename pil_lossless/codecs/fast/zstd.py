"""Zstandard, for the streams in which sequences repeat. It is imported when first needed."""

from functools import cache
from typing import Any, NamedTuple

from pil_lossless.aliases import Array
from pil_lossless.wire import Reader

_LARGEST_WINDOW = 1 << 23


class Search(NamedTuple):
    """How hard Zstandard looks for repeats."""

    shortest_stream: int  # below this, starting it costs more than it finds
    strategy: int
    window_log: int
    hash_log: int
    search_log: int
    min_match: int


_FAST, _GREEDY = 1, 3
QUICK_SEARCH = Search(2048, _FAST, window_log=19, hash_log=13, search_log=1, min_match=6)
DEEP_SEARCH = Search(512, _GREEDY, window_log=20, hash_log=16, search_log=2, min_match=5)


@cache
def _parameters(search: Search) -> Any:
    import zstandard

    settings = search._asdict()
    del settings["shortest_stream"]
    return zstandard.ZstdCompressionParameters(**settings, write_content_size=False)


def new_compressor(search: Search) -> Any:
    import zstandard

    return zstandard.ZstdCompressor(compression_params=_parameters(search))


def decompress(reader: Reader, frame_bytes: int, target: Array, size: int) -> None:
    """Reads frames that hold exactly `size` bytes. The target has room for one more."""
    import zstandard

    decompressor = zstandard.ZstdDecompressor(max_window_size=_LARGEST_WINDOW)
    frames = decompressor.stream_reader(reader.view(frame_bytes), read_across_frames=True)
    room, filled = target[: size + 1].data, 0
    try:
        while filled <= size and (count := frames.readinto(room[filled:])):
            filled += count
    except zstandard.ZstdError as error:
        raise reader.error(str(error)) from error
    if filled != size:
        raise reader.error("its frames hold the wrong number of bytes")
