"""Where the taps of a plane lie, and which network it starts from."""

from typing import NamedTuple

from pil_lossless.models.neural import global_fit, local_fit
from pil_lossless.models.neural.header import Preset

Tap = tuple[int, int, int]  # planes back, rows down, columns to the right
MEANS = -1  # the plane of running means, counted like those that lie back

_OWN_TAPS = (
    *((0, -1), (-1, 0), (-1, -1), (-1, 1), (0, -2), (-2, 0), (-1, -2), (-2, -1), (-2, 1), (-1, 2)),
    *((-2, -2), (-2, 2), (0, -3), (-3, 0), (-1, -3), (-1, 3), (-3, -1), (-3, 1), (-2, -3), (-2, 3)),
    *((-3, -2), (-3, 2), (0, -4), (-4, 0), (-1, -4), (-1, 4), (-4, -1), (-4, 1), (-3, -3), (-3, 3)),
    *((-2, -4), (-2, 4), (-4, -2), (-4, 2), (-3, -4), (-3, 4), (-4, -3), (-4, 3)),
    *((-4, -4), (-4, 4)),
)
_OTHER_TAPS = (
    *((0, 0), (0, -1), (-1, 0), (0, 1), (1, 0), (-1, -1), (-1, 1), (1, -1), (1, 1), (0, -2)),
    *((-2, 0), (0, 2), (2, 0), (-1, -2), (-2, -1), (-2, 1), (-1, 2), (1, -2), (2, -1), (2, 1)),
    (1, 2),
)
# The local fit's taps in the first reference and in the second, by the number of references.
_LOCAL_COUNTS = {
    Preset.PICTURE: ((), (9,), (7, 6)),
    Preset.SLICES: ((), (3,), (3, 0)),
    Preset.BANDS: ((), (3,), (9, 7)),
}
# The global fit's taps in a stack of one channel, by how many planes back they lie.
_GLOBAL_COUNTS = {
    Preset.SLICES: {**dict(enumerate((13, 9, 1, 1, 1, 1), 1)), MEANS: 5},
    Preset.BANDS: {**dict(enumerate((13, 9, 5, 5, 3, 3, *[1] * 10), 1)), MEANS: 1},
}


class Template(NamedTuple):
    """A plane's taps follow from the preset and from the planes that come before it."""

    preset: Preset
    place: int  # among the planes of a slice
    channels: int
    follows_a_slice: bool

    @property
    def references(self) -> list[int]:
        """How many planes back lie those that the local fit and the context counts use."""
        slices = [self.channels, 2 * self.channels] * self.follows_a_slice
        return ([1, 2][: self.place] + slices)[:2]

    @property
    def network(self) -> int:
        """The later networks were trained on colour. The first learns any other data sooner."""
        return len(self.references) if self.preset == Preset.PICTURE else 0

    @property
    def local_taps(self) -> list[Tap]:
        references = self.references
        counts = dict(zip(references, _LOCAL_COUNTS[self.preset][len(references)], strict=True))
        if self.preset == Preset.PICTURE:
            return _taps(local_fit.TAPS, counts)
        # The scan puts the global prediction in place of the last tap's value.
        return _taps(local_fit.TAPS, counts | {MEANS: 1})

    @property
    def global_taps(self) -> list[Tap]:
        if self.preset == Preset.PICTURE:
            return []
        if not self.follows_a_slice:
            counts = dict(enumerate(((), (21,), (13, 13), (9, 9, 9))[self.place], 1))
        elif self.channels == 1:
            counts = _GLOBAL_COUNTS[self.preset]
        else:
            counts = {self.channels: 9, 2 * self.channels: 1}
            for back in range(1, self.place + 1):
                counts |= {back: 5, back + self.channels: 3}
        return _taps(global_fit.TAPS, counts)


def _taps(most: int, counts: dict[int, int]) -> list[Tap]:
    """The plane itself comes first, with as many as the others leave."""
    own = [(0, *tap) for tap in _OWN_TAPS[: most - sum(counts.values())]]
    return own + [(back, *tap) for back, count in counts.items() for tap in _OTHER_TAPS[:count]]
