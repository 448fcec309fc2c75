"""Finds the route that makes a tile smallest, without coding it every way. Only the encoder does.

Rules name the routes that may suit the tile's content, and a trial on a part of it picks among
those. `fast` codes the tile as well, which bounds the size and reveals a rule that has gone wrong.
`max` keeps the best payload of `balanced` as a candidate, so it is never the larger of the two.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from pil_lossless.aliases import Array
from pil_lossless.codecs.routed.content import SMALL_TILE, Content, classify
from pil_lossless.codecs.routed.models import Model, load
from pil_lossless.codecs.routed.route import Stage
from pil_lossless.jit import read_only
from pil_lossless.models.labels.recognise import looks_like_labels
from pil_lossless.transform import mosaic
from pil_lossless.transform.colour_map import ColourMap

_TRIAL_PIXELS, _TRIAL_BANDS, _FEWEST_TRIAL_ROWS, _TRIAL_SLICES = 1 << 14, 4, 16, 2
# A glance is a trial that is this many times shorter. It rules out the routes that lose clearly.
_GLANCE, _CLEAR_LOSS = 4, 1.12
# A colour map pays only where its colours recur.
_PIXELS_PER_COLOUR = 16
# A model that suits a tile gets below this share of `fast`, unless the tile is nearly noise.
_USUAL_GAIN, _NEARLY_NOISE = 0.95, 0.75
# If `fast` even wins, the trial may have missed what the screen model would learn from the whole
# tile. Then every route is coded whose trial came within this factor of the best.
_WIDER_SEARCH = 1.25
# A trial flatters the label model, since the screen model gains more from seeing the whole tile.
_CLEAR_WIN_OF_LABELS = 0.85


class _ModelSet(NamedTuple):
    """Models of one strength, by the content that they are for."""

    photo: Model
    screen: Model
    repeating: Model
    bilevel: Model
    labels: Model
    #: In a trial, another model must get below this share of the photo model's size.
    margin: float


_LIGHT = _ModelSet(
    photo=Model.LINEAR,
    screen=Model.LIGHT_SCREEN,
    repeating=Model.REPEATS,
    bilevel=Model.LIGHT_BILEVEL,
    labels=Model.LIGHT_LABELS,
    margin=0.9,  # the photo model is by far the quickest, so a small gain is not worth leaving it
)
_STRONG = _ModelSet(
    photo=Model.NEURAL,
    screen=Model.STRONG_SCREEN,
    repeating=Model.STRONG_SCREEN,
    bilevel=Model.STRONG_BILEVEL,
    labels=Model.STRONG_LABELS,
    margin=1.03,  # the screen model gains more than the photo model from seeing the whole tile
)
_QUICK_MODELS = Model.LINEAR, Model.FAST


class _Route(NamedTuple):
    model: Model
    is_mapped: bool = False  # whether it goes through the colour map


def _margin(route: _Route, models: _ModelSet) -> float:
    return 1 if route.model == models.photo else models.margin


def _trial_part(stage: Stage, shortening: int = 1) -> Stage | None:
    """Bands of rows from a few slices, and from those before; None if the tile is too small."""
    depth, height, width, _ = stage.slices.shape
    if depth * height * width < SMALL_TILE:
        return None
    pixels = _TRIAL_PIXELS // shortening
    count = min(depth, max(_TRIAL_SLICES, pixels // (height * width)))
    first = (depth - count + 1) // 2
    slices = stage.slices[first : first + count]
    earlier = stage.slices[max(first - 2, 0) : first] if first else stage.earlier
    rows = max(pixels // (_TRIAL_BANDS * width * count), _FEWEST_TRIAL_ROWS // shortening)
    if height >= 2 * _TRIAL_BANDS * rows:
        middles = (2 * np.arange(_TRIAL_BANDS) + 1) * height // (2 * _TRIAL_BANDS)
        picked = np.add.outer(middles - rows // 2, np.arange(rows)).ravel()
        slices, earlier = (read_only(some.take(picked, axis=1)) for some in (slices, earlier))
    return Stage(slices, earlier) if 2 * slices.size <= stage.slices.size else None


class _Tile:
    """What is known about a tile. Each answer is computed once, and never changes."""

    def __init__(self, stage: Stage, with_spare_channels: Stage) -> None:
        self.slices = stage.slices
        self.is_labels = looks_like_labels(stage.slices)
        self._stage, self._with_spare_channels = stage, with_spare_channels
        self._payloads: dict[_Route, bytes] = {}
        self._estimates: dict[tuple[_Route, int], float] = {}

    @cached_property
    def trial(self) -> Stage | None:
        return _trial_part(self._stage)

    @cached_property
    def _glance(self) -> Stage | None:
        return _trial_part(self._stage, _GLANCE)

    @cached_property
    def colour_map(self) -> ColourMap | None:
        channels = self.slices.shape[3]
        most_colours = self.slices.size // channels // _PIXELS_PER_COLOUR
        return ColourMap.find(self.slices, most_colours) if channels > 1 else None

    def payload(self, route: _Route) -> bytes:
        if route not in self._payloads:
            stage = self._mapped(self._stage, route)
            if route == _Route(Model.LIGHT_SCREEN):
                # Constant and copied channels cost it less time than restoring them would.
                stage = self._with_spare_channels
            self._payloads[route] = stage.payload(route.model)
        return self._payloads[route]

    def cost(self, route: _Route, models: _ModelSet) -> float:
        """The payload's size, or the trial's estimate of it, weighted by the set's margin."""
        if self.trial is None:
            return len(self.payload(route)) / min(_margin(route, models), 1)
        return self._estimate(self.trial, route) / _margin(route, models)

    def shortlist(self, routes: list[_Route]) -> list[_Route]:
        """The light routes without those that are slow, and lose clearly at a glance."""
        slow = [route for route in routes if route.model not in _QUICK_MODELS]
        if not slow or len(routes) == 1 or (glance := self._glance) is None:
            return routes
        costs = {route: self._estimate(glance, route) / _margin(route, _LIGHT) for route in routes}
        limit = _CLEAR_LOSS * min(costs.values())
        return [route for route in routes if route not in slow or costs[route] <= limit]

    def _estimate(self, trial: Stage, route: _Route) -> float:
        key = route, trial.slices.size
        if key not in self._estimates:
            part = self._mapped(trial, route)
            size = len(load(route.model).encode(part.slices, part.earlier))
            self._estimates[key] = size * self.slices.size / trial.slices.size + len(part.fields)
        return self._estimates[key]

    def _mapped(self, stage: Stage, route: _Route) -> Stage:
        return stage.through(self.colour_map) if route.is_mapped and self.colour_map else stage


def _possible_routes(tile: _Tile, content: Content, models: _ModelSet) -> list[_Route]:
    if content == Content.SCREEN:
        return [_Route(models.screen)]
    routes, slices = [_Route(models.photo)], tile.slices
    # No other light model knows a sensor's mosaic. A pattern in 8 bits may as well be dithering.
    if models == _LIGHT and slices.itemsize == 2 and mosaic.find_pattern(slices):
        return routes
    if content == Content.REPEATING and models.repeating != models.screen:
        routes.append(_Route(models.repeating))
        if tile.trial is None and slices.shape[3] == 1:
            return routes  # the screen model needs more pixels to learn such values
        routes.append(_Route(Model.FAST))  # where it wins, it spares the tile a slow model
    if content != Content.PHOTO or tile.colour_map:
        routes.append(_Route(models.screen))
    if tile.colour_map:
        routes += [_Route(models.photo, is_mapped=True), _Route(models.screen, is_mapped=True)]
    return routes


def _likely_routes(tile: _Tile, content: Content, models: _ModelSet) -> list[_Route]:
    """The best of the possible routes, and the label model if the tile looks like labels."""
    labels = [_Route(models.labels)] if tile.is_labels else []
    if labels and tile.trial is not None:
        rival = tile.cost(_Route(models.screen), models)
        if tile.cost(labels[0], models) < _CLEAR_WIN_OF_LABELS * rival:
            return labels
    routes = _possible_routes(tile, content, models)
    if models == _LIGHT:
        routes = tile.shortlist(routes)
    if len(routes) > 1:
        routes = [min(routes, key=lambda route: tile.cost(route, models))]
    return labels + routes


def _further_routes(
    tile: _Tile, content: Content, taken: list[_Route], has_fast_won: bool
) -> list[_Route]:
    """The light routes that are worth coding after those `taken` have hardly beaten `fast`."""
    routes = _possible_routes(tile, content, _LIGHT)
    if not has_fast_won:
        routes = tile.shortlist(routes)
    others = [route for route in routes if route not in taken]
    if not others or tile.trial is None:
        return others if has_fast_won else []
    least = min(tile.cost(route, _LIGHT) for route in routes)
    limit = least * _WIDER_SEARCH if has_fast_won else least
    return [route for route in others if tile.cost(route, _LIGHT) <= limit]


def _strong_payloads(tile: _Tile, content: Content, light: list[_Route], best: int) -> list[bytes]:
    """`light` are the routes that `balanced` has coded, and `best` is its size."""
    payloads = [tile.payload(route) for route in _likely_routes(tile, content, _STRONG)]
    # A trial is too short for the strong photo model to learn, but it nearly always beats the light
    # one. So it runs unless something else is clearly smaller than that.
    if (light_photo := _Route(_LIGHT.photo)) in light:
        least = min(best, *map(len, payloads))
        if least > _USUAL_GAIN * len(tile.payload(light_photo)):
            payloads.append(tile.payload(_Route(_STRONG.photo)))
    return payloads


def smallest_payload(slices: Array, earlier: Array, *, has_strong_models: bool) -> bytes:
    whole = Stage(slices, earlier)
    reduced = whole.without_enlargement()
    stage = reduced.without_spare_channels()
    if stage.slices.size == 0:
        return whole.without_spare_channels().payload(Model.NONE)
    fast = whole.payload(Model.FAST)
    bits = stage.as_bits()
    light = [bits.payload(_LIGHT.bilevel)] if bits else []
    strong = [bits.payload(_STRONG.bilevel)] if bits and has_strong_models else []
    # In a stack the other models may still win, since the bilevel ones ignore the slices before.
    if bits and len(slices) + len(earlier) == 1 and len(light[0]) < len(fast):
        return min(light + strong, key=len)

    tile, content = _Tile(stage, reduced), classify(stage.slices)
    routes = _likely_routes(tile, content, _LIGHT)
    light += map(tile.payload, routes)
    share = min(map(len, light)) / len(fast)
    # A deep photo's low bits are noise, which leaves any model little to gain.
    usual = 1 if content == Content.PHOTO and slices.itemsize == 2 else _USUAL_GAIN
    if share > usual and len(fast) < _NEARLY_NOISE * slices.nbytes:
        revised = content if content == Content.REPEATING else Content.MIXED
        if further := _further_routes(tile, revised, routes, has_fast_won=share > 1):
            content, routes = revised, routes + further
            light += map(tile.payload, further)
    best = min(fast, *light, key=len)
    if has_strong_models:
        strong += _strong_payloads(tile, content, routes, len(best))
    return min([best, *strong], key=len)
