"""Lists of small numbers as Exp-Golomb codes (formats/value-sets.md, "Lists")."""

import numpy as np

from pil_lossless.aliases import Array
from pil_lossless.entropy.zigzag import fold, unfold
from pil_lossless.jit import helper, kernel, subroutine
from pil_lossless.jit.bits import bit_length, divide
from pil_lossless.wire import Reader, varint

_LONGEST_NUMBER = 18  # bits, for a folded difference of 16-bit numbers


def write_list(numbers: Array) -> bytes:
    """At least one number, each from 0 to 65,535."""
    data = np.zeros(_most_bytes(len(numbers)), np.uint8)
    code, size = _write(np.array(numbers, np.int64), data)
    return varint(code, size) + data[:size].tobytes()


def read_list(reader: Reader, count: int) -> Array:
    """The numbers, as int64. They are never negative."""
    code = reader.ranged("a list's code", 0, 2 * _LONGEST_NUMBER + 1)
    data = reader.take(reader.ranged("a list's size", 1, _most_bytes(count)))
    # Each number takes a bit at least, which bounds the memory that a false count can claim.
    numbers = np.zeros(min(count, 8 * len(data)), np.int64)
    if len(numbers) < count or not _read(np.frombuffer(data, np.uint8), code, numbers):
        raise reader.error("a list of numbers is malformed")
    return numbers


def _most_bytes(count: int) -> int:
    return -(-count * (2 * _LONGEST_NUMBER + 1) // 8)


@helper
def _shift_of(position: int) -> int:
    """Where a bit lies in its byte: the first is the most significant."""
    return 7 - (position & 7)


@helper
def _item(numbers: Array, index: int, is_differenced: int) -> int:
    if not is_differenced:
        return numbers[index]
    return fold(numbers[index] - (numbers[index - 1] if index else 0))


@subroutine
def shortest_code(numbers: Array) -> tuple[int, int]:
    """The code that suits the numbers, and how many bytes they take in it."""
    best, fewest = 0, 1 << 62
    for is_differenced in range(2):
        total = 0
        for index in range(len(numbers)):
            total += _item(numbers, index, is_differenced)
        for order in range(bit_length(divide(total, len(numbers))) + 1):
            bits = 0
            for index in range(len(numbers)):
                item = _item(numbers, index, is_differenced)
                bits += 2 * bit_length(item + (1 << order)) - 1 - order
            if bits < fewest:
                best, fewest = 2 * order + is_differenced, bits
    return best, (fewest + 7) >> 3


@kernel
def _write(numbers: Array, data: Array) -> tuple[int, int]:
    code, size = shortest_code(numbers)
    order, position = code >> 1, 0
    for is_mantissa in range(2):
        for index in range(len(numbers)):
            word = _item(numbers, index, code & 1) + (1 << order)
            length = bit_length(word) - 1
            if not is_mantissa:
                word, length = 1, length - order + 1
            for place in range(length - 1, -1, -1):
                data[position >> 3] |= (word >> place & 1) << _shift_of(position)
                position += 1
    return code, size


@helper
def _bit(data: Array, position: int) -> int:
    return data[position >> 3] >> _shift_of(position) & 1


@kernel
def _read(data: Array, code: int, numbers: Array) -> bool:
    """Whether the list is sound. `numbers` first takes the lengths of the mantissas."""
    order, position, end = code >> 1, 0, 8 * len(data)
    for index in range(len(numbers)):
        start = position
        while position < end and not _bit(data, position):
            position += 1
        numbers[index] = position - start + order
        position += 1
    previous = 0
    for index in range(len(numbers)):
        length, word = numbers[index], 1
        if length > _LONGEST_NUMBER or position + length > end:
            return False
        for place in range(position, position + length):
            word = word << 1 | _bit(data, place)
        position += length
        number = word - (1 << order)
        if code & 1:
            number = previous = previous + unfold(number)
        if number < 0:
            return False
        numbers[index] = number
    return True
