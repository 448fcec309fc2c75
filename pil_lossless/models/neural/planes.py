"""Takes the planes of successive slices through the scan, in either direction."""

from typing import NamedTuple

import numpy as np

from pil_lossless.aliases import Array
from pil_lossless.entropy import range_coder
from pil_lossless.entropy.range_coder import Coder
from pil_lossless.models.neural import repeat_flags
from pil_lossless.models.neural.context_counts import ContextCounts, new_context_counts
from pil_lossless.models.neural.global_fit import GlobalFit, new_global_fit
from pil_lossless.models.neural.header import Header, Preset, Tools
from pil_lossless.models.neural.histogram import new_histogram
from pil_lossless.models.neural.history import History
from pil_lossless.models.neural.local_fit import new_equations
from pil_lossless.models.neural.network import Network, new_network, starting_weights
from pil_lossless.models.neural.scan import code_rows
from pil_lossless.models.neural.templates import Template
from pil_lossless.threads import check_cancelled

_BAND_SAMPLES = 1 << 16
_STEPS = {Preset.PICTURE: 2, Preset.SLICES: 4, Preset.BANDS: 4}
_RIDGES = {Preset.PICTURE: 6, Preset.SLICES: 32, Preset.BANDS: 48}
# The share of the global fit's sums that the next plane starts with, and their time constant.
_GLOBAL_FADING = {Preset.PICTURE: (0, 1), Preset.SLICES: (1, 16384), Preset.BANDS: (1 / 64, 2048)}


class _Learner(NamedTuple):
    """The state that a channel carries from each slice to the next."""

    global_fit: GlobalFit
    net: Network
    counts: ContextCounts
    mean_error: Array  # one item: the mean size of the latest errors


def code_slices(
    coder: Coder, ranks: Array, earlier: Array, header: Header, weights: Array | None = None
) -> Coder:
    """Both arrays have their channels in the order of coding. A decoder fills in `ranks`.

    Training passes the networks' `weights`, which are left as they were learnt.
    """
    depth, height, width, channels = ranks.shape
    is_stack = len(earlier) + depth > 1
    templates = [Template(header.preset, place, channels, is_stack) for place in range(channels)]
    history = History.new(height, width, templates)
    learners: dict[int, _Learner] = {}
    for plane in range(-len(earlier) * channels, depth * channels):
        number, place = divmod(plane, channels)
        slices_before = len(earlier) + number
        template = templates[place]._replace(follows_a_slice=slices_before > 0)
        top = len(header.sets[0 if header.pattern else header.order[place]]) - 1
        if plane < 0:
            history.current[:] = earlier[number, :, :, place]
        elif top:
            if place not in learners:
                learners[place] = _new_learner(template, weights)
            if slices_before == 1:
                learners[place].global_fit.sums[:] = 0
            samples, tools = ranks[number, :, :, place], header.tools.get(plane, Tools())
            coder = _code_plane(
                coder, samples, history, template, learners[place], header, tools, top
            )
            if number == len(ranks) - 1:
                del learners[place]  # its counts take megabytes
        if header.preset != Preset.PICTURE:
            history.fill_margins()
        if channels == 1 and is_stack:
            history.update_means(slices_before + 1)
        history.advance()
        if slices_before == 0 and place == channels - 1:
            history.repeat_first_slice(channels)
    return coder


def _new_learner(template: Template, weights: Array | None) -> _Learner:
    number = template.network
    start = starting_weights()[number].copy() if weights is None else weights[number]
    return _Learner(
        new_global_fit(_GLOBAL_FADING[template.preset][1]),
        new_network(start),
        new_context_counts(),
        np.zeros(1, np.float32),
    )


def _code_plane(
    coder: Coder,
    samples: Array,
    history: History,
    template: Template,
    learner: _Learner,
    header: Header,
    tools: Tools,
    top: int,
) -> Coder:
    enlargement = tools.enlargement
    scanned = history.reduced(enlargement) if enlargement else history
    is_encoding = isinstance(coder, range_coder.Encoder)
    if is_encoding:
        kept = np.ix_(*map(np.flatnonzero, enlargement)) if enlargement else ...
        scanned.current[:] = samples[kept]
    height, width = scanned.current.shape
    learner.global_fit.sums[:] *= _GLOBAL_FADING[header.preset][0]
    state = (
        scanned.view(template, top),
        new_equations(width, _STEPS[header.preset], _RIDGES[header.preset]),
        learner.global_fit._replace(
            offsets=scanned.offsets(template.global_taps), due=np.zeros(1, np.int64)
        ),
        learner.net,
        learner.counts,
        new_histogram(tools.histogram_level, top),
        repeat_flags.new_counters(tools.has_repeats),
        learner.mean_error,
        learner.mean_error.repeat(width + 2),
    )
    rows = max(_BAND_SAMPLES // width, 1)
    for first in range(0, height, rows):
        check_cancelled()
        coder = code_rows(coder, *state, first, min(first + rows, height), header.schedule)
        range_coder.check_not_exhausted(coder)
    scanned.extend_downwards()
    if enlargement:
        history.enlarge(scanned, enlargement)
    if not is_encoding:
        samples[:] = history.current
    return coder
