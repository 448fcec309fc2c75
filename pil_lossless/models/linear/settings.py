"""What the encoder chooses for each plane, and the predictor's inputs that follow from it."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from pil_lossless.aliases import Array
from pil_lossless.models.linear import lattice
from pil_lossless.models.linear.inputs import (
    CORE_GRADIENTS,
    EARLIER_GRADIENTS,
    MOST_GRADIENTS,
    OWN_GRADIENTS,
    differences,
)
from pil_lossless.wire import Reader

RATE_UNIT = 1 / 16


class PlaneSettings(NamedTuple):
    channel: int
    is_relative: int  # 1 if the first plane is subtracted before predicting
    uses_lattice: int
    is_blocky: int
    own_gradients: int  # how many of OWN_GRADIENTS, beyond the core
    rate: int
    plane_gradients: int  # 1 for a pair of gradients in the plane before
    slice_gradients: int  # how many pairs of gradients in the slice before


_FIELD_BITS = (2, 1, 1, 1, 4, 4, 1, 2)
_BYTES = sum(_FIELD_BITS) // 8
#: The columns of `SettingArrays.planes`: the settings, then the count of gradients beyond the core.
CHANNEL, IS_RELATIVE, USES_LATTICE, IS_BLOCKY, _, RATE, _, _, GRADIENTS = range(9)


class SettingArrays(NamedTuple):
    """The settings as kernels take them, each indexed by the plane."""

    planes: Array
    gradients: Array  # the fields of each Difference
    gains: Array  # of the gradients, then of the two references' errors


class Traits(NamedTuple):
    """What the encoder has found out about some slices."""

    has_lags: bool
    is_small: bool
    is_mosaic: bool
    has_lattice: bool
    is_blocky: bool


@lru_cache
def choose_settings(channels: int, traits: Traits) -> bytes:
    """Green is coded first, and red and blue relative to it.

    More inputs take more time. They are used for a single plane, and for small tiles, whose fixed
    costs are larger than that time.
    """
    has_lags, is_small, is_mosaic, has_lattice, is_blocky = traits
    # Between the colours of a mosaic nothing moves, so the fitted filter is enough.
    first = PlaneSettings(0, 0, 0, is_blocky, 0, 5, 0, 0 if is_mosaic else 2 * has_lags)
    later = first._replace(own_gradients=2 * is_small, slice_gradients=has_lags)
    alpha = later._replace(channel=channels - 1, own_gradients=0, rate=4)
    if channels < 3:
        planes = [first if has_lags else first._replace(own_gradients=7, rate=7), alpha]
    else:
        planes = [
            first._replace(channel=1, own_gradients=3 * is_small, rate=6),
            later._replace(channel=0, is_relative=1),
            later._replace(
                channel=2, is_relative=1, uses_lattice=has_lattice, plane_gradients=is_small
            ),
            alpha,
        ]
    return b"".join(map(pack_settings, planes[:channels]))


def pack_settings(plane: PlaneSettings) -> bytes:
    word = 0
    for field, bits in zip(reversed(plane), reversed(_FIELD_BITS), strict=True):
        word = word << bits | field
    return word.to_bytes(_BYTES, "little")


def read_settings(reader: Reader, channels: int, lags: int) -> SettingArrays:
    try:
        return arrays_of(reader.take(_BYTES * channels), lags > 0)
    except _MismatchError:
        raise reader.error("its planes' settings do not fit the tile") from None


class _MismatchError(Exception):
    pass


@lru_cache(maxsize=32)
def arrays_of(settings: bytes, has_lags: bool) -> SettingArrays:
    planes = [_unpack(settings[at : at + _BYTES]) for at in range(0, len(settings), _BYTES)]
    if sorted(plane.channel for plane in planes) != list(range(len(planes))):
        raise _MismatchError
    rows = []
    gradients = np.zeros((len(planes), MOST_GRADIENTS, 5), np.int64)
    gains = np.ones((len(planes), MOST_GRADIENTS + 2), np.float32)
    for number, plane in enumerate(planes):
        if (
            (number == 0 and (plane.is_relative or plane.plane_gradients))
            or (number != lattice.PLANE and plane.uses_lattice)
            or (plane.slice_gradients and not has_lags)
        ):
            raise _MismatchError
        listed = differences(OWN_GRADIENTS[CORE_GRADIENTS:][: plane.own_gradients], 0, 0)
        listed += differences(EARLIER_GRADIENTS[: 2 * plane.slice_gradients], 0, 1)
        first_of_plane_before = len(listed)
        listed += differences(EARLIER_GRADIENTS[: 2 * plane.plane_gradients], 1, 0)
        gradients[number, : len(listed)] = np.reshape(listed, (-1, 5))
        # Green varies far more than red's difference from it, and tells little about alpha.
        gains[number, first_of_plane_before:] = 0.375 if number % 2 else 1
        gains[number, len(listed) + 1] = 0.5
        rows.append((*plane, len(listed)))
    return SettingArrays(np.array(rows, np.int64), gradients, gains)


def _unpack(data: bytes) -> PlaneSettings:
    word, fields = int.from_bytes(data, "little"), []
    for bits in _FIELD_BITS:
        word, field = divmod(word, 1 << bits)
        fields.append(field)
    return PlaneSettings(*fields)
