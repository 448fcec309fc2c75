"""GCT-I-error: the errors of MED in the context of neighbouring samples (formats/gct-i.md)."""

import numpy as np

from pil_lossless.aliases import Array
from pil_lossless.codecs.gct.canvas import FIGURE_NEIGHBOURS, Band, Canvas
from pil_lossless.codecs.gct.scan import Model
from pil_lossless.codecs.gct.stream import ERROR_INTERVALS, SAMPLE_INTERVALS, read_model
from pil_lossless.codecs.planar import Plane
from pil_lossless.entropy.context_tree.alphabet import Alphabet, read_alphabet, symbolise
from pil_lossless.entropy.context_tree.counts import NO_SYMBOL, code_number, code_symbol
from pil_lossless.entropy.context_tree.tree import find_context
from pil_lossless.entropy.range_coder import Coder, check_not_exhausted, is_exhausted, new_decoder
from pil_lossless.entropy.zigzag import fold_array, unfold
from pil_lossless.jit import kernel
from pil_lossless.predict.med_dwa import Med, med
from pil_lossless.predict.neighbours import neighbours_of
from pil_lossless.predict.scan import find_errors
from pil_lossless.wire import Reader

_SAMPLE_LAYER = 1


def _new_canvas(plane: Plane) -> Canvas:
    return Canvas([plane.values.shape], layers=2, figure_layer=_SAMPLE_LAYER)


def lay_out(plane: Plane) -> tuple[Canvas, Array, Alphabet, Alphabet]:
    """The filled canvas, the folded errors, and the alphabets of the errors and of the samples."""
    canvas, errors = _new_canvas(plane), find_errors(Med(), plane.values)
    folded = fold_array(errors)
    error_alphabet, canvas.view(0)[:] = symbolise(folded, ERROR_INTERVALS)
    sample_alphabet, canvas.view(0, _SAMPLE_LAYER)[:] = symbolise(plane.values, SAMPLE_INTERVALS)
    return canvas, folded, error_alphabet, sample_alphabet


@kernel
def _decode(
    coder: Coder, model: Model, symbols: Array, cells: Array, band: Band, values: Array
) -> Coder:
    """`symbols` has the symbol of each value from 0 to the plane's top."""
    sample_layer = len(cells) // 2
    for y in range(band.height):
        for x in range(band.width):
            position = band.start + y * band.stride + x
            context = find_context(model.links, cells, position, model.window.offsets)
            coder, symbol = code_symbol(coder, model.counts, context, NO_SYMBOL)
            coder, folded = code_number(coder, model.counts.alphabet, symbol, 0)
            value = med(neighbours_of(values, y, x)) + unfold(folded)
            values[y, x] = min(max(value, 0), len(symbols) - 1)
            cells[sample_layer + position] = symbols[values[y, x]]
        if is_exhausted(coder):
            break
    return coder


def decode(reader: Reader, plane: Plane) -> None:
    canvas, starts = _new_canvas(plane), read_alphabet(reader).starts
    symbols = np.searchsorted(starts[1:], np.arange(plane.top + 1), "right")
    model = read_model(reader, canvas, FIGURE_NEIGHBOURS, len(starts))
    decoder = new_decoder(reader.rest())
    check_not_exhausted(
        _decode(decoder, model, symbols, canvas.cells, canvas.bands[0], plane.values)
    )
