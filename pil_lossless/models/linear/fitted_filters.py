"""Fitted filters as a payload stores them."""

from typing import NamedTuple

import numpy as np

from pil_lossless.aliases import Array
from pil_lossless.entropy.zigzag import fold_array, unfold_array
from pil_lossless.models.linear.buffers import Geometry
from pil_lossless.models.linear.inputs import MOST_TERMS, PLAIN_TERMS
from pil_lossless.transform.number_lists import read_list, write_list
from pil_lossless.wire import Reader, signed_varint, varint

MOST_PRECISION = 15
MOST_WEIGHT = (1 << 15) - 1
#: The first weight of a filter makes up for the levels of the earlier slices, which may be large.
MOST_CONSTANT = 1 << 24


class FittedFilters(NamedTuple):
    """Each filter serves a run of slices of one plane. The runs go plane by plane."""

    runs: Array
    terms: Array
    precisions: Array  # how many bits of a filter's weights are fractional
    weights: Array  # whole numbers, of all the filters

    def write(self) -> bytes:
        firsts = self.terms.cumsum() - self.terms
        others = np.delete(self.weights, firsts)
        lists = self.runs - 1, self.terms - PLAIN_TERMS, self.precisions, fold_array(others)
        constants = signed_varint(*self.weights[firsts].tolist())
        return b"".join([varint(len(self.runs)), *map(write_list, lists), constants])

    def for_scan(self, geometry: Geometry) -> tuple[Array, Array]:
        """Where the weights of each plane of each slice start and end, and the real weights.

        Zeros fill each filter up to the end of its last lag.
        """
        lengths = np.array(MOST_TERMS)[np.searchsorted(MOST_TERMS, self.terms)]
        ends = lengths.cumsum()
        spans = np.stack([ends - lengths, ends], axis=1).repeat(self.runs, axis=0)
        weights = self.weights / (1 << self.precisions).repeat(self.terms)
        weights = np.insert(weights, self.terms.cumsum().repeat(lengths - self.terms), 0)
        return spans.reshape(geometry.channels, geometry.depth, 2), weights.astype(np.float32)


def read_filters(reader: Reader, geometry: Geometry) -> FittedFilters:
    served = geometry.channels * geometry.depth
    count = reader.ranged("the number of filters", 1, served)
    runs, terms = read_list(reader, count) + 1, read_list(reader, count) + PLAIN_TERMS
    precisions = read_list(reader, count)
    if (
        runs.sum() != served
        or terms.max() > MOST_TERMS[geometry.lags]
        or precisions.max() > MOST_PRECISION
    ):
        raise reader.error("its filters do not fit its slices")
    others = read_list(reader, int(terms.sum()) - count)
    constants = [reader.ranged("a filter's constant", 0, 2 * MOST_CONSTANT) for _ in range(count)]
    if others.max() > 2 * MOST_WEIGHT:
        raise reader.error("a filter's weight is too large")
    folded = np.insert(others, (terms - 1).cumsum() - (terms - 1), constants)
    return FittedFilters(runs, terms, precisions, unfold_array(folded))
