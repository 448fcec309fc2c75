"""GCT-G: the errors of MED in the context of local gradients (formats/gct-g.md)."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from pil_lossless.aliases import Array
from pil_lossless.codecs.base import check_choice, check_range
from pil_lossless.codecs.gct.canvas import LAST_IN_FIGURE, Band, Canvas
from pil_lossless.codecs.gct.scan import Model
from pil_lossless.codecs.gct.stream import (
    ERROR_INTERVALS,
    OTHER_SYMBOL,
    SAMPLE_INTERVALS,
    SYMBOLS,
    TreeCodec,
    TreeEncoder,
    read_model,
)
from pil_lossless.codecs.planar import Plane
from pil_lossless.entropy.context_tree.alphabet import symbolise
from pil_lossless.entropy.context_tree.counts import NO_SYMBOL, code_number, code_symbol
from pil_lossless.entropy.context_tree.tree import find_context
from pil_lossless.entropy.range_coder import Coder, check_not_exhausted, is_exhausted, new_decoder
from pil_lossless.entropy.zigzag import fold, unfold
from pil_lossless.jit import helper, kernel
from pil_lossless.predict.med_dwa import med
from pil_lossless.predict.neighbours import Neighbours, neighbours_of
from pil_lossless.wire import Reader, varint

_GRADIENTS = range(LAST_IN_FIGURE + 1, LAST_IN_FIGURE + 4)  # each is a layer of the canvas
_LAYERS = 1 + len(_GRADIENTS)
_MAX_BINS = 511
_THESIS_REACH = 255
_MAX_REACH = 1 << 17
_REACH_IN_STEPS = 32


class _Quantiser(NamedTuple):
    bins: Array  # of each gradient from `-top` to `top`
    top: int
    layers: Array  # the offset of each gradient's layer


def _new_quantiser(canvas: Canvas, top: int, bins: int, reach: int) -> _Quantiser:
    gradients = np.arange(-top, top + 1).clip(-reach, reach)
    table = (2 * (gradients + reach) + 1) * bins // (4 * reach + 2)
    return _Quantiser(table.astype(np.int16), top, canvas.offsets(_GRADIENTS))


def _choose_reach(plane: Plane) -> int:
    """The thesis's for 8 bits. A deeper plane's range says little, so its usual step decides."""
    if plane.top <= _THESIS_REACH:
        return _THESIS_REACH
    values = plane.values.reshape(-1)
    usual_step = int(np.abs(np.diff(values)).sum(dtype=np.int64)) // len(values)
    return min(max(_REACH_IN_STEPS * usual_step, _THESIS_REACH), plane.top)


@helper
def _store_gradients(quantiser: _Quantiser, near: Neighbours, cells: Array, position: int) -> None:
    bins, top, layers = quantiser
    cells[position + layers[0]] = bins[top + near.north_west - near.west]
    cells[position + layers[1]] = bins[top + near.north - near.north_west]
    cells[position + layers[2]] = bins[top + near.north_east - near.north]


@kernel
def _analyse(values: Array, quantiser: _Quantiser, cells: Array, band: Band, folded: Array) -> None:
    for y in range(band.height):
        for x in range(band.width):
            near = neighbours_of(values, y, x)
            _store_gradients(quantiser, near, cells, band.start + y * band.stride + x)
            folded[y, x] = fold(values[y, x] - med(near))


@kernel
def _decode(
    coder: Coder,
    model: Model,
    quantiser: _Quantiser,
    cells: Array,
    values: Array,
    codes_samples: bool,
) -> Coder:
    for y in range(values.shape[0]):
        for x in range(values.shape[1]):
            near = neighbours_of(values, y, x)
            _store_gradients(quantiser, near, cells, 0)
            context = find_context(model.links, cells, 0, model.window.offsets)
            coder, symbol = code_symbol(coder, model.counts, context, NO_SYMBOL)
            coder, number = code_number(coder, model.counts.alphabet, symbol, 0)
            value = number if codes_samples else med(near) + unfold(number)
            # Clamping keeps a damaged stream's gradients inside the quantiser's table.
            values[y, x] = min(max(value, 0), quantiser.top)
        if is_exhausted(coder):
            break
    return coder


@dataclass(frozen=True)
class GctG(TreeCodec):
    """A context tree over three local gradients, for the errors of MED. For study."""

    name = "gct-g"
    revision = 2
    #: Into how many equal parts the range of a gradient is cut.
    bins: int = 67
    #: With "sample", the samples themselves are coded in these contexts.
    symbol: str = "error"

    def __post_init__(self) -> None:
        super().__post_init__()
        check_range(self, "bins", 2, _MAX_BINS)
        check_choice(self, "symbol", SYMBOLS)
        self.needs_revision(2 if self.symbol == "sample" else 1)

    def encode_plane(self, plane: Plane) -> bytes:
        canvas, reach = Canvas([plane.values.shape], _LAYERS), _choose_reach(plane)
        quantiser = _new_quantiser(canvas, plane.top, self.bins, reach)
        folded = np.empty_like(plane.values)
        _analyse(plane.values, quantiser, canvas.cells, canvas.bands[0], folded)
        if self.symbol == "sample":
            head, numbers, intervals = OTHER_SYMBOL, plane.values, SAMPLE_INTERVALS
        else:
            head, numbers, intervals = b"", folded, ERROR_INTERVALS
        alphabet, canvas.view(0)[:] = symbolise(numbers, intervals)
        encoder = TreeEncoder(canvas, alphabet, self, self.bins)
        return head + varint(self.bins, reach) + encoder.encode(_GRADIENTS, [numbers])

    def decode_plane(self, data: bytes, plane: Plane) -> None:
        reader = Reader(data.removeprefix(OTHER_SYMBOL))
        bins = reader.ranged("the number of bins", 2, _MAX_BINS)
        reach = reader.ranged("the gradients' reach", 1, _MAX_REACH)
        canvas = Canvas([(1, 1)], _LAYERS)  # only the current pixel's gradients are needed
        model = read_model(reader, canvas, _GRADIENTS, bins)
        quantiser = _new_quantiser(canvas, plane.top, bins, reach)
        decoder = new_decoder(reader.rest())
        codes_samples = data.startswith(OTHER_SYMBOL)
        check_not_exhausted(
            _decode(decoder, model, quantiser, canvas.cells, plane.values, codes_samples)
        )
