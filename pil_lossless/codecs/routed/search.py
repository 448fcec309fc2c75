"""Finds the route that makes a tile smallest, without coding it every way. Only the encoder does.

A rule names the routes that may suit the tile, and a trial on a part of it picks among those.
`fast` codes the tile as well: that bounds the size, and reveals a rule that has gone wrong. Only
`max` leaves it out, on some small pictures.
"""

from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from pil_lossless.aliases import Array
from pil_lossless.codecs.routed.content import SMALL_TILE, Content, classify
from pil_lossless.codecs.routed.models import Model, load
from pil_lossless.codecs.routed.route import Stage
from pil_lossless.models.labels.recognise import looks_like_labels
from pil_lossless.transform import mosaic
from pil_lossless.transform.colour_map import ColourMap
from pil_lossless.transform.pixel_words import frozen

_TRIAL_PIXELS, _TRIAL_BANDS, _FEWEST_TRIAL_ROWS, _TRIAL_SLICES = 1 << 14, 4, 16, 2
# A colour map pays only where its colours recur.
_PIXELS_PER_COLOUR = 16
# A model that suits a tile gets below this share of `fast`, unless the tile is nearly noise.
_USUAL_GAIN, _NEARLY_NOISE = 0.95, 0.75
# Where `fast` even wins, a trial may have missed what the screen model would learn from the whole.
_GRAVE_DOUBT = 1.25
_FEWEST_PIXELS_OF_A_PHOTO = 256 * _PIXELS_PER_COLOUR  # with fewer, a palette would go unnoticed
_LEAST_BITS_OF_A_PHOTO = 2  # a sample; what takes fewer may have been generated
# A trial flatters the label model, since the screen model gains more from seeing the whole tile.
_CLEAR_WIN_OF_LABELS = 0.85


class Team(NamedTuple):
    """Models of one strength, by what they are for."""

    photo: Model
    screen: Model
    repeating: Model
    bilevel: Model
    labels: Model
    #: In a trial, another model must get below this share of the photo model's size.
    margin: float


# The light photo model is by far the quickest, so a small gain is not worth leaving it.
LIGHT = Team(
    Model.LINEAR, Model.LIGHT_SCREEN, Model.REPEATS, Model.LIGHT_BILEVEL, Model.LIGHT_LABELS, 0.9
)
# The screen model gains more than the other from seeing the whole tile.
STRONG = Team(
    Model.NEURAL,
    Model.STRONG_SCREEN,
    Model.STRONG_SCREEN,
    Model.STRONG_BILEVEL,
    Model.STRONG_LABELS,
    1.03,
)


class _Route(NamedTuple):
    model: Model
    colour_map: ColourMap | None = None


def _trial_part(stage: Stage) -> Stage | None:
    """Bands of rows from a few slices, and from those before; None if the tile is too small."""
    depth, height, width, _ = stage.slices.shape
    if depth * height * width < SMALL_TILE:
        return None
    count = min(depth, max(_TRIAL_SLICES, _TRIAL_PIXELS // (height * width)))
    first = (depth - count + 1) // 2
    slices = stage.slices[first : first + count]
    earlier = stage.slices[max(first - 2, 0) : first] if first else stage.earlier
    rows = max(_TRIAL_PIXELS // (_TRIAL_BANDS * width * count), _FEWEST_TRIAL_ROWS)
    if height >= 2 * _TRIAL_BANDS * rows:
        middles = (2 * np.arange(_TRIAL_BANDS) + 1) * height // (2 * _TRIAL_BANDS)
        picked = np.add.outer(middles - rows // 2, np.arange(rows)).ravel()
        slices, earlier = (frozen(some.take(picked, axis=1)) for some in (slices, earlier))
    return Stage(slices, earlier) if 2 * slices.size <= stage.slices.size else None


class _Search:
    def __init__(self, stage: Stage, with_spare_channels: Stage) -> None:
        self._with_spare_channels = with_spare_channels
        self._stage, self._trial = stage, _trial_part(stage)
        self._content = classify(stage.slices)
        self._tried: dict[tuple[Model, bool], int] = {}  # the sizes

    def sure_payloads(self) -> list[bytes]:
        """For `max` and a small picture that is plainly of one kind, those that can be smallest.

        Loading the other models would take a new process longer than coding it.
        """
        slices, earlier = self._stage[:2]
        if self._trial is not None or len(slices) + len(earlier) > 1:
            return []
        if self._content == Content.SCREEN:
            return list(self._payloads([_Route(LIGHT.screen), _Route(STRONG.screen)]))
        if self._content == Content.REPEATING:
            smooth, repeating = self._payloads([_Route(LIGHT.photo), _Route(LIGHT.repeating)])
            if len(repeating) < len(smooth):
                return [repeating, *self._payloads([_Route(STRONG.repeating), _Route(Model.FAST)])]
            self._tried.clear()
        has_told = slices.size // slices.shape[3] >= _FEWEST_PIXELS_OF_A_PHOTO
        if self._content == Content.PHOTO and has_told and not self._colour_map:
            (payload,) = self._payloads([_Route(STRONG.photo)])
            if 8 * len(payload) > _LEAST_BITS_OF_A_PHOTO * slices.size:
                return [payload]
            self._tried.clear()
        return []

    def likely_payloads(self, team: Team) -> Iterator[bytes]:
        if looks_like_labels(self._stage.slices):
            labels, screen = _Route(team.labels), _Route(team.screen)
            yield from self._payloads([labels])
            if self._trial is not None:
                rival = self._trial_size(screen, team)
                if self._trial_size(labels, team) < _CLEAR_WIN_OF_LABELS * rival:
                    return
        yield from self._usual_payloads(team)

    def _usual_payloads(self, team: Team) -> Iterator[bytes]:
        if self._content == Content.SCREEN:
            return self._payloads([_Route(team.screen)])
        routes = self._routes(team)
        if len(routes) == 1:
            return self._payloads(routes)
        if self._trial is not None:
            return self._payloads([min(routes, key=lambda route: self._trial_size(route, team))])
        coded = zip(routes, self._payloads(routes), strict=True)
        margin = min(team.margin, 1)
        _, best = min(
            coded, key=lambda pair: len(pair[1]) * (margin if pair[0].model == team.photo else 1)
        )
        return iter([best])

    def other_payloads(self, team: Team, doubt: float) -> Iterator[bytes]:
        """Of the routes that were not taken, those within `doubt` times the best in a trial."""
        ruled = self._content
        self._content = ruled if ruled == Content.REPEATING else Content.MIXED
        routes = self._routes(team)
        hopeful = [route for route in routes if self._key(route) not in self._tried]
        if self._trial is None:
            hopeful = hopeful if doubt > 1 else []
        elif hopeful:
            sizes = {self._key(route): self._trial_size(route, team) for route in routes}
            hopeful = [r for r in hopeful if sizes[self._key(r)] <= doubt * min(sizes.values())]
        if not hopeful:
            self._content = ruled  # it was right, so a stronger team needs no trial
        return self._payloads(hopeful)

    def size_with(self, model: Model) -> float:
        """Infinite if the model has not coded the tile."""
        return self._tried.get((model, False), np.inf)

    def untried_payloads(self, model: Model) -> Iterator[bytes]:
        return self._payloads([] if (model, False) in self._tried else [_Route(model)])

    @cached_property
    def _colour_map(self) -> ColourMap | None:
        slices = self._stage.slices
        most_colours = slices.size // slices.shape[3] // _PIXELS_PER_COLOUR
        return ColourMap.find(slices, most_colours) if slices.shape[3] > 1 else None

    def _routes(self, team: Team) -> list[_Route]:
        routes, slices = [_Route(team.photo)], self._stage.slices
        # No other light model knows a sensor's mosaic. One of 8 bits may as well be dithering.
        if team == LIGHT and slices.itemsize == 2 and mosaic.find_pattern(slices):
            return routes
        colour_map = self._colour_map
        if self._content == Content.REPEATING and team.repeating != team.screen:
            routes.append(_Route(team.repeating))
            if self._trial is None and slices.shape[3] == 1:
                return routes  # the screen model needs more pixels to learn such values
        if self._content != Content.PHOTO or colour_map:
            routes.append(_Route(team.screen))
        if colour_map:
            routes += [_Route(team.photo, colour_map), _Route(team.screen, colour_map)]
        return routes

    def _trial_size(self, route: _Route, team: Team) -> float:
        """The size of the whole, as the trial's part foretells it."""
        assert self._trial
        part = self._trial.through(route.colour_map) if route.colour_map else self._trial
        size = len(load(route.model).encode(part.slices, part.earlier))
        whole = size * self._stage.slices.size / self._trial.slices.size + len(part.fields)
        return whole if route.model == team.photo else whole / team.margin

    def _payloads(self, routes: Sequence[_Route]) -> Iterator[bytes]:
        for route in routes:
            stage = self._stage.through(route.colour_map) if route.colour_map else self._stage
            if route == _Route(Model.LIGHT_SCREEN):
                stage = self._with_spare_channels  # they cost it less than putting them back would
            payload = stage.payload(route.model)
            self._tried[self._key(route)] = len(payload)
            yield payload

    @staticmethod
    def _key(route: _Route) -> tuple[Model, bool]:
        return route.model, route.colour_map is not None


def smallest_payload(slices: Array, earlier: Array, teams: Sequence[Team]) -> bytes:
    """Each team codes the tile."""
    whole = Stage(slices, earlier)
    reduced = whole.without_enlargement()
    stage = reduced.without_spare_channels()
    if stage.slices.size == 0:
        return whole.without_spare_channels().payload(Model.NONE)
    bits = stage.as_bits()
    search = _Search(stage, reduced)
    if STRONG in teams and not bits and (payloads := search.sure_payloads()):
        return min(payloads, key=len)
    quick = whole.payload(Model.FAST)
    payloads = [quick]
    if bits:
        payloads += (bits.payload(team.bilevel) for team in teams)
        if len(slices) + len(earlier) == 1 and len(payloads[1]) < len(quick):
            return min(payloads, key=len)
    payloads += search.likely_payloads(teams[0])
    share = min(map(len, payloads[1:])) / len(quick)
    if share > _USUAL_GAIN and len(quick) < _NEARLY_NOISE * slices.nbytes:
        payloads += search.other_payloads(teams[0], _GRAVE_DOUBT if share > 1 else 1)
    for team in teams[1:]:
        payloads += search.likely_payloads(team)
        # A trial starts the strong photo model cold. It nearly always beats the light one.
        if min(map(len, payloads)) > _USUAL_GAIN * search.size_with(teams[0].photo):
            payloads += search.untried_payloads(team.photo)
    return min(payloads, key=len)
