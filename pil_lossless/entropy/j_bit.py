"""Modified J-bit coding of prediction errors (formats/etec.md).

The errors become a map of zero, positive and negative ones, whose zeros are run-length coded,
and a list of the magnitudes that are not zero.
"""

import numpy as np

from pil_lossless.aliases import Array
from pil_lossless.entropy import huffman, zero_order
from pil_lossless.jit import kernel
from pil_lossless.jit.bits import choose, widen
from pil_lossless.wire import Reader, sized, varint

CODERS = ("arithmetic", "huffman")
#: A run of this many zeros is not followed by an error, so that every token has 20 bits.
LONGEST_RUN = (1 << 19) - 1

_LIST_CODERS = (zero_order, huffman)


@kernel
def _split(errors: Array, tokens: Array, magnitudes: Array) -> tuple[int, int]:
    token_count = magnitude_count = run = 0
    for index in range(len(errors)):
        error = widen(errors[index])
        # Writing always and counting sometimes avoids a branch that no processor could predict.
        tokens[token_count] = 2 * run + (error < 0)
        magnitudes[magnitude_count] = abs(error) - 1
        token_count += error != 0
        magnitude_count += error != 0
        run = choose(error != 0, 0, run + 1)
        if run == LONGEST_RUN:
            tokens[token_count] = 2 * LONGEST_RUN
            token_count += 1
            run = 0
    return token_count, magnitude_count


@kernel
def _merge(tokens: Array, magnitudes: Array, errors: Array) -> bool:
    """Returns whether the lists fit each other and the errors."""
    position = used = 0
    for index in range(len(tokens)):
        run, is_negative = tokens[index] >> 1, tokens[index] & 1
        position += run
        if run != LONGEST_RUN:
            if position >= len(errors) or used == len(magnitudes):
                return False
            errors[position] = (magnitudes[used] + 1) * (1 - 2 * is_negative)
            position += 1
            used += 1
    return used == len(magnitudes) and position <= len(errors)


def write_errors(errors: Array, coder: str) -> bytes:
    """Codes a C-contiguous int32 array of errors up to 2**20 in size. Its shape is not stored."""
    tokens, magnitudes = np.empty((2, errors.size), np.int32)
    token_count, magnitude_count = _split(errors.reshape(-1), tokens, magnitudes)
    number = CODERS.index(coder)
    encode = _LIST_CODERS[number].encode
    return b"".join(
        [
            varint(number, magnitude_count, token_count - magnitude_count),
            sized(encode(tokens[:token_count])),
            sized(encode(magnitudes[:magnitude_count])),
        ]
    )


def read_errors(reader: Reader, shape: tuple[int, ...]) -> Array:
    errors = np.zeros(shape, np.int32)
    coder = _LIST_CODERS[reader.ranged("the coder", 0, len(CODERS) - 1)]
    magnitude_count = reader.ranged("the number of errors", 0, errors.size)
    long_runs = reader.ranged("the number of long runs", 0, errors.size // LONGEST_RUN)
    streams = reader.sized(), reader.sized()
    counts = magnitude_count + long_runs, magnitude_count
    if coder is zero_order:
        tokens, magnitudes = zero_order.decode_two(streams, counts)
    else:
        tokens, magnitudes = map(coder.decode, streams, counts)
    if not _merge(tokens, magnitudes, errors.reshape(-1)):
        raise reader.error("its map of errors does not fit the plane")
    return errors
