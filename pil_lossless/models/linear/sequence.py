"""Codes slices that lie on one grid: their value sets, settings, fitted filters and coded data."""

from bisect import bisect_left
from collections.abc import Sequence

import numpy as np

from pil_lossless.aliases import Array, DType, SlicesShape
from pil_lossless.models.linear import buffers, rans
from pil_lossless.models.linear.blockiness import is_blocky
from pil_lossless.models.linear.inputs import MOST_LAGS, MOST_TERMS
from pil_lossless.models.linear.lattice import has_lattice
from pil_lossless.models.linear.scan import Parameters, scan
from pil_lossless.models.linear.settings import Traits, arrays_of, choose_settings, read_settings
from pil_lossless.transform import packing
from pil_lossless.wire import Reader, varint

# Earlier slices stay in the buffer, at 96 bytes a column. The format's limit, and the encoder's.
_MOST_COLUMNS, _USUAL_COLUMNS = 1 << 21, 1 << 18
_COLOUR_LAGS = 2
_FEW_PIXELS = 1 << 14
# A single picture has no fitted filters, so their modules are imported only for stacks.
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
    geometry = buffers.new_geometry(slices.shape, slices.itemsize, known, lags)
    is_small = depth * height * width <= _FEW_PIXELS
    traits = Traits(lags > 0, is_small, is_mosaic, has_lattice(samples), is_blocky(samples))
    packed_settings = choose_settings(channels, traits)
    settings, limits = arrays_of(packed_settings, lags > 0), _limits(sets, is_packed)
    filters, fitted = b"", _NO_FITS
    if lags:
        from pil_lossless.models.linear.fitting import fit_filters

        fits = fit_filters(samples, geometry, settings, limits)
        filters, fitted = fits.write(), fits.for_scan(geometry)
        # Slices that no filter reads would only take memory and crowd the caches.
        lags = max(bisect_left(MOST_TERMS, fits.terms.max()), 1)
        samples, known = samples[max(known - lags, 0) :], min(known, lags)
        geometry = buffers.new_geometry(slices.shape, slices.itemsize, known, lags)
    encoder = rans.new_encoder(geometry)
    count = scan(encoder, Parameters(geometry, settings, limits, *fitted), samples)
    parts = packing.write_sets(sets), varint(lags), packed_settings, filters
    return b"".join([*parts, encoder.words[:count].data])


def decode(reader: Reader, shape: SlicesShape, dtype: DType, earlier: Array) -> Array:
    sets = packing.read_sets(reader, shape[3], dtype)
    lags = reader.ranged("the number of lags", 0, _most_lags(shape, len(earlier)))
    known = min(len(earlier), lags)
    geometry = buffers.new_geometry(shape, dtype.itemsize, known, lags)
    settings, fitted = read_settings(reader, shape[3], lags), _NO_FITS
    if lags:
        from pil_lossless.models.linear.fitted_filters import read_filters

        fitted = read_filters(reader, geometry).for_scan(geometry)
    is_packed = not all(map(packing.is_range, sets))
    samples = np.empty((known + shape[0], *shape[1:]), dtype)
    if known:
        earlier = earlier[-known:]
        samples[:known] = packing.pack(earlier, sets) if is_packed else earlier
    decoder = rans.new_decoder(reader)
    count = scan(
        decoder, Parameters(geometry, settings, _limits(sets, is_packed), *fitted), samples
    )
    if count != rans.word_count(decoder):
        raise reader.error("its coded data does not end with the tile")
    return packing.unpack(samples[known:], sets) if is_packed else samples[known:]


def _most_lags(shape: SlicesShape, earlier: int) -> int:
    return min(earlier + shape[0] - 1, MOST_LAGS, _MOST_COLUMNS // buffers.column_count(shape))


def _choose_lags(shape: SlicesShape, earlier: int, is_mosaic: bool) -> int:
    affordable = max(_USUAL_COLUMNS // buffers.column_count(shape), 1)
    is_one_mosaic = is_mosaic and earlier + shape[0] == 4  # its slices are only its colours
    useful = _COLOUR_LAGS if shape[3] > 1 or is_one_mosaic else MOST_LAGS
    return min(_most_lags(shape, earlier), affordable, useful)


def _value_sets(slices: Array) -> list[Array]:
    """If red, green or blue uses most of its range, none of them has its gaps closed.

    That would spoil the prediction of one colour from another, and so cost more than it saves.
    """
    sets = packing.value_sets(slices)
    colours = [(values.item(0), values.item(-1), len(values)) for values in sets[:3]]
    if len(colours) == 3 and any(count > 0.7 * (most - least) for least, most, count in colours):
        sets[:3] = [np.arange(least, most + 1, dtype=slices.dtype) for least, most, _ in colours]
    return sets


def _limits(sets: Sequence[Array], is_packed: bool) -> Array:
    """For each channel, what the scan subtracts from a sample, and the highest rank.

    If no set has a gap, the scan turns samples into ranks by itself, which saves a pass.
    """
    return np.array([(0 if is_packed else s.item(0), len(s) - 1) for s in sets], np.int64)
