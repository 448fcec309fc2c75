"""What a caller can choose about the writing of a file."""

from numbers import Integral
from typing import Any, NamedTuple

from pil_lossless.aliases import Size
from pil_lossless.codecs.base import Codec
from pil_lossless.codecs.registry import DEFAULT_METHOD, codec_class, create_codec, option_names
from pil_lossless.container.format.grid import parse_tile_option
from pil_lossless.threads import thread_count


class Settings(NamedTuple):
    codec: Codec
    threads: int
    tile: Size | None
    keyframes: int | None = None

    @classmethod
    def parse(
        cls, method: str | None = None, threads: int | None = None, tile: Any = None, **options: Any
    ) -> "Settings":
        """Checks a caller's keywords. A bad one is a ValueError that says what is valid."""
        keyframes = take_stack_option("keyframes", method, options)
        is_count = isinstance(keyframes, Integral) and not isinstance(keyframes, bool)
        if keyframes is not None and not (is_count and keyframes >= 1):
            raise ValueError(f"keyframes must be a positive integer or None, not {keyframes!r}")
        codec = create_codec(DEFAULT_METHOD if method is None else method, options)
        keyframes = keyframes and int(keyframes)
        return cls(codec, thread_count(threads), parse_tile_option(tile), keyframes)


def take_stack_option(name: str, method: str | None, options: dict[str, Any]) -> Any:
    """Removes it from `options`, unless the codec has an option of that name."""
    if name not in options:
        return None
    codec = codec_class(DEFAULT_METHOD if method is None else method)
    return None if name in option_names(codec) else options.pop(name)
