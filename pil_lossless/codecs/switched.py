"""Daaboul's optimal scheme: the best of eight predictors for each part (formats/switched.md)."""

import math
from dataclasses import dataclass

import numpy as np

from pil_lossless.codecs.base import check_choice
from pil_lossless.codecs.planar import Plane
from pil_lossless.codecs.residual import ResidualCodec
from pil_lossless.entropy import zero_order
from pil_lossless.predict.fixed import SWITCHED_FORMULAS, Fixed
from pil_lossless.predict.fixed_fit import MAX_SIZE_BITS, choose_formulas, part_bits, part_grid
from pil_lossless.predict.predictor import Predictor
from pil_lossless.wire import Reader, sized, varint

_SIZES = [1 << bits for bits in range(1, MAX_SIZE_BITS + 1)]


@dataclass(frozen=True)
class Switched(ResidualCodec):
    """The best of eight fixed predictors for each block or line segment. Suits photos."""

    name = "switched"
    partition: str = "blocks"
    size: int | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        check_choice(self, "partition", ("lines", "blocks"))
        if self.size is not None:
            if self.size not in _SIZES:
                raise ValueError(f"size must be a power of two from 2 to 256, not {self.size!r}")
            object.__setattr__(self, "size", int(self.size))

    def fit_predictor(self, plane: Plane) -> bytes:
        blocks = self.partition == "blocks"
        size_bits, choices = choose_formulas(plane.values, plane.top, blocks, self.size)
        return varint(blocks, size_bits) + sized(zero_order.encode(choices.ravel()))

    def read_predictor(self, reader: Reader, plane: Plane) -> Predictor:
        blocks = bool(reader.ranged("the partition", 0, 1))
        size_bits = reader.ranged("the size", 1, MAX_SIZE_BITS)
        grid = part_grid(plane.values.shape, blocks, size_bits)
        choices = zero_order.decode(reader.sized(), math.prod(grid))
        if choices.max() >= len(SWITCHED_FORMULAS):
            raise reader.error("a part has no known predictor")
        formulas = np.array(SWITCHED_FORMULAS, np.uint8)[choices].reshape(grid)
        return Fixed(formulas, *part_bits(blocks, size_bits))
