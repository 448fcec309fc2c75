"""Takes the planes of successive slices through the scan, in either direction."""

from typing import NamedTuple

import numpy as np

from pil_lossless.aliases import Array
from pil_lossless.entropy import range_coder
from pil_lossless.entropy.range_coder import Coder
from pil_lossless.models.neural import repeats
from pil_lossless.models.neural.broad import Broad, new_broad
from pil_lossless.models.neural.comb import new_comb
from pil_lossless.models.neural.habits import Habits, new_habits
from pil_lossless.models.neural.history import History
from pil_lossless.models.neural.least_squares import new_equations
from pil_lossless.models.neural.network import Network, new_network, starting_weights
from pil_lossless.models.neural.plan import Plan, Quirks, Style
from pil_lossless.models.neural.roles import Role
from pil_lossless.models.neural.scan import code_rows
from pil_lossless.threads import check_cancelled

_BAND_SAMPLES = 1 << 16
_STEPS = {Style.PICTURE: 2, Style.SLICES: 4, Style.BANDS: 4}
_RIDGES = {Style.PICTURE: 6, Style.SLICES: 32, Style.BANDS: 48}
# The share of the broad fit's sums that the next plane starts with, and the samples they last for.
_MEMORIES = {Style.PICTURE: (0, 1), Style.SLICES: (1, 16384), Style.BANDS: (1 / 64, 2048)}


class _Learner(NamedTuple):
    """What the planes at one place in the slices have taught."""

    broad: Broad
    net: Network
    habits: Habits
    usual_error: Array  # one item: the mean size of the latest errors


def code_slices(
    coder: Coder, ranks: Array, earlier: Array, plan: Plan, weights: Array | None = None
) -> Coder:
    """Both arrays have their channels in the order of coding. A decoder fills in `ranks`.

    Training passes the networks' `weights`, which are left as they were learnt.
    """
    depth, height, width, channels = ranks.shape
    is_stack = len(earlier) + depth > 1
    roles = [Role(plan.style, place, channels, is_stack) for place in range(channels)]
    history = History.new(height, width, roles)
    learners: dict[int, _Learner] = {}
    for plane in range(-len(earlier) * channels, depth * channels):
        number, place = divmod(plane, channels)
        slices_before = len(earlier) + number
        role = roles[place]._replace(follows_a_slice=slices_before > 0)
        top = len(plan.sets[0 if plan.pattern else plan.order[place]]) - 1
        if plane < 0:
            history.current[:] = earlier[number, :, :, place]
        elif top:
            if place not in learners:
                learners[place] = _new_learner(role, weights)
            if slices_before == 1:
                learners[place].broad.sums[:] = 0
            samples, quirks = ranks[number, :, :, place], plan.quirks.get(plane, Quirks())
            coder = _code_plane(coder, samples, history, role, learners[place], plan, quirks, top)
            if number == len(ranks) - 1:
                del learners[place]  # its counts take megabytes
        if plan.style != Style.PICTURE:
            history.fill_margins()
        if channels == 1 and is_stack:
            history.update_means(slices_before + 1)
        history.advance()
        if slices_before == 0 and place == channels - 1:
            history.repeat_first_slice(channels)
    return coder


def _new_learner(role: Role, weights: Array | None) -> _Learner:
    start = starting_weights()[role.network].copy() if weights is None else weights[role.network]
    return _Learner(
        new_broad(_MEMORIES[role.style][1]),
        new_network(start),
        new_habits(),
        np.zeros(1, np.float32),
    )


def _code_plane(
    coder: Coder,
    samples: Array,
    history: History,
    role: Role,
    learner: _Learner,
    plan: Plan,
    quirks: Quirks,
    top: int,
) -> Coder:
    enlargement = quirks.enlargement
    scanned = history.reduced(enlargement) if enlargement else history
    is_encoding = isinstance(coder, range_coder.Encoder)
    if is_encoding:
        kept = np.ix_(*map(np.flatnonzero, enlargement)) if enlargement else ...
        scanned.current[:] = samples[kept]
    height, width = scanned.current.shape
    learner.broad.sums[:] *= _MEMORIES[plan.style][0]
    state = (
        scanned.view(role, top),
        new_equations(width, _STEPS[plan.style], _RIDGES[plan.style]),
        learner.broad._replace(offsets=scanned.offsets(role.broad_taps), due=np.zeros(1, np.int64)),
        learner.net,
        learner.habits,
        new_comb(quirks.comb, top),
        repeats.new_counters(quirks.has_repeats),
        learner.usual_error,
        learner.usual_error.repeat(width + 2),
    )
    rows = max(_BAND_SAMPLES // width, 1)
    for first in range(0, height, rows):
        check_cancelled()
        coder = code_rows(coder, *state, first, min(first + rows, height), plan.pace)
        range_coder.check_not_exhausted(coder)
    scanned.extend_downwards()
    if enlargement:
        history.enlarge(scanned, enlargement)
    if not is_encoding:
        samples[:] = history.current
    return coder
