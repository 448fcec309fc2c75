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
    # The weights apply to the differences from green, so that 64-bit values do not overflow.
    colours = pixels[:, :, :3].astype(np.int64)
    excess = (colours - colours[:, :, 1:2]) @ _LUMA
    return (colours[:, :, 1] + (excess + 500) // 1000).astype(pixels.dtype)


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
    # Wider values wrap in int32, but their differences are still right.
    values = grey.astype(np.int32, order="C") - grey.min().astype(np.int32)
    return Plane(values, max(high - low, 1), low, {})


def residuals(array: Any, predictor: str, **options: Any) -> Array:
    """Each pixel of a grey array less its prediction, as int32.

    `predictor` is one of PREDICTORS. `options` are those of the method of that name, if any.
    Here `coder` defaults to "arithmetic", so that a fitted predictor aims at the least entropy.
    The errors of "none" are the values themselves, and keep their type if int32 is too narrow.
    """
    name = canonical(predictor) if isinstance(predictor, str) else None
    name = "med" if name == "dpcm-med" else name
    if name is None or name not in PREDICTORS:
        raise ValueError(f"unknown predictor {predictor!r}; choose from {', '.join(PREDICTORS)}")
    if options and name not in _METHODS:
        raise ValueError(f"the predictor {name} has no options")
    plane = grey_plane(array)
    if name == "none":  # the one predictor whose errors depend on `plane.low`
        grey = np.asarray(array).reshape(plane.values.shape)
        fits = -(2**31) <= plane.low <= int(grey.max()) < 2**31
        return grey.astype(np.int32 if fits else grey.dtype)
    if name in _ERRORS_OF:
        return _ERRORS_OF[name](plane.values, plane.top)
    method, options = (name, options) if name in _METHODS else ("dpcm", {"predictor": name})
    codec = create_codec(method, {"coder": "arithmetic", **options})
    assert isinstance(codec, ResidualCodec)
    return codec.errors(plane)


def entropy(values: Any) -> float:
    """The zero-order entropy of the values, in bits for each."""
    counts = np.unique(values, return_counts=True)[1]
    total = counts.sum()
    return float((counts * np.log2(total / counts)).sum() / total) if total else 0.0
