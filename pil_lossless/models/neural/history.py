"""The plane that is being coded, and those that it is predicted from."""

from typing import NamedTuple

import numpy as np

from pil_lossless.aliases import Array
from pil_lossless.models.neural.local_fit import TERMS
from pil_lossless.models.neural.mixture import BINS
from pil_lossless.models.neural.scan import MARGIN, View
from pil_lossless.models.neural.templates import Tap, Template
from pil_lossless.transform.enlargement import Enlargement

_SPREAD_WEIGHTS = np.array([10, 10, 5, 5, 4, 4, 2, 2, 3, 3] + [0] * (TERMS - 10), np.float32) / 64
_MEAN_SLICES = 32
_MEANS, _CURRENT = 0, 1


def _inside(planes: Array) -> Array:
    return planes[..., MARGIN:-MARGIN, MARGIN:-MARGIN]


def _fill_margins(planes: Array) -> None:
    """Fills them much as the scan does, so that a plane's edges match those of its references."""
    first, last = MARGIN, -MARGIN - 1
    planes[..., :first] = planes[..., [first]]
    planes[..., first + 1 :, :first] = planes[..., first:-1, [first]]
    planes[..., last + 1 :] = planes[..., [last]]
    planes[..., :first, 1:] = planes[..., [first], :-1]
    planes[..., last + 1 :, :] = planes[..., [last], :]


class History(NamedTuple):
    """Planes with margins: the running mean of the slices, the current plane, and earlier ones."""

    values: Array
    errors: Array  # of the linear prediction; in the plane of means, their mean size

    @classmethod
    def new(cls, height: int, width: int, templates: list[Template]) -> "History":
        near = max(back for template in templates for back in (0, *template.references))
        far = max([near] + [back for template in templates for back, _, _ in template.global_taps])
        return cls._blank(height, width, far + 2, near + 2)

    @classmethod
    def _blank(cls, height: int, width: int, *counts: int) -> "History":
        sides = height + 2 * MARGIN, width + 2 * MARGIN
        return cls(*(np.zeros((count, *sides), np.float32) for count in counts))

    @property
    def current(self) -> Array:
        return _inside(self.values[_CURRENT])

    def extend_downwards(self) -> None:
        """Repeats the last row below the current plane. The scan has filled the other margins."""
        self.values[_CURRENT, -MARGIN] = self.values[_CURRENT, -MARGIN - 1]

    def fill_margins(self) -> None:
        _fill_margins(self.values[_CURRENT])

    def update_means(self, slices: int) -> None:
        """Adds the current plane to the running means. `slices` counts it and all before it."""
        rate = np.float32(1) / np.float32(min(slices, _MEAN_SLICES))
        self.values[_MEANS] += (self.values[_CURRENT] - self.values[_MEANS]) * rate
        self.errors[_MEANS] += (np.abs(self.errors[_CURRENT]) - self.errors[_MEANS]) * rate

    def advance(self) -> None:
        for planes in self:
            for index in range(len(planes) - 1, _CURRENT, -1):
                planes[index] = planes[index - 1]
            planes[_CURRENT] = 0

    def repeat_first_slice(self, channels: int) -> None:
        """Lets the first slice stand in for the missing ones before it."""
        for index in range(_CURRENT + 1 + channels, len(self.values)):
            self.values[index] = self.values[index - channels]

    def reduced(self, enlargement: Enlargement) -> "History":
        """A history with one sample for each enlarged block: its mean value and first error."""
        rows, columns = map(np.flatnonzero, enlargement)
        height, width = self.current.shape
        areas = np.outer(np.diff(rows, append=height), np.diff(columns, append=width))
        small = self._blank(len(rows), len(columns), len(self.values), len(self.errors))
        for plane, means in zip(_inside(self.values), _inside(small.values), strict=True):
            # Sums of whole numbers are exact in any order.
            sums = np.add.reduceat(plane.astype(np.int64), columns, axis=1)
            means[:] = np.add.reduceat(sums, rows) / areas
        _fill_margins(small.values)
        _inside(small.errors)[:] = _inside(self.errors)[:, rows[:, None], columns]
        return small

    def enlarge(self, small: "History", enlargement: Enlargement) -> None:
        """Takes the current plane from a reduced history."""
        blocks = np.ix_(*(np.cumsum(lines, dtype=np.intp) - 1 for lines in enlargement))
        for planes, reduced in zip(self, small, strict=True):
            _inside(planes[_CURRENT])[:] = _inside(reduced[_CURRENT])[blocks]

    def offsets(self, taps: list[Tap]) -> Array:
        _, rows, stride = self.values.shape
        return np.array([(back * rows + y) * stride + x for back, y, x in taps], np.int64)

    def view(self, template: Template, top: int) -> View:
        taps, planes = [*template.local_taps, (0, 0, 0)], [0, *template.references]
        return View(
            values=self.values.reshape(-1),
            errors=self.errors.reshape(-1),
            offsets=self.offsets(taps),
            tap_planes=np.array([planes.index(max(back, 0)) for back, _, _ in taps], np.int32),
            planes=self.offsets([(back, 0, 0) for back in planes]),
            spread_weights=_SPREAD_WEIGHTS,
            terms=np.zeros(TERMS, np.float32),
            tap_errors=np.zeros(TERMS, np.float32),
            bases=np.zeros(3, np.float32),
            frequencies=np.zeros(BINS, np.int32),
            origin=_CURRENT * self.values[0].size,
            width=self.current.shape[1],
            top=top,
        )
