"""Tran's context coding of the bit planes of prediction errors (formats/bitplane.md)."""

from dataclasses import dataclass

import numpy as np

from pil_lossless.aliases import Array
from pil_lossless.codecs.base import check_choice, check_flag, check_flag_or
from pil_lossless.codecs.bitplane.counts import new_counts
from pil_lossless.codecs.bitplane.header import ALL_PLANES, Header, choose_adaptations, read_header
from pil_lossless.codecs.bitplane.scan import code_plane, new_surroundings
from pil_lossless.codecs.bitplane.templates import (
    TEMPLATES,
    TEMPLATES_OF_REVISION_1,
    lay_out,
    template_number,
)
from pil_lossless.codecs.planar import PlanarCodec, Plane
from pil_lossless.entropy.range_coder import (
    Coder,
    check_not_exhausted,
    finish,
    new_decoder,
    new_encoder,
)
from pil_lossless.predict import adpcm
from pil_lossless.predict.scan import add_errors
from pil_lossless.wire import Reader

_FADE_AT = 1000
_MOST_BYTES_A_BIT = 3


@dataclass(frozen=True)
class Bitplane(PlanarCodec):
    """Adaptive DPCM, whose errors are coded one bit plane at a time. Made for medical images."""

    name = "bitplane"
    aliases = ("adpcm-bitplane",)
    revision = 2
    #: The neighbours that make up a bit's context.
    template: str = "final"
    #: A context leaves out its last neighbours until it has been seen often enough.
    growing: bool = True
    #: Counts are halved when they reach 1000.
    fading: bool = True
    #: Counts rise three times as fast on planes that are nearly all one value, or on "all".
    convergence: bool | str = True
    #: A neighbour counts as 1 if any higher bit of its magnitude is 1.
    drop_ones: bool = True

    def __post_init__(self) -> None:
        check_choice(self, "template", TEMPLATES)
        for option in ("growing", "fading", "drop_ones"):
            check_flag(self, option)
        check_flag_or(self, "convergence", [ALL_PLANES])
        self.needs_revision(1 if template_number(self.template) < TEMPLATES_OF_REVISION_1 else 2)

    def encode_plane(self, plane: Plane) -> bytes:
        codes, sign_place = to_sign_and_magnitude(adpcm.errors(plane.values, plane.top))
        adaptations = choose_adaptations(
            codes, sign_place, growing=self.growing, convergence=self.convergence
        )
        header = Header(self.template, self.drop_ones, _FADE_AT if self.fading else 0, adaptations)
        encoder = new_encoder(_MOST_BYTES_A_BIT * len(adaptations) * codes.size)
        return header.to_bytes() + finish(_code_planes(encoder, header, codes))

    def decode_plane(self, data: bytes, plane: Plane) -> None:
        reader = Reader(data)
        header = read_header(reader, plane.top)
        codes = np.zeros_like(plane.values)
        _code_planes(new_decoder(reader.rest()), header, codes)
        errors = from_sign_and_magnitude(codes, len(header.adaptations) - 1)
        add_errors(adpcm.Adpcm(plane.values), errors, plane.values, plane.top)


def to_sign_and_magnitude(errors: Array) -> tuple[Array, int]:
    """Each error's sign bit above its magnitude, less one if negative; and the sign's place."""
    signs = errors >> 31
    magnitudes = errors ^ signs
    sign_place = int(magnitudes.max()).bit_length()
    return magnitudes | (signs & (1 << sign_place)), sign_place


def from_sign_and_magnitude(codes: Array, sign_place: int) -> Array:
    return (codes & ((1 << sign_place) - 1)) ^ -(codes >> sign_place)


def _code_planes(coder: Coder, header: Header, codes: Array) -> Coder:
    template = lay_out(header.template)
    around = new_surroundings(template, *codes.shape)
    sign_place = len(header.adaptations) - 1
    for place, adaptation in zip(range(sign_place, -1, -1), header.adaptations, strict=True):
        counts = new_counts(template.size, adaptation, header.fade_at)
        drop_ones = header.drop_ones and place < sign_place - 1  # signs are never dropped
        coder = code_plane(coder, counts, around, codes, place, drop_ones)
        check_not_exhausted(coder)
        around = around.descend()
    return coder
