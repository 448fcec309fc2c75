"""CALIC, Wu and Memon's context-based adaptive lossless image codec (formats/calic.md)."""

from dataclasses import dataclass

from pil_lossless.codecs.base import check_flag
from pil_lossless.codecs.calic.model import new_model
from pil_lossless.codecs.planar import PlanarCodec, Plane
from pil_lossless.entropy.range_coder import check_not_exhausted, finish, new_decoder, new_encoder
from pil_lossless.predict.gap import MAX_SCALE, Gap, fit_gap
from pil_lossless.predict.scan import scan
from pil_lossless.wire import Reader, varint

_MOST_BYTES_A_PIXEL = 9  # two symbols of 22 bits, and 20 raw bits


@dataclass(frozen=True)
class Calic(PlanarCodec):
    """Gradient-adjusted prediction with bias cancellation. Suits photos and scans."""

    name = "calic"
    #: Whether a pixel whose neighbours have at most two values is first compared with those.
    binary_mode: bool = True

    def __post_init__(self) -> None:
        check_flag(self, "binary_mode")

    def encode_plane(self, plane: Plane) -> bytes:
        gap = fit_gap(plane.values, plane.top)
        encoder = new_encoder(_MOST_BYTES_A_PIXEL * plane.values.size)
        encoder = scan(gap, new_model(gap, self.binary_mode), encoder, plane.values)
        return varint(gap.scale, self.binary_mode) + finish(encoder)

    def decode_plane(self, data: bytes, plane: Plane) -> None:
        reader = Reader(data)
        gap = Gap(plane.top, reader.ranged("the scale", 0, MAX_SCALE))
        model = new_model(gap, bool(reader.ranged("the binary mode's flag", 0, 1)))
        check_not_exhausted(scan(gap, model, new_decoder(reader.rest()), plane.values))
