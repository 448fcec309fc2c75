"""The distribution with which each context starts: Student's t, 4 degrees of freedom."""

from functools import cache

import numpy as np

from pil_lossless.aliases import Array
from pil_lossless.jit import kernel
from pil_lossless.models.linear import lattice
from pil_lossless.models.linear.contexts import (
    COARSE_KINDS,
    COARSE_LEVEL,
    FRACTIONS,
    HINTS,
    LEVELS,
    LEVELS_PER_OCTAVE,
)
from pil_lossless.models.linear.tables import DIRECT, TOKENS, USE, normalise

# How many uses a prior is worth: in general, and for a colour that has not been seen.
_USES, _UNSEEN_USES = 100, 3
_END_BINS = np.array([*range(1, DIRECT + 1), *(DIRECT - 2 + (4 << np.arange(TOKENS - DIRECT)))])
_NUMBERED_OFFSETS = np.array([0, 1, -1, 2, -2, 3, -3])


def _masses(level: Array, fraction: Array) -> Array:
    """Each token's probability, along a new last axis."""
    level, fraction = level[..., None], fraction[..., None]
    size = (((level + 2) % 4 + 4.5) * (1 << ((level + 2) // 4))) / 118
    spread = np.maximum(3 * size * size, 4 * size * size - 0.7)
    shift = np.maximum((level - COARSE_LEVEL) // LEVELS_PER_OCTAVE + 1, 0)
    end = ((_END_BINS - 1) << shift) + 1
    below = 0.0
    for edge in (end // 2 + 0.5 - fraction, (end + 1) // 2 - 0.5 + fraction):
        sine = edge / np.sqrt(edge * edge + spread)
        below = below + sine * (0.75 - 0.25 * sine * sine)
    return np.abs(np.diff(below, prepend=0))


@cache
def first_tables(with_lattice: bool) -> Array:
    """The priors of all contexts, and then their starts."""
    fine = _masses(np.arange(COARSE_LEVEL)[:, None], (np.arange(FRACTIONS) + 0.5) / 8)
    coarse = _masses(np.arange(COARSE_LEVEL, LEVELS), np.array(0.25))
    weights = [fine[0, 0], fine.repeat(HINTS, axis=1), coarse.repeat(COARSE_KINDS, axis=0)]
    weights = [_USES * part for part in weights]
    if with_lattice:
        middles = np.arange(lattice.OCTAVES) * LEVELS_PER_OCTAVE + 2
        masses = _masses(middles[:, None], np.array([0.125, 0.375]))
        uses = np.full((lattice.PATTERNS, TOKENS), _UNSEEN_USES)
        is_seen = (np.arange(lattice.PATTERNS)[:, None] >> (lattice.REACH + _NUMBERED_OFFSETS)) & 1
        uses[:, : len(_NUMBERED_OFFSETS)] += is_seen * (_USES - _UNSEEN_USES)
        weights.append(masses[:, :, None] * uses)
    priors = np.concatenate(weights, axis=None) * USE + 1
    tables = np.zeros((2, len(priors)), np.uint16)
    tables[0] = priors
    _normalise_all(tables[1], np.zeros_like(tables[0]), tables[0])
    return tables


@kernel
def _normalise_all(starts: Array, counts: Array, priors: Array) -> None:
    for row in range(TOKENS, len(starts), TOKENS):
        normalise(starts, counts, priors, row)
