"""Writes a restored file, and finds a place for each stream that was compressed again."""

import hashlib
import zlib
from array import array
from typing import IO, Protocol

from pil_lossless.aliases import Buffer
from pil_lossless.container.format.limits import check_limit
from pil_lossless.errors import LpxError
from pil_lossless.sources.steps import STEP_BYTES
from pil_lossless.sources.streams.base import damaged
from pil_lossless.sources.superseded.compression import MAX_WHOLE_BYTES
from pil_lossless.sources.superseded.recipe import (
    MAX_CHUNK_BYTES,
    Field,
    InChunks,
    InLine,
    InSlot,
    Placement,
)

_CHUNK_FIELD_BYTES = 4  # its length, its type and its CRC


class Place(Protocol):
    """Takes the bytes of one stream."""

    def write(self, data: Buffer) -> None: ...
    def close(self) -> None: ...


class Output:
    """Writes from start to end. It goes back only to mend what differs from the source."""

    def __init__(self, target: IO[bytes], source_size: int, overflow: IO[bytes]) -> None:
        """`overflow` is an empty file, for the streams that must wait for the end."""
        self._target, self._source_size, self._overflow = target, source_size, overflow
        self._hash = hashlib.sha256()
        self._mends = array("Q")  # position, width, value and byte order, in turn
        self._room = 0  # left over from slots, after `position`
        self.position = 0

    def write(self, data: Buffer) -> None:
        while self._room:
            self._room -= (count := min(self._room, STEP_BYTES))
            self._append(bytes(count))
        self._append(data)

    def _append(self, data: Buffer) -> None:
        self._hash.update(data)
        self.position += len(data)
        self._put(data)

    def _put(self, data: Buffer) -> None:
        rest = memoryview(data)
        while rest:  # an unbuffered file may take only a part
            written = self._target.write(rest)
            rest = rest[len(rest) if written is None else written :]

    def mend(self, field: Field, value: int, is_big_endian: bool) -> None:
        """The field gets this value at the end, since it may not have been written yet."""
        if value >> 8 * field.width:
            raise LpxError(f"a stream's new offset or length, {value:,}, does not fit its field")
        self._mends.extend((*field, value, is_big_endian))

    def fill_slot(self, slot: InSlot, data: Buffer) -> None:
        """Neighbouring slots share their room. What does not fit goes after the file's end."""
        source_offset = self.position + self._room
        fields = slot.offset_field, slot.length_field
        if min(field.position for field in fields) < 0 or self._source_size < max(
            source_offset + slot.length, *map(sum, fields)
        ):
            raise damaged("a stream or its fields lie outside the file")
        self._room += slot.length
        if len(data) <= self._room:
            offset = self.position
            self._room -= len(data)
            self._append(data)
        else:
            offset = self._source_size + self._overflow.tell()
            self._overflow.write(data)
        if (offset, len(data)) != (source_offset, slot.length):
            self.mend(slot.offset_field, offset, slot.is_big_endian)
            self.mend(slot.length_field, len(data), slot.is_big_endian)

    def place(self, placement: Placement) -> Place:
        if isinstance(placement, InLine):
            return _Line(self)
        return (
            _Chunks(self, placement) if isinstance(placement, InChunks) else _Slot(self, placement)
        )

    def finish(self) -> str | None:
        """The file's SHA-256, unless something was mended."""
        self.write(b"")
        if self._overflow.tell() and self.position != self._source_size:
            raise damaged("it makes fewer bytes than the source had")
        self._overflow.seek(0)
        while data := self._overflow.read(STEP_BYTES):
            self._append(data)
        for start in range(0, len(self._mends), 4):
            position, width, value, is_big_endian = self._mends[start : start + 4]
            if position + width > self.position:
                raise damaged("a stream's fields lie outside the file")
            self._target.seek(position)
            self._put(value.to_bytes(width, "big" if is_big_endian else "little"))
        self._target.seek(0, 2)
        return None if self._mends else self._hash.hexdigest()


class _Line:
    def __init__(self, output: Output) -> None:
        self.write = output.write

    def close(self) -> None:
        pass


class _Slot:
    def __init__(self, output: Output, slot: InSlot) -> None:
        self._output, self._slot, self._data = output, slot, bytearray()

    def write(self, data: Buffer) -> None:
        self._data += data
        check_limit("bytes in a stream", len(self._data), 2 * MAX_WHOLE_BYTES)

    def close(self) -> None:
        self._output.fill_slot(self._slot, self._data)


class _Chunks:
    """Each chunk takes the share that it had, and the last whatever is left."""

    def __init__(self, output: Output, chunks: InChunks) -> None:
        self._output, self._chunks = output, chunks
        self._open(0)

    def _open(self, number: int) -> None:
        self._number, self._taken = number, 0
        head, self._share = self._chunks.heads[number], self._chunks.shares[number]
        self._is_last = number + 1 == len(self._chunks.heads)
        self._head_length = len(head) - _CHUNK_FIELD_BYTES
        self._output.write((self._head_length + self._share).to_bytes(_CHUNK_FIELD_BYTES))
        self._length_field = Field(self._output.position - _CHUNK_FIELD_BYTES, _CHUNK_FIELD_BYTES)
        self._output.write(head)
        self._crc = zlib.crc32(head)

    def _shut(self) -> None:
        self._output.write(self._crc.to_bytes(_CHUNK_FIELD_BYTES))
        if self._head_length + self._taken > MAX_CHUNK_BYTES:
            raise LpxError("the new stream does not fit its last chunk")
        if self._taken != self._share:
            self._output.mend(self._length_field, self._head_length + self._taken, True)
        if not self._is_last:
            self._open(self._number + 1)

    def write(self, data: Buffer) -> None:
        rest = memoryview(data)
        while rest:
            part = rest if self._is_last else rest[: self._share - self._taken]
            self._output.write(part)
            self._crc = zlib.crc32(part, self._crc)
            self._taken += len(part)
            if rest := rest[len(part) :]:
                self._shut()

    def close(self) -> None:
        for _ in self._chunks.heads[self._number :]:
            self._shut()
