"""Abbasi's methods: MED, DWA and their combinations (formats/med-dwa.md)."""

from dataclasses import dataclass

import numpy as np

from pil_lossless.codecs.base import check_choice, check_flag, check_range
from pil_lossless.codecs.planar import Plane
from pil_lossless.codecs.residual import ResidualCodec
from pil_lossless.predict import med_dwa
from pil_lossless.predict.med_dwa import EDGE_LEVELS, FULL_WEIGHT
from pil_lossless.predict.med_dwa_fit import best_threshold, count_wins, weights_from_wins
from pil_lossless.predict.neighbours import range_shift
from pil_lossless.predict.predictor import Predictor
from pil_lossless.wire import Reader, sized, varint


@dataclass(frozen=True)
class Med(ResidualCodec):
    """The median edge detector of JPEG-LS, without its runs. Suits sharp edges."""

    name = "med"
    aliases = ("dpcm-med",)

    def read_predictor(self, reader: Reader, plane: Plane) -> Predictor:
        return med_dwa.Med()


@dataclass(frozen=True)
class LeastDiff(ResidualCodec):
    """Predicts from the left or from above, whichever direction changes less. For study."""

    name = "least-diff"

    def read_predictor(self, reader: Reader, plane: Plane) -> Predictor:
        return med_dwa.LeastDifference()


@dataclass(frozen=True)
class Dwa(ResidualCodec):
    """The difference-weighted average of the left and upper pixels. Suits smooth, noisy areas."""

    name = "dwa"

    def read_predictor(self, reader: Reader, plane: Plane) -> Predictor:
        return med_dwa.Dwa()


@dataclass(frozen=True)
class Hybrid(ResidualCodec):
    """DWA in smooth areas and MED at edges. Suits photos."""

    name = "hybrid"
    threshold: int | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        check_range(self, "threshold", 0, EDGE_LEVELS, optional=True)

    def fit_predictor(self, plane: Plane) -> bytes:
        if self.threshold is None:
            return varint(best_threshold(plane.values, range_shift(plane.top)))
        return varint(self.threshold)

    def read_predictor(self, reader: Reader, plane: Plane) -> Predictor:
        weights = np.zeros((1, EDGE_LEVELS), np.int32)
        weights[0, : reader.ranged("the threshold", 0, EDGE_LEVELS)] = FULL_WEIGHT
        return med_dwa.StoredBlend(weights, range_shift(plane.top), 0)


@dataclass(frozen=True)
class Composite(ResidualCodec):
    """MED and DWA, weighted by how often each wins at such an edge. Suits photos."""

    name = "composite"
    weights: str = "stored"
    diagonals: bool = False

    def __post_init__(self) -> None:
        super().__post_init__()
        check_choice(self, "weights", ("stored", "progressive"))
        check_flag(self, "diagonals")

    def fit_predictor(self, plane: Plane) -> bytes:
        is_progressive = self.weights == "progressive"
        flags = varint(2 * is_progressive + self.diagonals)
        if is_progressive:
            return flags
        wins = count_wins(plane.values, range_shift(plane.top), self.diagonals)
        return flags + b"".join(sized(weights_from_wins(slant).tobytes()) for slant in wins)

    def read_predictor(self, reader: Reader, plane: Plane) -> Predictor:
        is_progressive, diagonals = divmod(reader.ranged("the flags", 0, 3), 2)
        shift = range_shift(plane.top)
        if is_progressive:
            wins = np.ones((1 + diagonals, EDGE_LEVELS, 2), np.int64)
            return med_dwa.ProgressiveBlend(wins, shift, diagonals)
        weights = np.empty((1 + diagonals, EDGE_LEVELS), np.int32)
        for slant in weights:
            stored = reader.take(reader.ranged("the number of weights", 1, EDGE_LEVELS))
            if max(stored) > FULL_WEIGHT:
                raise reader.error("a weight is above one")
            slant[:] = stored[-1]
            slant[: len(stored)] = np.frombuffer(stored, np.uint8)
        return med_dwa.StoredBlend(weights, shift, diagonals)
