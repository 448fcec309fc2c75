"""The walk over the slices, band by band and plane by plane, for both directions."""

from typing import NamedTuple

import numpy as np

from pil_lossless.aliases import Array
from pil_lossless.entropy.direction import is_decoding
from pil_lossless.jit import helper, kernel, simd, subroutine
from pil_lossless.jit.simd import Vector
from pil_lossless.models.linear import lattice, rans, tables
from pil_lossless.models.linear import tape as tapes
from pil_lossless.models.linear.contexts import CONTEXTS
from pil_lossless.models.linear.front import Turn, code_ranks, learn, predict
from pil_lossless.models.linear.inputs import MOST_STEPS, MOST_TERMS, locate, locate_fitted
from pil_lossless.models.linear.learning import FILTERS_SIZE, start_filters
from pil_lossless.models.linear.priors import first_tables
from pil_lossless.models.linear.rans import Coder, Cursor
from pil_lossless.models.linear.settings import (
    CHANNEL,
    IS_BLOCKY,
    IS_RELATIVE,
    RATE,
    RATE_UNIT,
    STEPS,
    USES_LATTICE,
    Design,
)
from pil_lossless.models.linear.tables import TOKENS, Tables
from pil_lossless.models.linear.tape import ALIGNMENT, LANES, SKEW, Front, Layout, Plane

#: Until a plane has had this many pixels, its tables are refreshed more often.
_YOUTH = 1 << 15


class Model(NamedTuple):
    """All that a payload says before its coded data."""

    layout: Layout
    design: Design
    limits: Array  # for each channel, what is taken from its samples, and the highest rank
    fits: Array  # [plane, slice]: where its fitted weights start and end
    fitted_weights: Array


class _Work(NamedTuple):
    first_tables: Array
    tape: Array
    filters: Array
    tables: Array  # for each plane, the starts and then the counts, each with a spare row
    offsets: Array
    scratch: Array
    colours: Array


def scan(coder: Coder, model: Model, samples: Array) -> int:
    """Codes the samples, or fills them in, after the known slices. Returns the count of words."""
    channels = model.layout.channels
    has_lattice = channels > lattice.PLANE and model.design.planes.item(lattice.PLANE, USES_LATTICE)
    contexts = channels * (CONTEXTS + 1) + has_lattice * lattice.LATTICE_CONTEXTS
    work = _Work(
        first_tables(bool(has_lattice)),
        tapes.new_tape(model.layout),
        np.zeros(channels * FILTERS_SIZE + ALIGNMENT, np.float32),
        np.zeros(2 * contexts * TOKENS + ALIGNMENT, np.uint16),
        np.empty(2 * (MOST_STEPS + MOST_TERMS[-1]), np.int64),
        np.empty(tables.SCRATCH_SIZE + ALIGNMENT, np.int32),
        np.zeros(has_lattice * lattice.MEMORY_SIZE, np.uint8),
    )
    # Both directions get arrays of the same types, which lets them share compiled code.
    output = tapes.as_bytes(samples) if isinstance(coder, rans.Decoder) else work.colours[:0]
    return _scan(coder, model, work, tapes.as_read_only_bytes(samples), output)


@helper
def _plane(layout: Layout, planes: Array, limits: Array, number: int, index: int) -> Plane:
    channel = planes[number, CHANNEL]
    sample = index * layout.height * layout.width * layout.channels + channel
    base = tapes.values(layout, 0, index) if planes[number, IS_RELATIVE] else -1
    own = tapes.values(layout, number, index)
    return Plane(sample * layout.sample_bytes, limits[channel, 0], own, base)


@subroutine
def load_slice(
    tape: Array, layout: Layout, planes: Array, limits: Array, index: int, samples: Array
) -> None:
    for number in range(layout.channels):
        plane = _plane(layout, planes, limits, number, index)
        for band in range(tapes.band_count(layout)):
            tapes.load_band(tape, layout, band, plane, samples)
            tapes.close_band(tape, layout, band, plane.value)


@helper
def _table_size(design: Design, number: int) -> int:
    return (CONTEXTS + design.planes[number, USES_LATTICE] * lattice.LATTICE_CONTEXTS) * TOKENS


@helper
def _tables(design: Design, work: _Work, number: int) -> Tables:
    start = tapes.first_aligned(work.tables)
    for before in range(number):
        start += 2 * (_table_size(design, before) + TOKENS)
    counts = start + _table_size(design, number) + TOKENS
    scratch = work.scratch[tapes.first_aligned(work.scratch) :]
    return Tables(work.tables[start:], work.tables[counts:], work.first_tables[0], scratch)


@subroutine
def _turn(model: Model, work: _Work, index: int, number: int) -> Turn:
    layout, design = model.layout, model.design
    settings, coded = design.planes[number], index - layout.known
    step_offsets = work.offsets[: 2 * settings[STEPS]]
    locate(step_offsets, design.steps[number][: settings[STEPS]], layout, number, index)
    fitted_offsets, weights = work.offsets[2 * MOST_STEPS :], model.fitted_weights
    if layout.lags > 0:
        weights = weights[model.fits[number, coded, 0] : model.fits[number, coded, 1]]
        locate_fitted(fitted_offsets, len(weights), layout, number, index)
    return Turn(
        layout,
        _plane(layout, design.planes, model.limits, number, index),
        tapes.sheets_of(layout, number, index),
        settings[IS_BLOCKY],
        model.limits[settings[CHANNEL], 1],
        work.tape[tapes.first_aligned(work.tape) :],
        work.filters[tapes.first_aligned(work.filters) + number * FILTERS_SIZE :],
        np.float32(settings[RATE] * RATE_UNIT),
        step_offsets,
        design.gains[number],
        fitted_offsets,
        weights,
        _tables(design, work, number),
        work.colours[: settings[USES_LATTICE] * lattice.MEMORY_SIZE],
    )


@helper
def _write_lanes(output: Array, turn: Turn, front: Front, first: int, end: int, size: int) -> None:
    byte, lane_step = tapes.sample_places(turn.layout, turn.plane, front)
    for lane in range(first, end):
        sample = turn.tables.scratch[lane]
        output[byte + lane * lane_step] = sample
        if size == 2:
            output[byte + lane * lane_step + 1] = sample >> 8


@helper
def _write_samples(output: Array, turn: Turn, front: Front, ranks: Vector) -> None:
    simd.store(turn.tables.scratch, 0, ranks + turn.plane.least)
    # With constants for the usual cases, the compiler writes the loop out.
    if front.end - front.first < LANES:
        _write_lanes(output, turn, front, front.first, front.end, turn.layout.sample_bytes)
    elif turn.layout.sample_bytes == 1:
        _write_lanes(output, turn, front, 0, LANES, 1)
    else:
        _write_lanes(output, turn, front, 0, LANES, 2)


@helper
def _code_band(
    coder: Coder, cursor: Cursor, turn: Turn, band: int, is_young: bool, output: Array
) -> Cursor:
    tape, layout = turn.tape, turn.layout
    tapes.open_band(tape, layout, band, turn.sheets.error)
    tapes.open_band(tape, layout, band, turn.sheets.average)
    push = simd.splat(0, np.float32, LANES)
    pace = 1 if is_young or len(turn.colours) else 3
    for time in range(-SKEW, tapes.end_time(layout, band)):
        front = tapes.front_at(layout, band, time)
        forecast = predict(turn, front.here, push)
        cursor, ranks = code_ranks(coder, cursor, turn, front, forecast)
        push = learn(coder, turn, front, forecast, ranks)
        if time & (1 << pace) - 1 == 1:
            tables.refresh(turn.tables, time >> pace & LANES - 1)
        if is_decoding(coder):
            _write_samples(output, turn, front, ranks)
    if layout.lags > 0:
        tapes.close_band(tape, layout, band, turn.plane.value)
    return cursor


@subroutine
def _start(model: Model, work: _Work, samples: Array) -> None:
    layout, first_starts = model.layout, work.first_tables[1]
    for number in range(layout.channels):
        turn = _turn(model, work, layout.known, number)
        start_filters(turn.filters)
        for row in range(0, _table_size(model.design, number), TOKENS):
            simd.store(turn.tables.starts, row, tapes.at(first_starts, row))
    for index in range(layout.known):
        load_slice(turn.tape, layout, model.design.planes, model.limits, index, samples)


@kernel
def _scan(coder: Coder, model: Model, work: _Work, samples: Array, output: Array) -> int:
    _start(model, work, samples)
    layout = model.layout
    cursor, lanes = rans.first_cursor(0), tapes.row_count(layout, 0)
    for coded in range(layout.depth):
        for band in range(tapes.band_count(layout)):
            is_young = (coded * layout.height + band * LANES) * layout.width < _YOUTH
            for number in range(layout.channels):
                turn = _turn(model, work, layout.known + coded, number)
                if cursor.step >= rans.SEGMENT_STEPS:
                    cursor = rans.close_segment(coder, cursor, lanes)
                if is_decoding(coder):
                    if rans.has_run_out(coder, cursor):
                        return cursor.word
                    if cursor.step == 0:
                        cursor = rans.open_segment(coder, cursor, lanes)
                    tapes.open_band(turn.tape, layout, band, turn.plane.value)
                else:
                    tapes.load_band(turn.tape, layout, band, turn.plane, samples)
                cursor = _code_band(coder, cursor, turn, band, is_young, output)
    return rans.close_segment(coder, cursor, lanes).word
