"""The metadata chunk: plain typed values, with nothing to evaluate (formats/container.md)."""

import contextlib
import struct
import zlib
from collections.abc import Callable, Iterable, Mapping
from itertools import chain
from numbers import Integral, Rational, Real
from typing import Any, cast

import numpy as np

from pil_lossless.aliases import Buffer
from pil_lossless.container.format import chunks, limits
from pil_lossless.float_mode import in_default_float_mode
from pil_lossless.wire import Reader, sized, varint

_DOUBLE = struct.Struct("<d")
_SUBJECT, _LEVELS = "the metadata", "levels of nested metadata"
_SHORTEST_COMPRESSED = 32
_SHORTEST_REPEAT = 16  # a shorter value is repeated, and so does not need the first frame


class Tag:
    """The number in front of each value. Those of an enum would take longer to look up."""

    NONE = 0
    FALSE = 1
    TRUE = 2
    INTEGER = 3
    FLOAT = 4
    BYTES = 5
    TEXT = 6
    TUPLE = 7
    LIST = 8
    MAP = 9
    RATIONAL = 10
    TRANSLATED_TEXT = 11
    AS_IN_FIRST_FRAME = 12


_CONSTANTS = {Tag.NONE: None, Tag.FALSE: False, Tag.TRUE: True}


def _pack_items(start: bytes, items: Iterable[Any], depth: int) -> bytes:
    limits.check_limit(_LEVELS, depth + 1, limits.MAX_METADATA_DEPTH, ValueError)
    return start + b"".join([pack_value(item, depth + 1) for item in items])


def pack_value(value: Any, depth: int = 0) -> bytes:
    """Raises TypeError for a type that has no tag."""
    if isinstance(value, str):
        if hasattr(value, "lang") and hasattr(value, "tkey"):  # PNG's iTXt
            parts = str(value), value.lang, value.tkey
            return _pack_items(varint(Tag.TRANSLATED_TEXT), parts, depth)
        return varint(Tag.TEXT) + sized(value.encode("utf-8", "surrogatepass"))
    if value is None:
        return varint(Tag.NONE)
    if isinstance(value, bool | np.bool_):
        return varint(Tag.TRUE if value else Tag.FALSE)
    if isinstance(value, Integral):
        length = int(value).bit_length() // 8 + 1
        limits.check_limit("bytes in an integer", length, limits.MAX_INTEGER_BYTES, ValueError)
        return varint(Tag.INTEGER) + sized(int(value).to_bytes(length, "little", signed=True))
    if isinstance(value, Rational):
        return _pack_items(varint(Tag.RATIONAL), [value.numerator, value.denominator], depth)
    if isinstance(value, Real):
        return varint(Tag.FLOAT) + _DOUBLE.pack(value)
    if isinstance(value, bytes | bytearray | memoryview):
        return varint(Tag.BYTES) + sized(bytes(value))
    if isinstance(value, tuple | list):
        tag = Tag.TUPLE if isinstance(value, tuple) else Tag.LIST
        return _pack_items(varint(tag, len(value)), value, depth)
    if isinstance(value, Mapping):
        return _pack_items(varint(Tag.MAP, len(value)), chain(*value.items()), depth)
    raise TypeError(f"metadata cannot hold a {type(value).__name__}")


class MetadataPacker:
    """Packs each frame's metadata in turn, without repeating the first frame's long values."""

    def __init__(self, *, is_at_first_frame: bool = True) -> None:
        self._first: dict[bytes, bytes] | None = None if is_at_first_frame else {}

    @in_default_float_mode  # a float32 becomes a float64
    def pack(self, metadata: Mapping[Any, Any]) -> bytes:
        """The frame's entries; empty if it has none."""
        entries = {pack_value(key): pack_value(value) for key, value in metadata.items()}
        first = self._first or {}
        if self._first is None:
            self._first = entries
        if not entries:
            return b""
        pieces = [varint(len(entries))]
        for key, value in entries.items():
            repeats = len(value) >= _SHORTEST_REPEAT and first.get(key) == value
            pieces += key, varint(Tag.AS_IN_FIRST_FRAME) if repeats else value
        plain = b"".join(pieces)
        limits.check_limit("bytes of metadata", len(plain), limits.MAX_METADATA_BYTES, ValueError)
        if len(plain) > limits.MAX_METADATA_VALUES:
            try:
                _parse_entries(plain, lambda: metadata)
            except OSError as error:
                raise ValueError(str(error)) from None
        return plain


def metadata_chunk(entries: list[bytes]) -> bytes:
    """The chunk for the entries of a slab's frames; empty if there is no need for one."""
    kind, plain = chunks.METADATA, entries[0]
    if entries.count(plain) < len(entries):
        kind, plain = chunks.METADATA_OF_EACH, b"".join(map(sized, entries))
    if not plain:
        return b""
    body = varint(0) + plain
    if len(plain) >= _SHORTEST_COMPRESSED:
        body = min(body, varint(len(plain)) + zlib.compress(plain), key=len)
    return chunks.pack_chunk(kind, body)


class _Parser(Reader):
    value_count = 0

    def key(self, depth: int) -> Any:
        key = self.value(self.varint(), depth)
        try:
            hash(key)
        except TypeError:
            raise self.error("a key is a list or a map") from None
        return key

    def items(self, count: int, depth: int) -> list[Any]:
        return [self.value(self.varint(), depth + 1) for _ in range(count)]

    def value(self, tag: int, depth: int) -> Any:
        self.value_count += 1
        limits.check_limit("metadata values", self.value_count, limits.MAX_METADATA_VALUES)
        limits.check_limit(_LEVELS, depth, limits.MAX_METADATA_DEPTH)
        match tag:
            case Tag.TEXT:
                try:
                    return str(self.view(self.varint()), "utf-8", "surrogatepass")
                except UnicodeDecodeError:
                    raise self.error("a text is not UTF-8") from None
            case Tag.NONE | Tag.FALSE | Tag.TRUE:
                return _CONSTANTS[tag]
            case Tag.INTEGER:
                length = self.ranged("an integer's length", 1, limits.MAX_INTEGER_BYTES)
                return int.from_bytes(self.view(length), "little", signed=True)
            case Tag.FLOAT:
                return _DOUBLE.unpack(self.view(_DOUBLE.size))[0]
            case Tag.BYTES:
                return self.sized()
            case Tag.TUPLE | Tag.LIST:
                items = self.items(self.varint(), depth)
                return tuple(items) if tag == Tag.TUPLE else items
            case Tag.MAP:
                pairs = range(self.varint())
                return {self.key(depth + 1): self.items(1, depth)[0] for _ in pairs}
            case Tag.RATIONAL:
                return self.rational(*self.items(2, depth))
            case Tag.TRANSLATED_TEXT:
                return self.translated_text(*self.items(3, depth))
        raise self.error(f"a value has the unknown tag {tag}")

    def rational(self, numerator: Any, denominator: Any) -> Any:
        from PIL.TiffImagePlugin import IFDRational

        if isinstance(numerator, int | float) and isinstance(denominator, int | float):
            with contextlib.suppress(TypeError, ValueError, ArithmeticError):
                return IFDRational(numerator, cast(int, denominator))
        raise self.error("a fraction is not made of finite numbers")

    def translated_text(self, text: Any, language: Any, translated_key: Any) -> str:
        from PIL.PngImagePlugin import iTXt

        if not isinstance(text, str):
            raise self.error("a translated text is no text")
        return iTXt(text, language, translated_key)


class StoredMetadata:
    """A chunk's body: the entries of each of `count` frames, or without one those of them all."""

    def __init__(self, body: Buffer, count: int | None) -> None:
        self._body, self._count = body, count
        self._entries: list[memoryview] = []

    def of(self, index: int, first_frame: Callable[[], Mapping[Any, Any]]) -> dict[Any, Any]:
        if not self._entries:
            self._entries = self._split()
        entries = self._entries[index if self._count else 0]
        return _parse_entries(entries, first_frame) if entries or not self._count else {}

    def _split(self) -> list[memoryview]:
        reader = Reader(self._body, _SUBJECT)
        if plain_size := reader.varint():
            limits.check_limit("bytes of metadata", plain_size, limits.MAX_METADATA_BYTES)
            reader = Reader(reader.inflate(reader.remaining, plain_size), _SUBJECT)
        if self._count is None:
            return [reader.view(reader.remaining)]
        entries = [reader.view(reader.varint()) for _ in range(self._count)]
        reader.expect_end()
        return entries


def _parse_entries(entries: Buffer, first_frame: Callable[[], Mapping[Any, Any]]) -> dict[Any, Any]:
    parser = _Parser(entries, _SUBJECT)
    metadata = {}
    for _ in range(parser.varint()):
        key, tag = parser.key(0), parser.varint()
        if tag != Tag.AS_IN_FIRST_FRAME:
            metadata[key] = parser.value(tag, 0)
        elif key in first_frame():
            metadata[key] = first_frame()[key]
        else:
            raise parser.error("it refers to a value that the first frame lacks")
    parser.expect_end()
    return metadata
