"""The encoder's choice of scheme: by rule where that is safe, and else by trying on some strips."""

import numpy as np

from pil_lossless.aliases import Array
from pil_lossless.codecs.fast import schemes
from pil_lossless.codecs.fast.choices import Choices, choose_tools
from pil_lossless.codecs.fast.prediction import GRADIENT, NONE
from pil_lossless.codecs.fast.raster import Raster
from pil_lossless.codecs.fast.schemes import Scheme, plain_scheme
from pil_lossless.codecs.fast.streams import PayloadWriter
from pil_lossless.jit import read_only
from pil_lossless.transform import mosaic

# Up to this many pixels, a sample gives little evidence, a search takes little time, and a trial
# would take more than the coding.
SMALL, _SMALL_STACK = 128 * 128, 64 * 64
_FEWEST_BILEVEL_ROWS = 8  # a band
_TRIED_SHARE = 8  # one sample in so many
_FEWEST_TRIED_SLICES = 3
_STRIPS = 3
_FEWEST_STRIP_ROWS = 12
# Strips have fewer repeats than the whole, so sizes are corrected before they are compared.
_SIZE_FACTORS = {Scheme.PIXELS: 0.98, Scheme.BILEVEL: 0.75, Scheme.RUNS: 1.05}


def _is_bilevel(slices: Array, sample: Raster) -> bool:
    depth, height, _, _ = slices.shape
    is_plane = sample.pixel_bytes == 1 and depth * height >= _FEWEST_BILEVEL_ROWS
    return bool(is_plane and sample.data[: sample.end].max() <= 1 and slices.max() <= 1)


def _strips_of(slices: Array, earlier: Array) -> tuple[Array, Array]:
    """The middle slices, and those before them, cut down to some rows. Mosaics keep their phase."""
    depth, height, _, _ = slices.shape
    tried = min(depth, max(_FEWEST_TRIED_SLICES, depth // _TRIED_SHARE))
    first = (depth - tried) // 2
    before = slices[max(first - 2, 0) : first] if first else earlier
    parts = slices[first : first + tried], before
    size = max(height * depth // (tried * _TRIED_SHARE * _STRIPS), _FEWEST_STRIP_ROWS) & ~1
    if size * _STRIPS >= height:
        return parts
    tops = [(((2 * strip + 1) * height // _STRIPS - size) // 2) & ~1 for strip in range(_STRIPS)]
    strips, before = (np.concatenate([p[:, top : top + size] for top in tops], 1) for p in parts)
    return read_only(strips), before


def _best(candidates: list[Scheme], slices: Array, earlier: Array, choices: Choices) -> Scheme:
    if len(candidates) == 1:
        return candidates[0]
    strips = _strips_of(slices, earlier)

    def size(scheme: Scheme) -> float:
        writer = PayloadWriter()
        schemes.encode(writer, scheme, *strips, choices)
        return len(writer.payload()) * _SIZE_FACTORS.get(scheme, 1)

    return min(candidates, key=size)


def _candidates(slices: Array, earlier: Array, choices: Choices, is_indexed: bool) -> list[Scheme]:
    plain, is_grey = plain_scheme(choices), slices.shape[3] == 1
    is_stack, is_narrow = len(slices) + len(earlier) > 1, slices.itemsize == 1
    if choices.pattern:
        is_sure = not (choices.has_repeats or is_indexed or is_narrow)
        return [Scheme.MOSAIC] if is_sure else [Scheme.MOSAIC, plain]
    may_be_regions = (
        choices.has_repeats
        or (choices.has_runs and (is_stack or is_narrow))
        or (is_narrow and (is_indexed or choices.predictor == NONE))
    )
    if is_grey and may_be_regions:
        return [plain, Scheme.RUNS] if choices.is_drawn else [plain, Scheme.RUNS, Scheme.WEIGHTED]
    if choices.has_repeats:
        return [plain]
    # Weights halve the speed, and save only 1 or 2 % on a single noisy picture.
    if is_stack or (is_grey and not is_narrow and choices.predictor == GRADIENT):
        return [Scheme.WEIGHTED]
    return [plain] if is_grey or is_narrow else [plain, Scheme.WEIGHTED]


def encode(
    writer: PayloadWriter, slices: Array, earlier: Array, sample: Raster, *, is_indexed: bool
) -> None:
    channels = slices.shape[3]
    is_stack = len(slices) + len(earlier) > 1
    is_small = slices.size <= (_SMALL_STACK if is_stack else SMALL) * channels
    if _is_bilevel(slices, sample):
        choices = Choices()
        candidates = [Scheme.BILEVEL] if is_small else [Scheme.BILEVEL, Scheme.RUNS]
    elif is_small and slices.itemsize == 1:
        choices = choose_tools(slices, earlier, sample)
        # Few colours, or alpha, are signs of an icon.
        if is_indexed or channels % 2 == 0:
            choices = Choices(choices.colours, choices.predictor, has_repeats=True)
        candidates = [plain_scheme(choices)]
    else:
        pattern = mosaic.find_pattern(slices)
        choices = choose_tools(slices, earlier, sample)._replace(pattern=pattern)
        candidates = _candidates(slices, earlier, choices, is_indexed)
    schemes.encode(writer, _best(candidates, slices, earlier, choices), slices, earlier, choices)
