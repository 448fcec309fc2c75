"""Each predictor's errors, computed by the code that its codec uses."""

from typing import Any

import numpy as np

from pil_lossless.aliases import Array
from pil_lossless.codecs.base import canonical
from pil_lossless.codecs.planar import Plane
from pil_lossless.codecs.registry import create_codec
from pil_lossless.codecs.residual import ResidualCodec
from pil_lossless.predict import adpcm, gap
from pil_lossless.predict.fixed import FORMULAS

_METHODS = ("med", "least-diff", "dwa", "hybrid", "composite", "switched")
_ERRORS_OF = {"gap": gap.errors, "adpcm": adpcm.errors}
PREDICTORS = (*_METHODS, *_ERRORS_OF, *FORMULAS)
_MAX_RANGE = 2**16 - 1
_LUMA = np.array([299, 587, 114])  # thousandths of red, green and blue, from ITU-R BT.601


def luma(pixels: Array) -> Array:
    """An image as the papers would take it: grey, without alpha."""
    pixels = np.atleast_3d(pixels)
    if pixels.shape[2] < 3 or pixels.dtype.kind == "f":
        return pixels[:, :, 0]
    return ((pixels[:, :, :3] @ _LUMA + 500) // 1000).astype(pixels.dtype)


def grey_plane(array: Any) -> Plane:
    """A grey array of integers as the codecs see it, with its least value at 0."""
    grey = np.asarray(array)
    if grey.ndim == 3 and grey.shape[2] == 1:
        grey = grey[:, :, 0]
    if grey.ndim != 2 or grey.size == 0:
        raise ValueError(f"expected a grey image of shape (height, width), not {grey.shape}")
    if grey.dtype.kind not in "biu":
        raise TypeError(f"expected booleans or integers, not {grey.dtype}")
    low, high = int(grey.min()), int(grey.max())
    if high - low > _MAX_RANGE:
        raise ValueError(f"the values must span at most 16 bits, not {low} to {high}")
    values = (grey.astype(np.int64) - low).astype(np.int32, order="C")
    return Plane(values, max(high - low, 1), low, {})


def residuals(array: Any, predictor: str, **options: Any) -> Array:
    """Each pixel of a grey array less its prediction, as int32.

    `predictor` is one of PREDICTORS. `options` are those of the method of that name, if any.
    Here `coder` defaults to "arithmetic", so that a fitted predictor aims at the least entropy.
    """
    name = canonical(predictor) if isinstance(predictor, str) else None
    name = "med" if name == "dpcm-med" else name
    if name is None or name not in PREDICTORS:
        raise ValueError(f"unknown predictor {predictor!r}; choose from {', '.join(PREDICTORS)}")
    if options and name not in _METHODS:
        raise ValueError(f"the predictor {name} has no options")
    plane = grey_plane(array)
    if name in _ERRORS_OF:
        return _ERRORS_OF[name](plane.values, plane.top)
    method, options = (name, options) if name in _METHODS else ("dpcm", {"predictor": name})
    codec = create_codec(method, {"coder": "arithmetic", **options})
    assert isinstance(codec, ResidualCodec)
    # The plane's values were lowered by `low`. That cancels in every error but those of "none".
    return codec.errors(plane) + (plane.low if name == "none" else 0)


def entropy(values: Any) -> float:
    """The zero-order entropy of the values, in bits for each."""
    counts = np.unique(values, return_counts=True)[1]
    total = counts.sum()
    return float((counts * np.log2(total / counts)).sum() / total) if total else 0.0
