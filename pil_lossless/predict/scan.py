"""The raster scan that joins any predictor to any way of storing its errors."""

from typing import Any, NamedTuple

import numpy as np

from pil_lossless.aliases import Array
from pil_lossless.entropy.range_coder import is_exhausted
from pil_lossless.jit import Polymorphic, helper, kernel
from pil_lossless.predict.neighbours import Neighbours, neighbours_of
from pil_lossless.predict.predictor import Predictor, learn, predict


class Pixel(NamedTuple):
    """A pixel's place, its neighbours and its prediction."""

    y: int
    x: int
    near: Neighbours
    prediction: int


@Polymorphic
def code_error(model: Any, coder: Any, pixel: Pixel, actual: int) -> tuple[Any, int]:
    """Stores or fetches a pixel's error. Returns the next coder and the pixel's true value."""
    raise NotImplementedError


@helper
def _must_stop(coder: Any) -> bool:
    """The coder is None where the errors are kept in an array."""
    if coder is None:
        return False
    return is_exhausted(coder)


@kernel
def scan(predictor: Predictor, model: Any, coder: Any, plane: Array) -> Any:
    """`model` selects the body of `code_error`. An encoder reads the plane; a decoder fills it."""
    height, width = plane.shape
    for y in range(height):
        for x in range(width):
            near = neighbours_of(plane, y, x)
            pixel = Pixel(y, x, near, predict(predictor, near, y, x))
            coder, actual = code_error(model, coder, pixel, plane[y, x])
            plane[y, x] = actual
            learn(predictor, near, actual)
        if _must_stop(coder):
            break
    return coder


class _ErrorsOut(NamedTuple):
    errors: Array


class _ErrorsIn(NamedTuple):
    errors: Array
    top: int


@code_error.register(_ErrorsOut)
def _store_error(model: _ErrorsOut, coder: None, pixel: Pixel, actual: int) -> tuple[None, int]:
    model.errors[pixel.y, pixel.x] = actual - pixel.prediction
    return coder, actual


@code_error.register(_ErrorsIn)
def _fetch_error(model: _ErrorsIn, coder: None, pixel: Pixel, actual: int) -> tuple[None, int]:
    value = pixel.prediction + model.errors[pixel.y, pixel.x]
    return coder, value if 0 <= value <= model.top else value % (model.top + 1)


def find_errors(predictor: Predictor, plane: Array) -> Array:
    """Each pixel of an int32 plane less its prediction."""
    errors = np.empty_like(plane)
    scan(predictor, _ErrorsOut(errors), None, plane)
    return errors


def add_errors(predictor: Predictor, errors: Array, plane: Array, top: int) -> None:
    """The reverse of `find_errors`: fills the plane. The errors count modulo `top + 1`."""
    scan(predictor, _ErrorsIn(errors, top), None, plane)
