"""The photo model of `max`: local least squares, refined by a network (formats/neural-model.md)."""

import numpy as np

from pil_lossless.aliases import Array, DType, SlicesShape
from pil_lossless.entropy import range_coder
from pil_lossless.models.neural import comb, repeats
from pil_lossless.models.neural.plan import Plan, Quirks, Style
from pil_lossless.models.neural.planes import code_slices
from pil_lossless.models.neural.scan import Pace
from pil_lossless.transform import mosaic, packing
from pil_lossless.transform.enlargement import Enlargement
from pil_lossless.wire import Reader

# For colour, learning from every third sample costs under 1 % and saves much time.
_GREY_PACE, _COLOUR_PACE, _STACK_PACE = Pace(120, 1), Pace(180, 3), Pace(170, 1)
_MOST_BYTES_A_SAMPLE = 8
_FEWEST_PIXELS = 64  # smaller slices are the rows of one picture
_TRIAL_PLANES, _TRIAL_SIDE = 8, 64


def encode(slices: Array, earlier: Array) -> bytes:
    if _are_rows(slices.shape):
        slices = slices.reshape(1, len(slices), -1, slices.shape[3])
        earlier = slices[:0]
    sets, channels = packing.value_sets(slices), slices.shape[3]
    order = [1, 0, 2, 3][:channels] if channels >= 3 else list(range(channels))
    pace = _COLOUR_PACE if channels >= 3 else _GREY_PACE
    plan = Plan(sets, order, pace, Style.PICTURE, mosaic.find_pattern(slices), {})
    ranks, before = _planes_of(packing.pack(slices, sets), plan), _earlier_planes(earlier, plan)
    if plan.pattern or len(slices) + len(earlier) > 1:
        plan = plan._replace(pace=_STACK_PACE)
        plan = plan._replace(style=_choose_style(ranks, before, plan), quirks=_find_quirks(ranks))
    return plan.pack() + encode_ranks(ranks, before, plan)


def encode_ranks(ranks: Array, earlier: Array, plan: Plan, weights: Array | None = None) -> bytes:
    encoder = range_coder.new_encoder(_MOST_BYTES_A_SAMPLE * ranks.size)
    return range_coder.finish(code_slices(encoder, ranks, earlier, plan, weights))


def decode(data: bytes, shape: SlicesShape, dtype: DType, earlier: Array) -> Array:
    depth, height, width, channels = coded_shape = shape
    if _are_rows(shape):
        coded_shape = 1, depth, height * width, channels
        earlier = np.empty((0, *coded_shape[1:]), dtype)
    reader = Reader(data)
    plan = Plan.parse(reader, coded_shape, dtype, coded_shape[0] + len(earlier) > 1)
    ranks = np.zeros(mosaic.cell_shape(coded_shape) if plan.pattern else coded_shape, dtype)
    code_slices(range_coder.new_decoder(reader.rest()), ranks, _earlier_planes(earlier, plan), plan)
    if plan.pattern:
        ranks = mosaic.join(ranks, plan.pattern, *coded_shape[1:3])
    return packing.unpack(ranks.take(np.argsort(plan.order), axis=3), plan.sets).reshape(shape)


def _are_rows(shape: tuple[int, ...]) -> bool:
    return shape[0] > 1 and shape[1] * shape[2] < _FEWEST_PIXELS


def _planes_of(ranks: Array, plan: Plan) -> Array:
    return mosaic.split(ranks, plan.pattern) if plan.pattern else ranks.take(plan.order, axis=3)


def _earlier_planes(earlier: Array, plan: Plan) -> Array:
    """A value that is not in its set has the rank of the next one, or else of the last."""
    ranks = np.empty_like(earlier)
    for channel, values in enumerate(plan.sets):
        ranks[..., channel] = values[:-1].searchsorted(earlier[..., channel])
    return _planes_of(ranks, plan)


def _find_quirks(ranks: Array) -> dict[int, Quirks]:
    found = {}
    for number in range(len(ranks) * ranks.shape[3]):
        index, place = divmod(number, ranks.shape[3])
        plane = np.ascontiguousarray(ranks[index : index + 1, :, :, place : place + 1])
        enlargement = Enlargement.find(plane)
        samples = (enlargement.reduce(plane) if enlargement else plane)[0, :, :, 0]
        quirks = Quirks(comb.find_level(samples), repeats.has_repeats(samples), enlargement)
        if any(quirks):
            found[number] = quirks
    return found


def _choose_style(ranks: Array, earlier: Array, plan: Plan) -> Style:
    """By a trial on the middle of the middle slices."""
    depth, height, width, channels = ranks.shape
    count = max(_TRIAL_PLANES // channels, 2)
    first, top, left = (
        max(whole - part, 0) // 2
        for whole, part in ((depth, count), (height, _TRIAL_SIDE), (width, _TRIAL_SIDE))
    )
    middle = np.s_[:, top : top + _TRIAL_SIDE, left : left + _TRIAL_SIDE]
    part = ranks[middle][first : first + count]
    before = np.concatenate([earlier[middle], ranks[middle][:first]])[-_TRIAL_PLANES:]
    plan = plan._replace(quirks=_find_quirks(part))
    return min(
        (Style.SLICES, Style.BANDS),
        key=lambda style: len(encode_ranks(part, before, plan._replace(style=style))),
    )
