"""The coding parameters of a JPEG-LS scan (T.87, C.2.4.1.1)."""

from typing import NamedTuple

from pil_lossless.wire import Reader

MIN_DEPTH = 8
_MAX_DEPTH = 17  # one more than the standard's, for a difference of 16-bit channels
_DEFAULT_RESET = 64


class Parameters(NamedTuple):
    depth: int  # P; MAXVAL is 2**depth - 1
    threshold1: int
    threshold2: int
    threshold3: int
    reset: int


def default_parameters(depth: int) -> Parameters:
    factor = 1 << (min(depth, 12) - MIN_DEPTH)
    return Parameters(depth, factor + 2, 4 * factor + 3, 17 * factor + 4, _DEFAULT_RESET)


def read_parameters(reader: Reader) -> Parameters:
    depth = reader.ranged("the sample depth", MIN_DEPTH, _MAX_DEPTH)
    largest = (1 << depth) - 1
    threshold1 = reader.ranged("the first threshold", 1, largest)
    threshold2 = reader.ranged("the second threshold", threshold1, largest)
    threshold3 = reader.ranged("the third threshold", threshold2, largest)
    reset = reader.ranged("the reset count", 3, 255)
    return Parameters(depth, threshold1, threshold2, threshold3, reset)
