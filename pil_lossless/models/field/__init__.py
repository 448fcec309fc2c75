"""The model for numbers too wide for a layer, such as full floats (formats/field-model.md).

It predicts values, not bit patterns, with linear predictors that the encoder fits. Samples that
are no numbers, or that mark missing data, are gaps in the field.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from pil_lossless.aliases import Array, Buffer, DType, SlicesShape
from pil_lossless.models.field import fitting, survey, words
from pil_lossless.models.field.blended import BlendedScan
from pil_lossless.models.field.canvas import Canvas, as_slices, complete, new_canvas, put_specials
from pil_lossless.models.field.predictors import LANES, Predictors, references
from pil_lossless.models.field.quick import QuickScan
from pil_lossless.models.field.words import EXPONENT_BIAS, MANTISSA_BITS, RawBits, Resolution
from pil_lossless.threads import check_cancelled
from pil_lossless.wire import Reader, signed_varint, varint

_EARLIER_SLICES = 2
_SHORT_STREAM = 1 << 14


class _Group(NamedTuple):
    """Slices that share their predictors. They count from the first earlier slice."""

    slices: range
    channels: list[Predictors]


def encode(samples: Array, earlier: Array, effort: int) -> bytes | None:
    """None for samples that the model cannot hold. Any effort counts as the nearest of 1 to 3."""
    effort = min(max(effort, 1), 3)
    stream = _encode(samples, earlier, fitting.SEARCHES[effort])
    if stream is None or effort == 1:
        return stream
    # The highest effort must never give more than the one below it. Effort 1 has another scan,
    # which can win only where headers or patterns count for much.
    if effort == 3 or len(stream) < max(samples.size // 4, _SHORT_STREAM):
        return min(stream, encode(samples, earlier, effort - 1) or stream, key=len)
    return stream


def _encode(samples: Array, earlier: Array, search: fitting.Search) -> bytes | None:
    specials = survey.special_values(samples)
    if specials is None:
        return None
    origin = b""
    if samples.dtype.kind != "f":
        numbers = samples[~np.isin(samples, specials)]
        if not len(numbers) or (int(numbers.max()) - int(numbers.min())) >> MANTISSA_BITS:
            return None
        origin = _little_endian(numbers.min(keepdims=True))
    earlier, (depth, height, width, channels) = earlier[-_EARLIER_SLICES:], samples.shape
    canvas = new_canvas((len(earlier) + depth, height, width, channels))
    _load(canvas, 0, earlier, specials, origin)
    _load(canvas, len(earlier), samples, specials, origin)
    complete(canvas, len(canvas.values) // canvas.area)
    values = canvas.values[len(earlier) * channels * canvas.area :]
    resolution = survey.resolution_of(values)
    groups = list(_fit_groups(canvas, range(len(earlier), len(earlier) + depth), channels, search))

    scan = (
        BlendedScan.for_encoding(canvas, samples.size, resolution, len(specials))
        if search.lanes > 1
        else QuickScan.for_encoding(canvas, values, samples.size, resolution)
    )
    raw = _code_groups(scan, words.new_raw_writer(samples.size), canvas, groups)
    pieces = [varint(len(specials)), _little_endian(specials), origin]
    pieces += [varint(resolution.precision), signed_varint(resolution.finest)]
    pieces.append(varint(search.lanes > 1))
    for group in groups:
        pieces += [varint(len(group.slices)), *(predictors.pack() for predictors in group.channels)]
    return b"".join([*pieces, scan.pack(), words.written_bytes(raw)])


def decode(data: Buffer, shape: SlicesShape, dtype: DType, earlier: Array) -> Array:
    reader, earlier, channels = Reader(data), earlier[-_EARLIER_SLICES:], shape[3]
    count = reader.ranged("the number of special values", 0, survey.MOST_SPECIALS)
    specials = np.frombuffer(reader.take(count * dtype.itemsize), dtype.newbyteorder("<"))
    specials = specials.astype(dtype)
    origin = b"" if dtype.kind == "f" else reader.take(dtype.itemsize)
    precision = reader.ranged("the precision", 0, MANTISSA_BITS)
    resolution = Resolution(precision, reader.signed_varint())
    if not survey.FINEST_EXPONENT <= resolution.finest <= EXPONENT_BIAS:
        raise reader.error("its resolution is out of range")
    lanes = LANES if reader.ranged("whether it blends", 0, 1) else 1
    coded = range(len(earlier), len(earlier) + shape[0])
    groups = list(_read_groups(reader, coded, channels, lanes))

    canvas = new_canvas((len(earlier) + shape[0], *shape[1:]))
    if len(earlier):
        _load(canvas, 0, earlier, specials, origin)
        complete(canvas, len(earlier) * channels)
    scan = (
        BlendedScan.parse(reader, canvas, resolution, count)
        if lanes > 1
        else QuickScan.parse(reader, canvas, math.prod(shape), resolution)
    )
    if not words.is_all_read(_code_groups(scan, words.new_raw_reader(reader), canvas, groups)):
        raise reader.error("its raw bits have the wrong length")
    values = as_slices(canvas, canvas.values, channels)[len(earlier) :]
    with np.errstate(invalid="ignore", over="ignore"):  # in gaps, and with damage
        samples = (values.astype(np.int64) if origin else values).astype(dtype, order="C")
    if origin:
        samples += np.frombuffer(origin, dtype.newbyteorder("<"))
    if count:
        put_specials(canvas, len(earlier) * channels, _bits(specials), _bits(samples))
    return samples


def _bits(samples: Array) -> Array:
    return samples.view(f"u{samples.itemsize}")


def _little_endian(samples: Array) -> bytes:
    return samples.astype(samples.dtype.newbyteorder("<")).tobytes()


def _load(canvas: Canvas, first: int, slices: Array, specials: Array, origin: bytes) -> None:
    """Puts slices on the canvas. Integers count from the origin."""
    values, gaps = (
        as_slices(canvas, planes, slices.shape[3])[first : first + len(slices)]
        for planes in (canvas.values, canvas.gaps)
    )
    if origin:
        least = np.frombuffer(origin, slices.dtype.newbyteorder("<"))
        values[:] = slices.astype(np.int64) - least.astype(np.int64)
        kinds = np.zeros(slices.shape, np.uint8)
    else:
        with np.errstate(invalid="ignore"):
            values[:] = slices
        kinds = (~np.isfinite(slices)).view(np.uint8)
    for number, word in enumerate(_bits(specials), 1):
        np.maximum(kinds, (_bits(slices) == word) * np.uint8(number), out=kinds)
    gaps[:] = kinds


def _fit_groups(
    canvas: Canvas, slices: range, channels: int, search: fitting.Search
) -> Iterator[_Group]:
    length = -(-search.samples_a_fit // (canvas.height * canvas.width))
    while slices:
        # The first slices of all have fewer references than the rest.
        group = slices[: 1 if slices.start < _EARLIER_SLICES else length]
        planes = [
            range(group.start * channels + c, group.stop * channels, channels)
            for c in range(channels)
        ]
        backs = [references(group.start, channel, channels) for channel in range(channels)]
        yield _Group(
            group, [fitting.fit(canvas, *pair, search) for pair in zip(planes, backs, strict=True)]
        )
        slices = slices[len(group) :]


def _read_groups(reader: Reader, slices: range, channels: int, lanes: int) -> Iterator[_Group]:
    while slices:
        group = slices[: reader.ranged("the length of a group", 1, len(slices))]
        backs = [references(group.start, channel, channels) for channel in range(channels)]
        yield _Group(group, [Predictors.parse(reader, len(back), lanes) for back in backs])
        slices = slices[len(group) :]


def _code_groups(
    scan: BlendedScan | QuickScan, raw: RawBits, canvas: Canvas, groups: list[_Group]
) -> RawBits:
    for group in groups:
        channels = len(group.channels)
        stencils = [
            predictors.stencil(canvas, references(group.slices.start, channel, channels))
            for channel, predictors in enumerate(group.channels)
        ]
        for plane in range(group.slices.start * channels, group.slices.stop * channels):
            check_cancelled()
            raw = scan.code_plane(raw, stencils[plane % channels], plane)
    return raw
