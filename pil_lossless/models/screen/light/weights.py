"""Where each table lies among the weights, and the values that they start from.

A weight is a share of a logarithm of odds, in units of 2**-16 bits.
"""

from functools import cache
from pkgutil import get_data

import numpy as np

from pil_lossless.aliases import Array

SYMBOLS = 16
#: The weights of one guess in one context: by a value's distance from it, then by its bin's.
FINE_WEIGHTS, COARSE_WEIGHTS = 64, 32
PROFILE = FINE_WEIGHTS + COARSE_WEIGHTS
#: The weights of one role's values: each value's own, then each bin's for each phase.
FINE_VALUES = 256 + SYMBOLS
VALUE_PROFILE = FINE_VALUES + SYMBOLS * SYMBOLS

STARTING_FILE = "starting_weights.bin"
DROPPED_BITS = 8  # the file holds each weight's next 16

ROW_SOURCE = 0
SPAN_BY_LENGTH = ROW_SOURCE + 12 * SYMBOLS
SPAN_BY_STREAK = SPAN_BY_LENGTH + 128
SPAN_BY_OUTCOME = SPAN_BY_STREAK + 512
SPAN_BREAK = SPAN_BY_OUTCOME + 256
COPY_GOES_ON = SPAN_BREAK + 64 * SYMBOLS
OFFER_BY_SHAPE = COPY_GOES_ON + 2048
OFFER_BY_STREAK = OFFER_BY_SHAPE + 4096
OFFER_BY_RECORD = OFFER_BY_STREAK + 6144
OFFER_BY_SLICE = OFFER_BY_RECORD + 1024
EXACT_BY_RECORD = OFFER_BY_SLICE + 192
EXACT_BY_GAP = EXACT_BY_RECORD + 768
EXACT_BY_SURPRISE = EXACT_BY_GAP + 512
FAR_BY_GAP = EXACT_BY_SURPRISE + 1024
FAR_BY_SURPRISE = FAR_BY_GAP + 512
FAR_BY_DISCORD = FAR_BY_SURPRISE + 256
FAR_BY_VALUE = FAR_BY_DISCORD + 256
AROUND_MED = FAR_BY_VALUE + 64
AROUND_TWIN = AROUND_MED + 64 * PROFILE
AROUND_LINE = AROUND_TWIN + 32 * PROFILE
AROUND_LATEST = AROUND_LINE + 32 * PROFILE
AROUND_FORMER = AROUND_LATEST + 64 * PROFILE
AROUND_COPY = AROUND_FORMER + 64 * PROFILE
BY_VALUE = AROUND_COPY + 8 * PROFILE
WEIGHT_COUNT = BY_VALUE + 4 * VALUE_PROFILE


@cache
def starting_weights() -> Array:
    """Learnt by scripts/train_screen.py."""
    stored = np.frombuffer(get_data(__name__, STARTING_FILE) or b"", "<i2", WEIGHT_COUNT)
    return stored.astype(np.int32) << DROPPED_BITS
