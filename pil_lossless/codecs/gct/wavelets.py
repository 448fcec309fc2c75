"""GCT-W: wavelet coefficients in the context of their neighbours (formats/gct-w.md)."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from pil_lossless.aliases import Array, DType, Shape
from pil_lossless.codecs.base import check_range
from pil_lossless.codecs.gct.canvas import LAST_IN_FIGURE, Canvas
from pil_lossless.codecs.gct.scan import code_band
from pil_lossless.codecs.gct.stream import TreeCodec, TreeEncoder, read_model
from pil_lossless.entropy.context_tree.alphabet import symbolise
from pil_lossless.entropy.context_tree.tree import MAX_DEPTH
from pil_lossless.entropy.range_coder import Coder, check_not_exhausted, new_decoder
from pil_lossless.entropy.zigzag import fold_array, unfold_array
from pil_lossless.transform import wavelet
from pil_lossless.transform.planes import Plane, decode_planes
from pil_lossless.wire import Reader, varint

_PARENT = LAST_IN_FIGURE + 1
_PARENT_LAYER = 1
_INTERVALS = 64


def _copy_parents(canvas: Canvas, shapes: list[tuple[int, int]], band: int) -> None:
    """Puts each coefficient's parent at the coefficient's own place in the second layer."""
    parent = wavelet.parent_band(shapes, band)
    if parent is not None:
        rows, columns = (np.arange(side) // 2 for side in shapes[band])
        tall = canvas.view(parent).take(rows, axis=0, mode="clip")
        canvas.view(band, _PARENT_LAYER)[:] = tall.take(columns, axis=1, mode="clip")


def _decode_level(shape: tuple[int, ...], level: int, data: bytes, plane: Plane) -> None:
    """Fills a plane whose sides are those of `shape` halved `level` times."""
    reader = Reader(data)
    levels = reader.ranged("the number of levels", 0, wavelet.MAX_LEVELS)
    skipped = min(level, levels)
    shapes = wavelet.band_shapes(shape, levels)[: 1 + wavelet.BANDS_A_LEVEL * (levels - skipped)]
    canvas = Canvas(shapes, layers=2)
    model = read_model(reader, canvas, range(1, _PARENT + 1))
    has_parents = canvas.offsets([_PARENT])[0] in model.window.offsets
    decoder: Coder = new_decoder(reader.rest())
    bands = []
    for index, band in enumerate(canvas.bands):
        if has_parents:
            _copy_parents(canvas, shapes, index)
        folded = np.zeros(shapes[index], np.int32)
        decoder = code_band(decoder, model, canvas.cells, band, folded)
        check_not_exhausted(decoder)
        bands.append(unfold_array(folded))
    step = 1 << level - skipped
    plane.values[:] = wavelet.inverse(bands)[::step, ::step]


@dataclass(frozen=True)
class GctW(TreeCodec):
    """A context tree over 5/3 wavelet coefficients. Suits photos that need quick thumbnails."""

    name = "gct-w"
    #: How often the wavelet halves the plane.
    levels: int = 6
    #: How many neighbours the tree may use.
    depth: int = 3
    #: Which of them, counted from 1, is replaced by the coefficient's parent.
    parent: int | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        check_range(self, "levels", 0, wavelet.MAX_LEVELS)
        check_range(self, "depth", 1, MAX_DEPTH)
        check_range(self, "parent", 1, self.depth, optional=True)

    def encode_plane(self, plane: Plane) -> bytes:
        shapes = wavelet.band_shapes(plane.values.shape, self.levels)
        coefficients = wavelet.forward(plane.values, self.levels)
        folded = fold_array(coefficients)
        alphabet, symbols = symbolise(folded, _INTERVALS)
        canvas = Canvas(shapes, layers=2)
        for index, band in enumerate(wavelet.split_bands(symbols, shapes)):
            canvas.view(index)[:] = band
            if self.parent:
                _copy_parents(canvas, shapes, index)
        template = [_PARENT if at == self.parent else at for at in range(1, self.depth + 1)]
        encoder = TreeEncoder(canvas, alphabet, self)
        return varint(self.levels) + encoder.encode(template, wavelet.split_bands(folded, shapes))

    def decode_plane(self, data: bytes, plane: Plane) -> None:
        _decode_level(plane.values.shape, 0, data, plane)

    def decode_preview(self, data: bytes, shape: Shape, dtype: DType, level: int) -> Array:
        return decode_planes(data, shape, dtype, partial(_decode_level, shape[:2], level), level)
