"""Codes slices that lie on one grid: their value sets, settings, fitted filters and coded data."""

from collections.abc import Sequence

import numpy as np

from pil_lossless.aliases import Array, DType, SlicesShape
from pil_lossless.models.linear import rans, tape
from pil_lossless.models.linear.blocks import is_blocky
from pil_lossless.models.linear.inputs import MOST_LAGS
from pil_lossless.models.linear.lattice import has_lattice
from pil_lossless.models.linear.scan import Model, scan
from pil_lossless.models.linear.settings import Traits, choose_settings, design_of, read_design
from pil_lossless.transform import packing
from pil_lossless.wire import Reader, varint

# Earlier slices stay on the tape, at 96 bytes a column. These many columns at most, and by choice.
_MOST_COLUMNS, _USUAL_COLUMNS = 1 << 21, 1 << 18
_COLOUR_LAGS = 2
_FEW_PIXELS = 1 << 14
# A lone picture has no fitted filters, and is spared importing their modules.
_NO_FITS = np.empty((0, 0, 2), np.int64), np.empty(0, np.float32)


def encode(slices: Array, earlier: Array, *, is_mosaic: bool = False) -> bytes:
    depth, height, width, channels = slices.shape
    lags = _choose_lags(slices.shape, len(earlier), is_mosaic)
    sets = _value_sets(slices)
    known = min(len(earlier), lags)
    samples = np.concatenate([earlier[-known:], slices]) if known else slices
    is_packed = not all(map(packing.is_range, sets))
    if is_packed:
        samples = packing.pack(samples, sets)
    layout = tape.new_layout(slices.shape, slices.itemsize, known, lags)
    is_small = depth * height * width <= _FEW_PIXELS
    traits = Traits(lags > 0, is_small, is_mosaic, has_lattice(samples), is_blocky(samples))
    settings = choose_settings(channels, traits)
    design, limits = design_of(settings, lags > 0), _limits(sets, is_packed)
    parts, fitted = [packing.write_sets(sets), varint(lags), settings], _NO_FITS
    if lags:
        from pil_lossless.models.linear.fitting import fit_filters

        fits = fit_filters(samples, layout, design, limits)
        parts.append(fits.write())
        fitted = fits.for_scan(layout)
    encoder = rans.new_encoder(layout)
    count = scan(encoder, Model(layout, design, limits, *fitted), samples)
    return b"".join([*parts, encoder.words[:count].data])


def decode(reader: Reader, shape: SlicesShape, dtype: DType, earlier: Array) -> Array:
    sets = packing.read_sets(reader, shape[3], dtype)
    lags = reader.ranged("the number of lags", 0, _most_lags(shape, len(earlier)))
    known = min(len(earlier), lags)
    layout = tape.new_layout(shape, dtype.itemsize, known, lags)
    design, fitted = read_design(reader, shape[3], lags), _NO_FITS
    if lags:
        from pil_lossless.models.linear.fits import read_fits

        fitted = read_fits(reader, layout).for_scan(layout)
    is_packed = not all(map(packing.is_range, sets))
    samples = np.empty((known + shape[0], *shape[1:]), dtype)
    if known:
        earlier = earlier[-known:]
        samples[:known] = packing.pack(earlier, sets) if is_packed else earlier
    decoder = rans.new_decoder(reader)
    count = scan(decoder, Model(layout, design, _limits(sets, is_packed), *fitted), samples)
    if count != rans.word_count(decoder):
        raise reader.error("its coded data does not end with the tile")
    return packing.unpack(samples[known:], sets) if is_packed else samples[known:]


def _most_lags(shape: SlicesShape, earlier: int) -> int:
    return min(earlier + shape[0] - 1, MOST_LAGS, _MOST_COLUMNS // tape.column_count(shape))


def _choose_lags(shape: SlicesShape, earlier: int, is_mosaic: bool) -> int:
    affordable = max(_USUAL_COLUMNS // tape.column_count(shape), 1)
    is_lone_mosaic = is_mosaic and earlier + shape[0] == 4  # its slices are only its colours
    useful = _COLOUR_LAGS if shape[3] > 1 or is_lone_mosaic else MOST_LAGS
    return min(_most_lags(shape, earlier), affordable, useful)


def _value_sets(slices: Array) -> list[Array]:
    """Closing a few gaps in one colour would cost more than it saves: the others follow it."""
    sets = packing.value_sets(slices)
    colours = [(values.item(0), values.item(-1), len(values)) for values in sets[:3]]
    if len(colours) == 3 and any(count > 0.7 * (most - least) for least, most, count in colours):
        sets[:3] = [np.arange(least, most + 1, dtype=slices.dtype) for least, most, _ in colours]
    return sets


def _limits(sets: Sequence[Array], is_packed: bool) -> Array:
    """Without gaps, the scan turns samples into ranks and back by itself, which saves a pass."""
    return np.array([(0 if is_packed else s.item(0), len(s) - 1) for s in sets], np.int64)
