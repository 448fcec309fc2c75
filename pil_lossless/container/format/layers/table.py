"""Mapping 4: an index into the keys that occur, as for labels or 16-bit data scaled to floats."""

import zlib
from dataclasses import dataclass

import numpy as np

from pil_lossless.aliases import Array, DType
from pil_lossless.container.format.layers.base import (
    LAYER_BITS,
    Mapping,
    MappingKind,
    bits_of,
    distinct,
    from_keys,
    layer_type,
    probe,
    to_keys,
)
from pil_lossless.wire import Reader, sized, varint

_MAX_ENTRIES = 1 << LAYER_BITS
_SAMPLES_PER_ENTRY = 3  # with fewer, the table costs more than it saves
_FEW_ENTRIES = 256
_SHORTEST_MEAN_RUN = 4  # for looking up runs rather than samples


@dataclass(frozen=True)
class Table(Mapping):
    dtype: DType
    keys: Array  # ascending

    @classmethod
    def parse(cls, reader: Reader, dtype: DType) -> "Table":
        count = reader.ranged("the table's length", 1, _MAX_ENTRIES)
        width = dtype.itemsize
        byte_planes = np.frombuffer(reader.inflate(reader.varint(), width * count), np.uint8)
        steps = byte_planes.reshape(width, count).T.copy().view(f"<u{width}")
        keys = np.cumsum(steps, dtype=f"u{width}")
        if np.any(keys[1:] <= keys[:-1]):
            raise reader.error("its table is out of order")
        return cls(dtype, keys)

    def pack(self) -> bytes:
        width = self.dtype.itemsize
        steps = np.diff(self.keys, prepend=self.keys.dtype.type(0)).astype(f"<u{width}")
        byte_planes = steps.view(np.uint8).reshape(-1, width).T.tobytes()
        return varint(MappingKind.TABLE, len(self.keys)) + sized(zlib.compress(byte_planes))

    def layer_types(self) -> list[DType]:
        return [layer_type((len(self.keys) - 1).bit_length())]

    def layers_of(self, earlier: Array) -> list[Array]:
        return [self.index(*_runs(earlier)).reshape(earlier.shape)]

    def index(self, keys: Array, lengths: Array | None) -> Array:
        """For each key of the runs, the first entry that is not below it, or else the last."""
        indices = self.keys[:-1].searchsorted(keys).astype(self.layer_types()[0])
        return indices if lengths is None else indices.repeat(lengths)

    def merge(self, layers: list[Array], earlier: Array) -> Array:
        return from_keys(self.keys, self.dtype).take(layers[0], mode="clip")


def split_by_table(samples: Array) -> tuple[Table, list[Array]] | None:
    """None unless the keys that occur are few enough to be worth listing."""
    # The commonest value does not count: it may mark missing data among numbers that all differ.
    # Of n samples from a full table, about n * n / 2 / _MAX_ENTRIES repeat another.
    probed = np.sort(bits_of(probe(samples)))
    counts = np.diff(np.flatnonzero(probed[1:] != probed[:-1]), prepend=-1, append=len(probed) - 1)
    others = len(probed) - counts.max()
    if len(counts) > _FEW_ENTRIES and len(counts) > others * (1 - others / _MAX_ENTRIES / 3):
        return None
    keys, lengths = _runs(samples)
    table = Table(samples.dtype, distinct(keys))
    affordable = samples.size * others // len(probed) // _SAMPLES_PER_ENTRY
    if len(table.keys) > min(_MAX_ENTRIES, max(affordable, min(_FEW_ENTRIES, samples.size // 8))):
        return None
    return table, [table.index(keys, lengths).reshape(samples.shape)]


def _runs(samples: Array) -> tuple[Array, Array | None]:
    """The keys and lengths of the runs of equal samples; or, if those are short, all keys."""
    flat = samples.reshape(-1)
    starts = np.ones(len(flat), bool)
    np.not_equal(bits_of(flat)[1:], bits_of(flat)[:-1], out=starts[1:])
    if np.count_nonzero(starts) * _SHORTEST_MEAN_RUN >= len(flat):
        return to_keys(flat), None
    positions = np.flatnonzero(starts)
    return to_keys(flat[positions]), np.diff(positions, append=len(flat))
