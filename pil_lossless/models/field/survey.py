"""What the encoder finds out about the samples first: special values, and which floats occur."""

import numpy as np

from pil_lossless.aliases import Array
from pil_lossless.jit import kernel
from pil_lossless.jit.bits import trailing_zeros
from pil_lossless.models.field.words import EXPONENT_BIAS, MANTISSA_BITS, Resolution

MOST_SPECIALS = 31
FINEST_EXPONENT = 1 - EXPONENT_BIAS - MANTISSA_BITS
_PROBED_SAMPLES = 4096
_NO_DATA_SHARE = 1 / 256


def special_values(samples: Array) -> Array | None:
    """NaNs, infinities and likely marks for no data. None if there are too many."""
    flat = samples.reshape(-1)
    word_type = f"u{samples.itemsize}"
    probed = np.sort(flat[:: (len(flat) // _PROBED_SAMPLES) | 1])
    probed = probed[np.isfinite(probed)]
    marks = [
        mark
        for mark in np.concatenate([probed[:1], probed[-1:], np.zeros(1, flat.dtype)])
        if np.count_nonzero(probed == mark) > _NO_DATA_SHARE * len(probed) + 2
    ]
    words = set(np.array(marks, flat.dtype).view(word_type).tolist())
    if flat.dtype.kind == "f":
        others = flat.view(word_type)[~np.isfinite(flat)]
        while len(others) and len(words) <= MOST_SPECIALS:
            words.add(int(others[0]))
            others = others[others != others[0]]
    if len(words) > MOST_SPECIALS:
        return None
    return np.array(sorted(words), word_type).view(flat.dtype)


def resolution_of(values: Array) -> Resolution:
    return Resolution(*_measure_resolution(values.view(np.int64)))


@kernel
def _measure_resolution(words: Array) -> tuple[int, int]:
    mantissas, finest = 1 << MANTISSA_BITS, EXPONENT_BIAS
    for index in range(len(words)):
        word = words[index] & ((1 << 63) - 1)
        mantissas |= word
        lowest = max(word >> MANTISSA_BITS, 1) + trailing_zeros(word | 1 << MANTISSA_BITS)
        finest = min(finest, lowest + FINEST_EXPONENT - 1 if word else finest)
    return MANTISSA_BITS - trailing_zeros(mantissas), finest
