"""The interface of a codec."""

from abc import ABC, abstractmethod
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from functools import lru_cache
from numbers import Integral
from typing import ClassVar

import numpy as np

from pil_lossless.aliases import Array, DType, Shape, Size, SlicesShape
from pil_lossless.jit import read_only


@dataclass(frozen=True)
class Codec(ABC):
    """A lossless method. Subclass it as a frozen dataclass, whose fields are the options.

    A tile is a C-contiguous `(height, width, 1 to 4 channels)` array of uint8 or uint16. It may
    be read-only. Several threads call one instance at once.
    """

    name: ClassVar[str]
    aliases: ClassVar[tuple[str, ...]] = ()
    #: The bitstream that `encode` writes. After a change, `decode_revision` reads the older ones.
    revision: ClassVar[int] = 1
    #: From 1 to 4 in a codec that has `encode_slices`: the most earlier slices that it can use.
    earlier_slices: ClassVar[int] = 0
    #: From 1 (quick) to 3 (smallest), this hands samples that need more than 16 bits to the
    #: container's own model for them. At 0 the codec gets them as several layers.
    effort: ClassVar[int] = 0

    @abstractmethod
    def encode(self, tile: Array) -> bytes:
        """The payload of a tile. It must say which options made it."""

    @abstractmethod
    def decode(self, data: bytes, shape: Shape, dtype: DType) -> Array:
        """The tile of a payload. It is called on an instance with default options.

        On damaged data it may raise or return wrong samples, which the container detects. It
        must stay inside its arrays and end.
        """

    def decode_revision(self, revision: int, data: bytes, shape: Shape, dtype: DType) -> Array:
        """The tile of a payload from a revision older than this class's."""
        raise NotImplementedError(f"{self.name} cannot read revision {revision}")

    def encode_slices(self, slices: Array, earlier: Array) -> bytes:
        """The payload of successive slices, bands or frames, as `(depth, *a tile's shape)`.

        `earlier` holds the slices just before them, oldest first, which the decoder gets too.
        It has the same type and sides, and is empty at a keyframe.
        """
        raise NotImplementedError(f"{self.name} does not predict across slices")

    def decode_slices(
        self, revision: int, data: bytes, shape: SlicesShape, dtype: DType, earlier: Array
    ) -> Array:
        """The slices of a payload that `encode_slices` wrote at this or an older revision."""
        raise NotImplementedError(f"{self.name} does not predict across slices")

    def decode_preview(self, data: bytes, shape: Shape, dtype: DType, level: int) -> Array:
        """The tile with its sides divided by `2**level` and rounded up, for level 1 to 6.

        Override it if that is quicker than a full decode; `Image.draft` then uses it.
        """
        return self.decode(data, shape, dtype)[:: 1 << level, :: 1 << level]

    def preferred_tile(self, image: Array) -> Size:
        """The largest tile wanted for a `(height, width, channels)` image of any sample type."""
        return 1024, 1024

    @classmethod
    def has_previews(cls) -> bool:
        return cls.decode_preview is not Codec.decode_preview


@lru_cache(64)
def no_slices(shape: tuple[int, ...], dtype: DType) -> Array:
    """The `earlier` of a keyframe, for slices of this shape."""
    return read_only(np.empty((0, *shape), dtype))


def canonical(name: str) -> str:
    """Names ignore case, and `_` equals `-`."""
    return name.lower().replace("_", "-")


def check_choice(codec: Codec, option: str, choices: Collection[str]) -> None:
    """For `__post_init__`: checks a named option, and writes it as in `choices`."""
    value = getattr(codec, option)
    if not isinstance(value, str) or canonical(value) not in choices:
        raise ValueError(f"{option} must be one of {', '.join(choices)}, not {value!r}")
    object.__setattr__(codec, option, canonical(value))


def check_range(codec: Codec, option: str, low: int, high: int, *, optional: bool = False) -> None:
    """For `__post_init__`: checks an integer option, which may be None if it is optional."""
    value = getattr(codec, option)
    if value is None and optional:
        return
    if isinstance(value, bool) or not isinstance(value, Integral) or not low <= int(value) <= high:
        raise ValueError(f"{option} must be an integer from {low} to {high}, not {value!r}")
    object.__setattr__(codec, option, int(value))


def check_flag(codec: Codec, option: str) -> None:
    """For `__post_init__`: checks a yes-or-no option."""
    value = getattr(codec, option)
    if value not in (True, False):
        raise ValueError(f"{option} must be True or False, not {value!r}")
    object.__setattr__(codec, option, bool(value))


def check_flag_or(codec: Codec, option: str, others: Sequence[str | int]) -> None:
    """For `__post_init__`: checks a yes-or-no option that has some more values."""
    value = getattr(codec, option)
    choices = [True, False, *others]
    chosen = canonical(value) if isinstance(value, str) else value
    if chosen not in choices:
        listed = ", ".join(map(str, others))
        raise ValueError(f"{option} must be True or False, or one of {listed}, not {value!r}")
    object.__setattr__(codec, option, choices[choices.index(chosen)])
