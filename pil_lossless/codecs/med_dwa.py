"""Abbasi's methods: MED, DWA and their combinations (formats/med-dwa.md)."""

from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from pil_lossless.aliases import Array
from pil_lossless.codecs.base import check_choice, check_flag, check_range
from pil_lossless.codecs.planar import Plane
from pil_lossless.codecs.residual import ResidualCodec
from pil_lossless.predict import med_dwa
from pil_lossless.predict.med_dwa import EDGE_CLASSES, EDGE_LEVELS, FULL_WEIGHT
from pil_lossless.predict.med_dwa_fit import (
    count_wins,
    edge_levels,
    first_crossing,
    least_entropy_threshold,
    weights_from_wins,
)
from pil_lossless.predict.neighbours import range_shift
from pil_lossless.predict.predictor import Predictor
from pil_lossless.transform.planes import encode_planes
from pil_lossless.wire import Reader, sized, varint

# `hybrid` tries the thresholds below which these shares of the pixels lie.
_TRIED_SHARES = (0.4, 0.8, 0.98)
_BAND_ROWS = 16  # with fewer, the seams between sampled bands mislead
_LEAST_SAMPLE, _WIDEST_STEP = 1 << 14, 16
_LEAST_GAIN = 0.001  # less is the sample's noise, and not worth coding the tile twice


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


def _sampled_rows(values: Array) -> Array:
    """Marks evenly spaced bands of rows: a sixteenth of a large plane, and all of a small one."""
    bands = np.arange(len(values)) // _BAND_ROWS
    step = min(max(values.size // _LEAST_SAMPLE, 1), _WIDEST_STEP, bands[-1] + 1)
    return bands % step == step // 2


@dataclass(frozen=True)
class Hybrid(ResidualCodec):
    """DWA in smooth areas and MED at edges. Suits photos."""

    name = "hybrid"
    #: The edge level from which MED is used, or "crossing" for the thesis's rule.
    threshold: int | str | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if isinstance(self.threshold, str):
            check_choice(self, "threshold", ("crossing",))
        else:
            check_range(self, "threshold", 0, EDGE_LEVELS, optional=True)

    def encode(self, tile: Array) -> bytes:
        """A chosen threshold is an estimate, so MED alone is coded too, and the smaller kept."""
        if self.threshold is not None:
            return super().encode(tile)
        chosen = []

        def encode_plane(plane: Plane) -> bytes:
            chosen.append(self._threshold_for(plane))
            return replace(self, threshold=chosen[-1]).encode_plane(plane)

        payload = encode_planes(tile, encode_plane)
        if not any(chosen):
            return payload
        return min(payload, replace(self, threshold=0).encode(tile), key=len)

    def _threshold_for(self, plane: Plane) -> int:
        if isinstance(self.threshold, int):
            return self.threshold
        if self.threshold == "crossing":
            return first_crossing(plane.values, range_shift(plane.top))
        if self.coder == "context":
            return self._threshold_by_trial(plane)
        return least_entropy_threshold(plane.values, range_shift(plane.top))

    def _threshold_by_trial(self, plane: Plane) -> int:
        """The context coder corrects much of what MED gets wrong, so entropy is no guide to it."""
        rows = _sampled_rows(plane.values)
        sample = plane.values[rows]
        levels = edge_levels(sample, range_shift(plane.top))
        below = np.bincount(levels.ravel(), minlength=1).cumsum()
        thresholds = np.searchsorted(below, np.multiply(_TRIED_SHARES, below[-1])) + 1
        low, middle, high = thresholds.clip(max=EDGE_LEVELS).tolist()

        @cache
        def size(threshold: int) -> int:
            shared = {name: left[rows] for name, left in plane.shared.items()}
            trial = plane._replace(values=sample, shared=shared)
            return len(replace(self, threshold=threshold).encode_plane(trial))

        best = min(middle, high if size(middle) < size(0) else low, key=size)
        return best if size(best) < (1 - _LEAST_GAIN) * size(0) else 0

    def fit_predictor(self, plane: Plane) -> bytes:
        return varint(self._threshold_for(plane))

    def read_predictor(self, reader: Reader, plane: Plane) -> Predictor:
        threshold = reader.ranged("the threshold", 0, EDGE_LEVELS)
        if threshold == 0:
            return med_dwa.Med()  # it gives the same predictions, and is quicker
        weights = np.zeros(EDGE_CLASSES, np.int32)
        weights[:threshold] = FULL_WEIGHT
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
        slants = np.split(wins, 2)[: 1 + self.diagonals]
        return flags + b"".join(sized(weights_from_wins(slant).tobytes()) for slant in slants)

    def read_predictor(self, reader: Reader, plane: Plane) -> Predictor:
        is_progressive, diagonals = divmod(reader.ranged("the flags", 0, 3), 2)
        shift = range_shift(plane.top)
        if is_progressive:
            wins = np.ones((EDGE_CLASSES, 2), np.int64)
            return med_dwa.ProgressiveBlend(wins, shift, diagonals)
        weights = np.zeros(EDGE_CLASSES, np.int32)
        for slant in np.split(weights, 2)[: 1 + diagonals]:
            stored = reader.take(reader.ranged("the number of weights", 1, EDGE_LEVELS))
            if max(stored) > FULL_WEIGHT:
                raise reader.error("a weight is above one")
            slant[:] = stored[-1]
            slant[: len(stored)] = np.frombuffer(stored, np.uint8)
        return med_dwa.StoredBlend(weights, shift, diagonals)
