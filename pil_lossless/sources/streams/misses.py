"""The choices at which a stream departs from its prediction (formats/streams/misses.md)."""

from typing import NamedTuple

import numpy as np

from pil_lossless.aliases import Array
from pil_lossless.jit import helper, subroutine
from pil_lossless.jit.bits import widen
from pil_lossless.wire import Reader

_LONGEST_VARINT = 5


class Misses(NamedTuple):
    """One kernel records them or replays them, so both directions make the same predictions."""

    data: Array
    at: int  # beyond the data if that was too short
    #: Right predictions since the last miss, or until the next; negative if there is no next one.
    hits: int
    is_recording: bool


def recording(most_choices: int) -> Misses:
    """With room for choices below 2^14."""
    return Misses(np.empty(3 * most_choices, np.uint8), 0, 0, True)


def recorded(misses: Misses) -> bytes:
    return misses.data[: misses.at].tobytes()


def replaying(reader: Reader) -> Misses:
    """Takes the rest of a window's corrections."""
    hits = reader.varint() if reader.remaining else -1
    return Misses(np.frombuffer(reader.rest(), np.uint8).copy(), 0, hits, False)


def is_used_up(misses: Misses) -> bool:
    return misses.hits < 0 and misses.at == len(misses.data)


@subroutine
def _put_varint(data: Array, at: int, value: int) -> int:
    while at < len(data):
        data[at] = value & 127 | (value > 127) << 7
        at, value = at + 1, value >> 7
        if not value:
            break
    return at


@subroutine
def _get_varint(data: Array, at: int) -> tuple[int, int]:
    value = 0
    for index in range(min(_LONGEST_VARINT, len(data) - at)):
        byte = widen(data[at + index])
        value |= (byte & 127) << 7 * index
        if byte < 128:
            return at + index + 1, value
    return len(data) + 1, 0


@helper
def choice(misses: Misses, predicted: int, real: int) -> tuple[Misses, int]:
    """The next choice. `real` counts only when recording."""
    data, at, hits, is_recording = misses
    if is_recording:
        if real == predicted:
            return Misses(data, at, hits + 1, is_recording), real
        return Misses(data, _put_varint(data, _put_varint(data, at, hits), real), 0, True), real
    if hits:
        return Misses(data, at, hits - 1, is_recording), predicted
    at, real = _get_varint(data, at)
    at, hits = _get_varint(data, at) if at < len(data) else (at, -1)
    return Misses(data, at, hits, is_recording), real
