"""The base of the methods that differ only in their predictor (formats/residual.md)."""

from abc import abstractmethod
from dataclasses import dataclass

import numpy as np

from pil_lossless.aliases import Array
from pil_lossless.codecs.base import check_choice
from pil_lossless.codecs.planar import PlanarCodec, Plane
from pil_lossless.entropy import huffman, range_coder, zero_order
from pil_lossless.entropy.zigzag import fold_array, unfold_array
from pil_lossless.predict.context_model import ContextModel, new_context_model
from pil_lossless.predict.predictor import Predictor
from pil_lossless.predict.scan import add_errors, find_errors, scan
from pil_lossless.wire import Reader, varint

#: A stream stores the position in this tuple.
CODERS = ("context", "arithmetic", "huffman")
_LIST_CODERS = {"arithmetic": zero_order, "huffman": huffman}


def _context_model(plane: Plane) -> ContextModel:
    surprises = plane.shared.setdefault("surprises", np.zeros(plane.values.shape, np.int8))
    return new_context_model(plane.top, surprises)


@dataclass(frozen=True)
class ResidualCodec(PlanarCodec):
    coder: str = "context"

    def __post_init__(self) -> None:
        check_choice(self, "coder", CODERS)

    def fit_predictor(self, plane: Plane) -> bytes:
        """The parameters that the predictor is to have for this plane, as they are stored."""
        return b""

    @abstractmethod
    def read_predictor(self, reader: Reader, plane: Plane) -> Predictor:
        """The predictor with the parameters that come next. It must not look at the values."""

    def errors(self, plane: Plane) -> Array:
        """The predictor's errors, as the coder gets them."""
        predictor = self.read_predictor(Reader(self.fit_predictor(plane)), plane)
        return find_errors(predictor, plane.values)

    def encode_plane(self, plane: Plane) -> bytes:
        parameters = self.fit_predictor(plane)
        predictor = self.read_predictor(Reader(parameters), plane)
        if self.coder == "context":
            encoder = range_coder.new_encoder(8 * plane.values.size)
            coded = range_coder.finish(
                scan(predictor, _context_model(plane), encoder, plane.values)
            )
        else:
            half = (plane.top + 1) // 2
            errors = (find_errors(predictor, plane.values).ravel() + half) % (plane.top + 1) - half
            coded = _LIST_CODERS[self.coder].encode(fold_array(errors))
        return varint(CODERS.index(self.coder)) + parameters + coded

    def decode_plane(self, data: bytes, plane: Plane) -> None:
        reader = Reader(data)
        coder = CODERS[reader.ranged("the coder", 0, len(CODERS) - 1)]
        predictor = self.read_predictor(reader, plane)
        if coder == "context":
            decoder = range_coder.new_decoder(reader.rest())
            decoder = scan(predictor, _context_model(plane), decoder, plane.values)
            range_coder.check_not_exhausted(decoder)
        else:
            folded = _LIST_CODERS[coder].decode(reader.rest(), plane.values.size)
            errors = unfold_array(folded).reshape(plane.values.shape)
            add_errors(predictor, errors, plane.values, plane.top)
