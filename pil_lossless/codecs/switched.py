"""Daaboul's optimal scheme: the best of eight predictors for each part (formats/switched.md)."""

import math
from dataclasses import dataclass

import numpy as np

from pil_lossless.codecs.base import check_choice, check_flag
from pil_lossless.codecs.planar import Plane
from pil_lossless.codecs.residual import ResidualCodec
from pil_lossless.entropy import zero_order
from pil_lossless.predict.fixed import SWITCHED_FORMULAS, Fixed, Isolated
from pil_lossless.predict.fixed_fit import MAX_SIZE_BITS, choose_formulas, part_bits, part_grid
from pil_lossless.predict.predictor import Predictor
from pil_lossless.wire import Reader, sized, varint

_SIZES = [1 << bits for bits in range(1, MAX_SIZE_BITS + 1)]


@dataclass(frozen=True)
class Switched(ResidualCodec):
    """The best of eight fixed predictors for each block or line segment. Suits photos."""

    name = "switched"
    revision = 2
    partition: str = "blocks"
    size: int | None = None
    #: Each part is predicted from its own pixels alone, as the paper's blocks seem to be.
    isolated: bool = False

    def __post_init__(self) -> None:
        super().__post_init__()
        check_choice(self, "partition", ("lines", "blocks"))
        if self.size is not None:
            if self.size not in _SIZES:
                raise ValueError(f"size must be a power of two from 2 to 256, not {self.size!r}")
            object.__setattr__(self, "size", int(self.size))
        check_flag(self, "isolated")
        self.needs_revision(2 if self.isolated else 1)

    def fit_predictor(self, plane: Plane) -> bytes:
        blocks = self.partition == "blocks"
        size_bits, choices = choose_formulas(
            plane.values, plane.top, blocks, self.size, self.isolated
        )
        flags = 2 * self.isolated + blocks
        return varint(flags, size_bits) + sized(zero_order.encode(choices.ravel()))

    def read_predictor(self, reader: Reader, plane: Plane) -> Predictor:
        is_isolated, blocks = map(bool, divmod(reader.ranged("the partition", 0, 3), 2))
        size_bits = reader.ranged("the size", 1, MAX_SIZE_BITS)
        grid = part_grid(plane.values.shape, blocks, size_bits)
        choices = zero_order.decode(reader.sized(), math.prod(grid))
        if choices.max() >= len(SWITCHED_FORMULAS):
            raise reader.error("a part has no known predictor")
        formulas = np.array(SWITCHED_FORMULAS, np.uint8)[choices].reshape(grid)
        parts = Fixed(formulas, *part_bits(blocks, size_bits))
        return Isolated(parts) if is_isolated else parts
