"""What the raster scan asks of a predictor, which is a named tuple of its parameters."""

from typing import Any, TypeAlias

from pil_lossless.jit import Polymorphic
from pil_lossless.predict.neighbours import Neighbours

Predictor: TypeAlias = tuple[Any, ...]


@Polymorphic
def predict(predictor: Predictor, near: Neighbours, y: int, x: int) -> int:
    raise NotImplementedError


@Polymorphic
def learn(predictor: Predictor, near: Neighbours, actual: int) -> None:
    """Called after each pixel, with its true value."""
    raise NotImplementedError


def _ignore(predictor: Predictor, near: Neighbours, actual: int) -> None:
    pass


def learns_nothing(*predictors: type) -> None:
    for predictor in predictors:
        learn.register(predictor)(_ignore)
