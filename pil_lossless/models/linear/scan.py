"""The walk over the slices, band by band and plane by plane, for both directions."""

from typing import NamedTuple

import numpy as np

from pil_lossless.aliases import Array
from pil_lossless.entropy.direction import is_decoding
from pil_lossless.jit import helper, kernel, simd, subroutine
from pil_lossless.jit.simd import Vector
from pil_lossless.models.linear import buffers, lattice, rans, tables
from pil_lossless.models.linear.buffers import ALIGNMENT, LANES, SKEW, Front, Geometry, Plane
from pil_lossless.models.linear.contexts import CONTEXTS
from pil_lossless.models.linear.front import BandSetup, code_ranks, learn, predict
from pil_lossless.models.linear.inputs import MOST_GRADIENTS, MOST_LAGS, locate, locate_lags
from pil_lossless.models.linear.learning import FILTERS_SIZE, start_filters
from pil_lossless.models.linear.priors import first_tables
from pil_lossless.models.linear.rans import Coder, Cursor
from pil_lossless.models.linear.settings import (
    CHANNEL,
    GRADIENTS,
    IS_BLOCKY,
    IS_RELATIVE,
    RATE,
    RATE_UNIT,
    USES_LATTICE,
    SettingArrays,
)
from pil_lossless.models.linear.tables import TOKENS, Tables

#: Until a plane has had this many pixels, its tables are refreshed more often.
_WARM_UP_PIXELS = 1 << 15


class Parameters(NamedTuple):
    """All that a payload says before its coded data."""

    geometry: Geometry
    settings: SettingArrays
    limits: Array  # for each channel, what is subtracted from its samples, and the highest rank
    fits: Array  # [plane, slice]: where its fitted weights start and end
    fitted_weights: Array


class _Work(NamedTuple):
    first_tables: Array
    buffer: Array
    filters: Array
    tables: Array  # for each plane, the starts and then the counts, each with a spare row
    offsets: Array
    scratch: Array
    colours: Array


def scan(coder: Coder, parameters: Parameters, samples: Array) -> int:
    """Codes the samples, or fills them in, after the known slices. Returns the count of words."""
    channels, planes = parameters.geometry.channels, parameters.settings.planes
    has_lattice = channels > lattice.PLANE and planes.item(lattice.PLANE, USES_LATTICE)
    contexts = channels * (CONTEXTS + 1) + has_lattice * lattice.LATTICE_CONTEXTS
    work = _Work(
        first_tables(bool(has_lattice)),
        buffers.new_buffer(parameters.geometry),
        np.zeros(channels * FILTERS_SIZE + ALIGNMENT, np.float32),
        np.zeros(2 * contexts * TOKENS + ALIGNMENT, np.uint16),
        np.empty(2 * MOST_GRADIENTS + MOST_LAGS + 1, np.int64),
        np.empty(tables.SCRATCH_SIZE + ALIGNMENT, np.int32),
        np.zeros(has_lattice * lattice.SET_BYTES, np.uint8),
    )
    # The encoder gets an empty output, so that both directions share their compiled helpers.
    output = buffers.as_bytes(samples) if isinstance(coder, rans.Decoder) else work.colours[:0]
    return _scan(coder, parameters, work, buffers.as_read_only_bytes(samples), output)


@helper
def _plane(geometry: Geometry, planes: Array, limits: Array, number: int, index: int) -> Plane:
    channel = planes[number, CHANNEL]
    sample = index * geometry.height * geometry.width * geometry.channels + channel
    base = buffers.values(geometry, 0, index) if planes[number, IS_RELATIVE] else -1
    own = buffers.values(geometry, number, index)
    return Plane(sample * geometry.sample_bytes, limits[channel, 0], own, base)


@subroutine
def load_slice(
    buffer: Array, geometry: Geometry, planes: Array, limits: Array, index: int, samples: Array
) -> None:
    for number in range(geometry.channels):
        plane = _plane(geometry, planes, limits, number, index)
        for band in range(buffers.band_count(geometry)):
            buffers.load_band(buffer, geometry, band, plane, samples)
            buffers.close_band(buffer, geometry, band, plane.value)


@helper
def _table_size(settings: SettingArrays, number: int) -> int:
    return (CONTEXTS + settings.planes[number, USES_LATTICE] * lattice.LATTICE_CONTEXTS) * TOKENS


@helper
def _tables(settings: SettingArrays, work: _Work, number: int) -> Tables:
    start = buffers.first_aligned(work.tables)
    for before in range(number):
        start += 2 * (_table_size(settings, before) + TOKENS)
    counts = start + _table_size(settings, number) + TOKENS
    scratch = work.scratch[buffers.first_aligned(work.scratch) :]
    return Tables(work.tables[start:], work.tables[counts:], work.first_tables[0], scratch)


@subroutine
def _set_up_band(parameters: Parameters, work: _Work, index: int, number: int) -> BandSetup:
    geometry, settings = parameters.geometry, parameters.settings
    plane, coded = settings.planes[number], index - geometry.known
    gradient_offsets = work.offsets[: 2 * plane[GRADIENTS]]
    gradients = settings.gradients[number][: plane[GRADIENTS]]
    locate(gradient_offsets, gradients, geometry, number, index)
    lag_starts, weights = work.offsets[2 * MOST_GRADIENTS :], parameters.fitted_weights
    if geometry.lags > 0:
        weights = weights[parameters.fits[number, coded, 0] : parameters.fits[number, coded, 1]]
        locate_lags(lag_starts, geometry, number, index)
    return BandSetup(
        geometry,
        _plane(geometry, settings.planes, parameters.limits, number, index),
        buffers.sections_of(geometry, number, index),
        plane[IS_BLOCKY],
        parameters.limits[plane[CHANNEL], 1],
        work.buffer[buffers.first_aligned(work.buffer) :],
        work.filters[buffers.first_aligned(work.filters) + number * FILTERS_SIZE :],
        np.float32(plane[RATE] * RATE_UNIT),
        gradient_offsets,
        settings.gains[number],
        lag_starts,
        weights,
        _tables(settings, work, number),
        work.colours[: plane[USES_LATTICE] * lattice.SET_BYTES],
    )


@helper
def _write_lanes(
    output: Array, setup: BandSetup, front: Front, first: int, end: int, size: int
) -> None:
    byte, lane_step = buffers.sample_places(setup.geometry, setup.plane, front)
    for lane in range(first, end):
        sample = setup.tables.scratch[lane]
        output[byte + lane * lane_step] = sample
        if size == 2:
            output[byte + lane * lane_step + 1] = sample >> 8


@helper
def _write_samples(output: Array, setup: BandSetup, front: Front, ranks: Vector) -> None:
    simd.store(setup.tables.scratch, 0, ranks + setup.plane.least)
    # With constants for the usual cases, the compiler unrolls the loop.
    if front.end - front.first < LANES:
        _write_lanes(output, setup, front, front.first, front.end, setup.geometry.sample_bytes)
    elif setup.geometry.sample_bytes == 1:
        _write_lanes(output, setup, front, 0, LANES, 1)
    else:
        _write_lanes(output, setup, front, 0, LANES, 2)


@helper
def _code_band(
    coder: Coder, cursor: Cursor, setup: BandSetup, band: int, is_warming_up: bool, output: Array
) -> Cursor:
    buffer, geometry = setup.buffer, setup.geometry
    buffers.open_band(buffer, geometry, band, setup.sections.error)
    buffers.open_band(buffer, geometry, band, setup.sections.average)
    update = simd.splat(0, np.float32, LANES)
    period_bits = 1 if is_warming_up or len(setup.colours) else 3
    for time in range(-SKEW, buffers.end_time(geometry, band)):
        front = buffers.front_at(geometry, band, time)
        prediction = predict(setup, front.here, update)
        cursor, ranks = code_ranks(coder, cursor, setup, front, prediction)
        update = learn(coder, setup, front, prediction, ranks)
        if (time & ((1 << period_bits) - 1)) == 1:
            tables.refresh(setup.tables, (time >> period_bits) & (LANES - 1))
        if is_decoding(coder):
            _write_samples(output, setup, front, ranks)
    if geometry.lags > 0:
        buffers.close_band(buffer, geometry, band, setup.plane.value)
    return cursor


@subroutine
def _start(parameters: Parameters, work: _Work, samples: Array) -> None:
    geometry, first_starts = parameters.geometry, work.first_tables[1]
    for number in range(geometry.channels):
        setup = _set_up_band(parameters, work, geometry.known, number)
        start_filters(setup.filters)
        for row in range(0, _table_size(parameters.settings, number), TOKENS):
            simd.store(setup.tables.starts, row, buffers.at(first_starts, row))
    planes = parameters.settings.planes
    for index in range(geometry.known):
        load_slice(setup.buffer, geometry, planes, parameters.limits, index, samples)


@kernel
def _scan(coder: Coder, parameters: Parameters, work: _Work, samples: Array, output: Array) -> int:
    _start(parameters, work, samples)
    geometry = parameters.geometry
    cursor, lanes = rans.first_cursor(0), buffers.row_count(geometry, 0)
    for coded in range(geometry.depth):
        for band in range(buffers.band_count(geometry)):
            rows_done = coded * geometry.height + band * LANES
            is_warming_up = rows_done * geometry.width < _WARM_UP_PIXELS
            for number in range(geometry.channels):
                setup = _set_up_band(parameters, work, geometry.known + coded, number)
                if cursor.step >= rans.SEGMENT_STEPS:
                    cursor = rans.close_segment(coder, cursor, lanes)
                if is_decoding(coder):
                    if rans.has_run_out(coder, cursor):
                        return cursor.word
                    if cursor.step == 0:
                        cursor = rans.open_segment(coder, cursor, lanes)
                    buffers.open_band(setup.buffer, geometry, band, setup.plane.value)
                else:
                    buffers.load_band(setup.buffer, geometry, band, setup.plane, samples)
                cursor = _code_band(coder, cursor, setup, band, is_warming_up, output)
    return rans.close_segment(coder, cursor, lanes).word
