"""One of Daaboul's fixed predictors for the whole image (formats/dpcm.md)."""

from dataclasses import dataclass

from pil_lossless.codecs.base import check_choice
from pil_lossless.codecs.planar import Plane
from pil_lossless.codecs.residual import ResidualCodec
from pil_lossless.predict.fixed import FORMULAS, everywhere
from pil_lossless.predict.predictor import Predictor
from pil_lossless.wire import Reader, varint


@dataclass(frozen=True)
class Dpcm(ResidualCodec):
    """One of 21 fixed predictors, those of lossless JPEG among them. A baseline for study."""

    name = "dpcm"
    revision = 2
    predictor: str = "j7"

    def __post_init__(self) -> None:
        super().__post_init__()
        check_choice(self, "predictor", FORMULAS)
        self.needs_revision(2 if self.predictor == "north-east" else 1)

    def fit_predictor(self, plane: Plane) -> bytes:
        return varint(FORMULAS.index(self.predictor))

    def read_predictor(self, reader: Reader, plane: Plane) -> Predictor:
        return everywhere(reader.ranged("the predictor", 0, len(FORMULAS) - 1))
