"""What the encoder chooses for each plane, and the predictor's inputs that follow from it."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from pil_lossless.aliases import Array
from pil_lossless.models.linear import lattice
from pil_lossless.models.linear.inputs import (
    CORE_STEPS,
    EARLIER_STEPS,
    MOST_STEPS,
    OWN_STEPS,
    differences,
)
from pil_lossless.wire import Reader

RATE_UNIT = 1 / 16


class PlaneSettings(NamedTuple):
    channel: int
    is_relative: int  # 1 if the first plane is subtracted before predicting
    uses_lattice: int
    is_blocky: int
    own_steps: int  # how many of OWN_STEPS, beyond the core
    rate: int
    plane_steps: int  # 1 for a pair of steps in the plane before
    slice_steps: int  # how many pairs of steps in the slice before


_FIELD_BITS = (2, 1, 1, 1, 4, 4, 1, 2)
_BYTES = sum(_FIELD_BITS) // 8
#: The columns of a Design's planes: the settings, then how many steps there are beyond the core.
CHANNEL, IS_RELATIVE, USES_LATTICE, IS_BLOCKY, _, RATE, _, _, STEPS = range(9)


class Design(NamedTuple):
    """The settings as kernels take them, each indexed by the plane."""

    planes: Array
    steps: Array  # the fields of each Difference
    gains: Array  # of the steps, then of the two guides' errors


class Traits(NamedTuple):
    """What the encoder has found out about some slices."""

    has_lags: bool
    is_small: bool
    is_mosaic: bool
    has_lattice: bool
    is_blocky: bool


@lru_cache
def choose_settings(channels: int, traits: Traits) -> bytes:
    """Green leads, and red and blue are relative to it.

    More inputs are worth their time where there is one plane, or where fixed costs hide it.
    """
    has_lags, is_small, is_mosaic, has_lattice, is_blocky = traits
    # Between the colours of a mosaic nothing moves, so the fitted filter is enough.
    lone = PlaneSettings(0, 0, 0, is_blocky, 0, 5, 0, 0 if is_mosaic else 2 * has_lags)
    follower = lone._replace(own_steps=2 * is_small, slice_steps=has_lags)
    alpha = follower._replace(channel=channels - 1, own_steps=0, rate=4)
    if channels < 3:
        planes = [lone if has_lags else lone._replace(own_steps=7, rate=7), alpha]
    else:
        planes = [
            lone._replace(channel=1, own_steps=3 * is_small, rate=6),
            follower._replace(channel=0, is_relative=1),
            follower._replace(
                channel=2, is_relative=1, uses_lattice=has_lattice, plane_steps=is_small
            ),
            alpha,
        ]
    return b"".join(map(pack_settings, planes[:channels]))


def pack_settings(plane: PlaneSettings) -> bytes:
    word = 0
    for field, bits in zip(reversed(plane), reversed(_FIELD_BITS), strict=True):
        word = word << bits | field
    return word.to_bytes(_BYTES, "little")


def read_design(reader: Reader, channels: int, lags: int) -> Design:
    try:
        return design_of(reader.take(_BYTES * channels), lags > 0)
    except _MismatchError:
        raise reader.error("its planes' settings do not fit the tile") from None


class _MismatchError(Exception):
    pass


@lru_cache(maxsize=32)
def design_of(settings: bytes, has_lags: bool) -> Design:
    planes = [_unpack(settings[at : at + _BYTES]) for at in range(0, len(settings), _BYTES)]
    if sorted(plane.channel for plane in planes) != list(range(len(planes))):
        raise _MismatchError
    rows = []
    steps = np.zeros((len(planes), MOST_STEPS, 5), np.int64)
    gains = np.ones((len(planes), MOST_STEPS + 2), np.float32)
    for number, plane in enumerate(planes):
        if (
            (number == 0 and (plane.is_relative or plane.plane_steps))
            or (number != lattice.PLANE and plane.uses_lattice)
            or (plane.slice_steps and not has_lags)
        ):
            raise _MismatchError
        listed = differences(OWN_STEPS[CORE_STEPS:][: plane.own_steps], 0, 0)
        listed += differences(EARLIER_STEPS[: 2 * plane.slice_steps], 0, 1)
        first_guided = len(listed)
        listed += differences(EARLIER_STEPS[: 2 * plane.plane_steps], 1, 0)
        steps[number, : len(listed)] = np.reshape(listed, (-1, 5))
        # Green's steps are much larger than red's differences from it, and alpha follows nothing.
        gains[number, first_guided:] = 0.375 if number % 2 else 1
        gains[number, len(listed) + 1] = 0.5
        rows.append((*plane, len(listed)))
    return Design(np.array(rows, np.int64), steps, gains)


def _unpack(data: bytes) -> PlaneSettings:
    word, fields = int.from_bytes(data, "little"), []
    for bits in _FIELD_BITS:
        word, field = divmod(word, 1 << bits)
        fields.append(field)
    return PlaneSettings(*fields)
