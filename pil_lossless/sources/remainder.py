"""The remainder: a plain head that describes the source, then the recipe in Zstandard."""

import re
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from itertools import chain
from typing import Any

import zstandard

from pil_lossless.aliases import Buffer
from pil_lossless.container.format.chunks import UPGRADE_ADVICE
from pil_lossless.container.read.reader import LpxFile
from pil_lossless.errors import LpxError
from pil_lossless.sources.recipe import Code, RecipeWriter
from pil_lossless.sources.steps import STEP_BYTES, Step
from pil_lossless.wire import Reader, sized, varint

VERSION = 2
HASH_BYTES = 32
_IDENTICAL, _GZIPPED = 1, 2
_FORMAT_NAME = re.compile(r"[A-Z0-9]{1,16}")
_WINDOW_LOG = 23
_SHARED_KEYS, _SHORTEST_DICTIONARY = ("icc_profile", "xmp", "exif"), 8
# Zstandard's level, by the most bytes of a recipe. On a header, the strongest would take three
# times as long as level 14 to save 1 %. It gains more on tables, but manages only 2 MB a second.
_LEVELS = {1 << 17: 14, 1 << 20: 19}
_SHORT_RECIPE_BYTES, _QUICK_LEVEL = max(_LEVELS), 7


@dataclass(frozen=True)
class KeptSource:
    format: str
    size: int
    sha256: str  # in hexadecimal
    is_gzipped: bool
    #: It is promised to come back byte for byte. Only version 1 has sources that are not.
    is_identical: bool = True
    version: int = VERSION
    remainder_bytes: int = 0

    def pack(self) -> bytes:
        flags = _IDENTICAL * self.is_identical + _GZIPPED * self.is_gzipped
        fields = varint(self.version, flags, self.size) + sized(self.format.encode())
        return fields + bytes.fromhex(self.sha256)

    @classmethod
    def parse(cls, reader: Reader, remainder_bytes: int = 0) -> "KeptSource":
        if not 1 <= (version := reader.varint()) <= VERSION:
            raise LpxError(f"the remainder has the unknown version {version}; {UPGRADE_ADVICE}")
        flags, size = reader.ranged("its flags", 0, _IDENTICAL | _GZIPPED), reader.varint()
        if not _FORMAT_NAME.fullmatch(name := reader.sized().decode("latin-1")):
            raise reader.error("the format's name is not valid")
        sha256 = reader.take(HASH_BYTES).hex()
        is_identical, is_gzipped = bool(flags & _IDENTICAL), bool(flags & _GZIPPED)
        if version > 1 and not is_identical:
            raise reader.error("its flags are not valid")
        return cls(name, size, sha256, is_gzipped, is_identical, version, remainder_bytes)


def kept_source(file: LpxFile) -> KeptSource | None:
    """What the file says of its source; None if it keeps none."""
    if not file.remainder_count:
        return None
    total = sum(len(file.remainder_piece(number)) for number in range(file.remainder_count))
    return KeptSource.parse(Reader(file.remainder_piece(0), "the remainder"), total)


def _dictionary(metadata: Mapping[Any, Any]) -> zstandard.ZstdCompressionDict | None:
    """The first frame's `info` repeats these parts of the source, so the recipe can point there."""
    values = (metadata.get(key) for key in _SHARED_KEYS)
    data = b"".join(value for value in values if isinstance(value, bytes))
    if len(data) < _SHORTEST_DICTIONARY:
        return None
    return zstandard.ZstdCompressionDict(data, zstandard.DICT_TYPE_RAWCONTENT)


def pack_remainder(
    kept: KeptSource, steps: Iterable[Step], metadata: Mapping[Any, Any]
) -> Iterator[bytes]:
    """The pieces for the container to store. `metadata` is the first frame's."""
    recipe, start = chain(map(RecipeWriter().pack, steps), [varint(Code.STOP)]), bytearray()
    while len(start) <= _SHORT_RECIPE_BYTES and (part := next(recipe, None)) is not None:
        start += part
    level = next((own for most, own in _LEVELS.items() if len(start) <= most), _QUICK_LEVEL)
    size = len(start) if len(start) <= _SHORT_RECIPE_BYTES else -1
    compressor = zstandard.ZstdCompressor(level, _dictionary(metadata)).compressobj(size)
    pending = bytearray(kept.pack())
    for part in chain([bytes(start)], recipe):
        pending += compressor.compress(part)
        while len(pending) > STEP_BYTES:
            yield bytes(pending[:STEP_BYTES])
            del pending[:STEP_BYTES]
    yield bytes(pending + compressor.flush())


class _Pieces:
    """A file for the decompressor, which takes any length from `read`.

    The garbage collector cannot see into the decompressor, so this must not refer back to it.
    """

    def __init__(self, pieces: Iterable[Buffer]) -> None:
        self._pieces = filter(len, pieces)

    def read(self, size: int) -> bytes:
        return bytes(next(self._pieces, b""))


class StoredRemainder:
    """Reads the recipe of a file, a piece at a time."""

    def __init__(self, file: LpxFile) -> None:
        if not file.remainder_count:
            raise LpxError("the file does not keep its source")
        head = Reader(file.remainder_piece(0), "the remainder")
        self.kept = KeptSource.parse(head)
        later = map(file.remainder_piece, range(1, file.remainder_count))
        pieces: Any = _Pieces(chain([head.rest()], later))
        dictionary = _dictionary(file.frame(0).metadata)
        self._recipe = zstandard.ZstdDecompressor(dictionary, 1 << _WINDOW_LOG).stream_reader(
            pieces
        )

    def pull(self, count: int) -> bytes:
        """The recipe's next bytes; fewer only at its end."""
        parts = []
        try:
            while count > 0 and (part := self._recipe.read(min(count, STEP_BYTES))):
                parts.append(part)
                count -= len(part)
        except zstandard.ZstdError as error:
            raise LpxError(f"the remainder is damaged: {error}") from None
        return b"".join(parts)
