"""A list that moves to a temporary file as it grows, so that many files take little memory."""

import pickle
import weakref
from collections.abc import Callable, Iterable, Iterator
from tempfile import SpooledTemporaryFile
from typing import Any, Generic, TypeVar

Item = TypeVar("Item")

_BYTES_IN_MEMORY = 1 << 18


class Spool(Generic[Item]):
    def __init__(self, items: Iterable[Item] = ()) -> None:
        self._file = SpooledTemporaryFile(_BYTES_IN_MEMORY)  # noqa: SIM115
        weakref.finalize(self, self._file.close)
        self._count = self._end = 0
        self.extend(items)

    def append(self, item: Item) -> None:
        self._file.seek(self._end)
        self._end += self._file.write(pickle.dumps(item))
        self._count += 1

    def extend(self, items: Iterable[Item]) -> None:
        for item in items:
            self.append(item)

    def __len__(self) -> int:
        return self._count

    def __iter__(self) -> Iterator[Item]:
        return (item for item, _ in self._with_offsets())

    def sorted(self, key: Callable[[Item], Any]) -> Iterator[Item]:
        """Holds only the keys in memory."""
        for _, offset in sorted((key(item), offset) for item, offset in self._with_offsets()):
            yield self._read(offset)

    def _with_offsets(self) -> Iterator[tuple[Item, int]]:
        offset = 0
        while offset < self._end:
            item, end = self._read(offset), self._file.tell()
            yield item, offset
            offset = end

    def _read(self, offset: int) -> Item:
        self._file.seek(offset)
        return pickle.load(self._file)
