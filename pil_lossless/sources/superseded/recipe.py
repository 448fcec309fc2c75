"""The steps with which version 1 of the recipe describes a stream."""

from collections.abc import Callable
from typing import NamedTuple, TypeAlias

from pil_lossless.sources.recipe import Code, RecipeReader
from pil_lossless.sources.steps import MAX_RUN_BYTES
from pil_lossless.sources.superseded.compression import Compression, Scheme

MAX_CHUNKS = 1 << 22  # of one stream
MAX_CHUNK_BYTES = 2**31 - 1


class InLine(NamedTuple):
    """The stream goes where it comes, and what follows moves with its length."""


class InChunks(NamedTuple):
    """The stream is spread over PNG chunks."""

    heads: list[bytes]  # each chunk's type, and what comes before its share of the stream
    shares: list[int]  # as in the source


class Field(NamedTuple):
    position: int
    width: int


class InSlot(NamedTuple):
    """Nothing else moves. The stream goes where there is room, and two fields point to it."""

    length: int  # as in the source
    offset_field: Field
    length_field: Field
    is_big_endian: bool

    def suits(self, content_bytes: int) -> bool:
        """Room that is left gets zeros, and a recipe may not ask for those without end."""
        return self.length <= 16 * content_bytes + 4096


Placement: TypeAlias = InLine | InChunks | InSlot


class Begin(NamedTuple):
    """The steps up to `End` make the content of a compressed stream."""

    compression: Compression
    placement: Placement


class End(NamedTuple):
    tail: bytes = b""  # follows the stream, uncompressed


_PLACEMENTS = (InLine, InChunks, InSlot)


class Recipe(RecipeReader[Begin | End]):
    def __init__(self, pull: Callable[[int], bytes], spend: Callable[[int], None]) -> None:
        super().__init__(pull, spend)
        self._positions = [0, 0]

    def read_stream_step(self, code: int) -> Begin | End:
        reader = self.reader
        if code == Code.END:
            return End(reader.take(reader.ranged("a tail's length", 0, MAX_RUN_BYTES)))
        if code != Code.BEGIN:
            raise reader.error(f"a step has the code {code}")
        scheme = Scheme(reader.ranged("a stream's scheme", 0, max(Scheme)))
        return Begin(Compression(scheme, self.read_options()), self._read_placement())

    def _read_placement(self) -> Placement:
        reader = self.reader
        kind = _PLACEMENTS[reader.ranged("a placement", 0, len(_PLACEMENTS) - 1)]
        if kind is InLine:
            return InLine()
        if kind is InChunks:
            self.spend(count := reader.ranged("the number of chunks", 1, MAX_CHUNKS))
            chunks = InChunks([], [])
            for _ in range(count):
                chunks.heads.append(reader.take(reader.ranged("a chunk's head", 4, 8)))
                chunks.shares.append(reader.ranged("a chunk's share", 0, MAX_CHUNK_BYTES - 4))
            return chunks
        length, is_big_endian = reader.varint(), reader.ranged("the byte order", 0, 1)
        return InSlot(length, self._read_field(0), self._read_field(1), bool(is_big_endian))

    def _read_field(self, number: int) -> Field:
        self._positions[number] += self.reader.signed_varint()
        return Field(self._positions[number], self.reader.ranged("a field's width", 1, 8))
