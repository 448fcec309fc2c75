"""What the encoder chose for each plane, and the predictor's inputs that follow from it."""

from typing import NamedTuple

from pil_lossless.codecs.superseded.linear_1 import lattice
from pil_lossless.wire import Reader

# An input is the sample at (x, y) minus the one at (x', y'). Differences of adjacent samples are
# far less correlated than the samples, so the weights converge sooner.
OWN_STEPS = (
    *((-1, 0, -1, -1), (0, -1, -1, -1), (1, -1, 0, -1), (-1, 0, 0, -1), (-2, 0, -1, 0)),
    *((0, -2, 0, -1), (1, -2, 1, -1), (-2, -1, -1, -1), (-1, -2, -1, -1), (2, -1, 1, -1)),
    *((2, -2, 1, -1), (-2, -2, -1, -1), (-3, 0, -2, 0), (0, -3, 0, -2), (-3, -1, -2, -1)),
    *((1, -3, 1, -2), (-1, -3, -1, -2), (3, -2, 2, -2), (-3, -2, -2, -2), (2, -3, 2, -2)),
    *((-4, 0, -3, 0), (0, -4, 0, -3), (-2, -3, -2, -2)),
)
EARLIER_STEPS = (
    *((0, 0, -1, 0), (0, 0, 0, -1), (1, 0, 0, 0), (0, 1, 0, 0), (-1, 0, -1, -1)),
    *((1, -1, 0, -1), (-1, 1, -1, 0), (1, 1, 1, 0), (-2, 0, -1, 0), (0, -2, 0, -1)),
)
#: A plane reads at most this many of the planes before it.
EARLIER_PLANES = 2
RATE_UNIT = 1 / 256
GAIN_UNIT = 1 / 32
_BYTE = 255
_LATTICE_FLAG = 8


class Earlier(NamedTuple):
    """How a plane uses one that was coded before it."""

    steps: int  # how many of EARLIER_STEPS
    step_gain: int  # an input with more gain learns faster, at the others' expense
    error_gain: int


class PlaneSettings(NamedTuple):
    channel: int
    is_relative: int  # 1 if the first plane is subtracted before predicting
    rate: int
    steps: int  # how many of OWN_STEPS
    earlier: tuple[Earlier, ...] = ()  # the nearest plane first
    uses_lattice: bool = False


def read_settings(reader: Reader, channels: int) -> list[PlaneSettings]:
    settings = []
    for plane in range(channels):
        source = reader.ranged(
            "a plane's source", 0, _LATTICE_FLAG * (1 + (plane == lattice.PLANE)) - 1
        )
        uses_lattice = source >= _LATTICE_FLAG
        channel, is_relative = divmod(source % _LATTICE_FLAG, 2)
        rate = reader.ranged("the learning rate", 0, _BYTE)
        steps = reader.ranged("the number of inputs", 1, len(OWN_STEPS))
        earlier = tuple(_read_earlier(reader) for _ in range(min(plane, EARLIER_PLANES)))
        settings.append(PlaneSettings(channel, is_relative, rate, steps, earlier, uses_lattice))
    if {plane.channel for plane in settings} != set(range(channels)) or settings[0].is_relative:
        raise reader.error("its planes do not make up the channels")
    return settings


def _read_earlier(reader: Reader) -> Earlier:
    return Earlier(
        reader.ranged("the number of inputs", 0, len(EARLIER_STEPS)),
        reader.ranged("a gain", 0, _BYTE),
        reader.ranged("a gain", 0, _BYTE),
    )
