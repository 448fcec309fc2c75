"""Where each table lies among the weights, and the values that they start from.

A weight is a share of a logarithm of odds, in units of 2**-16 bits.
"""

from functools import cache
from pkgutil import get_data

import numpy as np

from pil_lossless.aliases import Array

SYMBOLS = 16
#: A profile has weights by a value's distance from the prediction, and then by its bin's distance.
FINE_WEIGHTS, COARSE_WEIGHTS = 64, 32
PROFILE = FINE_WEIGHTS + COARSE_WEIGHTS
#: The weights of one component's values: each value's own, then each bin's for each phase.
FINE_VALUES = 256 + SYMBOLS
VALUE_PROFILE = FINE_VALUES + SYMBOLS * SYMBOLS

STARTING_FILE = "starting_weights.bin"
DROPPED_BITS = 8  # the file holds bits 8 to 23 of each weight

ROW_SOURCE = 0
SPAN_BY_LENGTH = ROW_SOURCE + 12 * SYMBOLS
SPAN_BY_STREAK = SPAN_BY_LENGTH + 128
SPAN_BY_OUTCOME = SPAN_BY_STREAK + 512
SPAN_BREAK = SPAN_BY_OUTCOME + 256
MATCH_GOES_ON = SPAN_BREAK + 64 * SYMBOLS
CANDIDATE_BY_PATTERN = MATCH_GOES_ON + 2048
CANDIDATE_BY_STREAK = CANDIDATE_BY_PATTERN + 4096
CANDIDATE_BY_HISTORY = CANDIDATE_BY_STREAK + 6144
CANDIDATE_BY_SLICE = CANDIDATE_BY_HISTORY + 1024
EXACT_BY_HISTORY = CANDIDATE_BY_SLICE + 192
EXACT_BY_GAP = EXACT_BY_HISTORY + 768
EXACT_BY_ERROR = EXACT_BY_GAP + 512
FAR_BY_GAP = EXACT_BY_ERROR + 1024
FAR_BY_ERROR = FAR_BY_GAP + 512
FAR_BY_DISAGREEMENT = FAR_BY_ERROR + 256
FAR_BY_VALUE = FAR_BY_DISAGREEMENT + 256
AROUND_MED = FAR_BY_VALUE + 64
AROUND_NEAREST = AROUND_MED + 64 * PROFILE
AROUND_LINE = AROUND_NEAREST + 32 * PROFILE
AROUND_LATEST = AROUND_LINE + 32 * PROFILE
AROUND_FORMER = AROUND_LATEST + 64 * PROFILE
AROUND_REFERENCE = AROUND_FORMER + 64 * PROFILE
BY_VALUE = AROUND_REFERENCE + 8 * PROFILE
WEIGHT_COUNT = BY_VALUE + 4 * VALUE_PROFILE


@cache
def starting_weights() -> Array:
    """They are part of the bitstream; scripts/train_screen.py made them."""
    stored = np.frombuffer(get_data(__name__, STARTING_FILE) or b"", "<i2", WEIGHT_COUNT)
    return stored.astype(np.int32) << DROPPED_BITS
