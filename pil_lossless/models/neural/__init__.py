"""The photo model of `max` (formats/neural-model.md).

Local least squares predict each sample; in stacks and mosaics, a global fit with more taps goes
first. A network turns the prediction into a mixture of logistic distributions, which counts of
earlier values then correct. Start at `code_rows` in scan.py.
"""

import numpy as np

from pil_lossless.aliases import Array, DType, SlicesShape
from pil_lossless.entropy import range_coder
from pil_lossless.models.neural import histogram, repeat_flags
from pil_lossless.models.neural.header import Header, Preset, Tools
from pil_lossless.models.neural.planes import code_slices
from pil_lossless.models.neural.scan import Schedule
from pil_lossless.transform import mosaic, packing
from pil_lossless.transform.enlargement import Enlargement
from pil_lossless.wire import Reader

_GREY_SCHEDULE, _STACK_SCHEDULE = Schedule(120, 1), Schedule(170, 1)
# For colour, learning from every third sample costs under 1 % and saves much time.
_COLOUR_SCHEDULE = Schedule(180, 3)
_MOST_BYTES_A_SAMPLE = 8
_FEWEST_PIXELS = 64  # smaller slices are coded as the rows of one picture
_TRIAL_PLANES, _TRIAL_SIDE = 8, 64


def encode(slices: Array, earlier: Array) -> bytes:
    if _are_rows(slices.shape):
        slices = slices.reshape(1, len(slices), -1, slices.shape[3])
        earlier = slices[:0]
    sets, channels = packing.value_sets(slices), slices.shape[3]
    order = [1, 0, 2, 3][:channels] if channels >= 3 else list(range(channels))
    schedule = _COLOUR_SCHEDULE if channels >= 3 else _GREY_SCHEDULE
    header = Header(sets, order, schedule, Preset.PICTURE, mosaic.find_pattern(slices), {})
    ranks, before = _planes_of(packing.pack(slices, sets), header), _earlier_planes(earlier, header)
    if header.pattern or len(slices) + len(earlier) > 1:
        header = header._replace(schedule=_STACK_SCHEDULE)
        header = header._replace(
            preset=_choose_preset(ranks, before, header), tools=_choose_tools(ranks)
        )
    return header.pack() + encode_ranks(ranks, before, header)


def encode_ranks(
    ranks: Array, earlier: Array, header: Header, weights: Array | None = None
) -> bytes:
    encoder = range_coder.new_encoder(_MOST_BYTES_A_SAMPLE * ranks.size)
    return range_coder.finish(code_slices(encoder, ranks, earlier, header, weights))


def decode(data: bytes, shape: SlicesShape, dtype: DType, earlier: Array) -> Array:
    depth, height, width, channels = coded_shape = shape
    if _are_rows(shape):
        coded_shape = 1, depth, height * width, channels
        earlier = np.empty((0, *coded_shape[1:]), dtype)
    reader = Reader(data)
    header = Header.parse(reader, coded_shape, dtype, coded_shape[0] + len(earlier) > 1)
    ranks = np.zeros(mosaic.cell_shape(coded_shape) if header.pattern else coded_shape, dtype)
    code_slices(
        range_coder.new_decoder(reader.rest()), ranks, _earlier_planes(earlier, header), header
    )
    if header.pattern:
        ranks = mosaic.join(ranks, header.pattern, *coded_shape[1:3])
    return packing.unpack(ranks.take(np.argsort(header.order), axis=3), header.sets).reshape(shape)


def _are_rows(shape: tuple[int, ...]) -> bool:
    return shape[0] > 1 and shape[1] * shape[2] < _FEWEST_PIXELS


def _planes_of(ranks: Array, header: Header) -> Array:
    return (
        mosaic.split(ranks, header.pattern) if header.pattern else ranks.take(header.order, axis=3)
    )


def _earlier_planes(earlier: Array, header: Header) -> Array:
    """A value that is not in its set has the rank of the next one, or else of the last."""
    ranks = np.empty_like(earlier)
    for channel, values in enumerate(header.sets):
        ranks[..., channel] = values[:-1].searchsorted(earlier[..., channel])
    return _planes_of(ranks, header)


def _choose_tools(ranks: Array) -> dict[int, Tools]:
    found = {}
    for number in range(len(ranks) * ranks.shape[3]):
        index, place = divmod(number, ranks.shape[3])
        plane = np.ascontiguousarray(ranks[index : index + 1, :, :, place : place + 1])
        enlargement = Enlargement.find(plane)
        samples = (enlargement.reduce(plane) if enlargement else plane)[0, :, :, 0]
        tools = Tools(histogram.find_level(samples), repeat_flags.has_repeats(samples), enlargement)
        if any(tools):
            found[number] = tools
    return found


def _choose_preset(ranks: Array, earlier: Array, header: Header) -> Preset:
    """Codes the centres of the middle slices with each preset, and takes the one that does best."""
    depth, height, width, channels = ranks.shape
    count = max(_TRIAL_PLANES // channels, 2)
    first, top, left = (
        max(whole - part, 0) // 2
        for whole, part in ((depth, count), (height, _TRIAL_SIDE), (width, _TRIAL_SIDE))
    )
    middle = np.s_[:, top : top + _TRIAL_SIDE, left : left + _TRIAL_SIDE]
    part = ranks[middle][first : first + count]
    before = np.concatenate([earlier[middle], ranks[middle][:first]])[-_TRIAL_PLANES:]
    header = header._replace(tools=_choose_tools(part))
    return min(
        (Preset.SLICES, Preset.BANDS),
        key=lambda preset: len(encode_ranks(part, before, header._replace(preset=preset))),
    )
