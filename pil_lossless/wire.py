"""Variable-length integers and a checked reader, for the container and for payload headers."""

import zlib

from pil_lossless.aliases import Buffer
from pil_lossless.errors import LpxError

MAX_VARINT_BYTES = 9  # 63 bits
_BYTES = [bytes([value]) for value in range(0x80)]


def varint(*values: int) -> bytes:
    """Non-negative integers, seven bits a byte, least significant first."""
    if len(values) == 1 and 0 <= values[0] <= 0x7F:
        return _BYTES[values[0]]
    encoded = bytearray()
    for value in values:
        while value > 0x7F:
            encoded.append(value & 0x7F | 0x80)
            value >>= 7
        encoded.append(value)
    return bytes(encoded)


def signed_varint(*values: int) -> bytes:
    """Integers of either sign, as the varints of 0, -1, 1, -2, ..."""
    return varint(*(2 * value if value >= 0 else -2 * value - 1 for value in values))


def sized(data: Buffer) -> bytes:
    """The bytes after their length."""
    return varint(len(data)) + data


class Reader:
    """Reads fields in turn. Anything cut short or out of range is an LpxError."""

    def __init__(self, data: Buffer, subject: str = "payload") -> None:
        self._data = data
        self._subject = subject
        self.position = 0

    @property
    def remaining(self) -> int:
        return len(self._data) - self.position

    def error(self, problem: str) -> LpxError:
        return LpxError(f"{self._subject} is damaged: {problem}")

    def take(self, count: int) -> bytes:
        return bytes(self.view(count))

    def view(self, count: int) -> memoryview:
        """Like `take`, without a copy."""
        start = self.position
        if start + count > len(self._data):
            raise self.error("it ends early")
        self.position = start + count
        return memoryview(self._data)[start : start + count]

    def rest(self) -> bytes:
        return self.take(self.remaining)

    def sized(self) -> bytes:
        return self.take(self.varint())

    def inflate(self, count: int, size: int) -> bytes:
        """The `size` bytes, at least one, that the next `count` bytes hold as a zlib stream."""
        stream = zlib.decompressobj()
        try:
            inflated = stream.decompress(self.view(count), size + 1)
        except zlib.error as error:
            raise self.error(str(error)) from error
        if len(inflated) != size or not stream.eof or stream.unused_data:
            raise self.error("its compressed data has the wrong length")
        return inflated

    def byte(self) -> int:
        if self.position >= len(self._data):
            raise self.error("it ends early")
        self.position += 1
        return self._data[self.position - 1]

    def varint(self) -> int:
        data, position = self._data, self.position
        if position < len(data) and (value := data[position]) < 0x80:
            self.position = position + 1
            return value
        return self.varints(1)[0]

    def varints(self, count: int) -> list[int]:
        """Several at once, which is quicker than one by one."""
        data, position = self._data, self.position
        values = [*data[position : position + count]]
        if len(values) == count and max(values, default=0) < 0x80:  # as in most small files
            self.position += count
            return values
        values = []
        try:
            for _ in range(count):
                value, shift = data[position], 7
                position += 1
                while value >> shift:
                    if shift == 7 * MAX_VARINT_BYTES:
                        raise self.error("a number is too long")
                    # The next byte takes the place of the bit that announced it.
                    value += data[position] - 1 << shift
                    position += 1
                    shift += 7
                values.append(value)
        except IndexError:
            raise self.error("it ends early") from None
        self.position = position
        return values

    def signed_varint(self) -> int:
        folded = self.varint()
        return (folded >> 1) ^ -(folded & 1)

    def ranged(self, name: str, low: int, high: int) -> int:
        """A varint that must lie between `low` and `high`, both included."""
        value = self.varint()
        if not low <= value <= high:
            raise self.error(f"{name} is {value}, outside {low} to {high}")
        return value

    def expect_end(self) -> None:
        if self.position < len(self._data):
            raise self.error(f"it has {self.remaining} bytes too many")
