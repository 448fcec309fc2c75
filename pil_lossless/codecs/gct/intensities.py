"""GCT-I: samples in the context of their neighbours (formats/gct-i.md)."""

from dataclasses import dataclass

import numpy as np

from pil_lossless.aliases import Array, DType, Shape
from pil_lossless.codecs.base import check_choice, check_range
from pil_lossless.codecs.gct import errors_by_samples
from pil_lossless.codecs.gct.canvas import FIGURE_NEIGHBOURS, Canvas
from pil_lossless.codecs.gct.scan import code_band
from pil_lossless.codecs.gct.stream import (
    OTHER_SYMBOL,
    SAMPLE_INTERVALS,
    SYMBOLS,
    TreeCodec,
    TreeEncoder,
    read_model,
)
from pil_lossless.codecs.planar import Plane
from pil_lossless.entropy.context_tree.alphabet import MAX_SYMBOLS, symbolise, write_alphabet
from pil_lossless.entropy.context_tree.tree import MAX_DEPTH
from pil_lossless.entropy.range_coder import check_not_exhausted, new_decoder
from pil_lossless.wire import Reader, varint

_WEST, _NORTH = 1, 2
_SAMPLED_PIXELS = 4096
# If a palette is more than this share of its payload, planes may do better, and are tried too.
_SMALL_SHARE = 1 / 16


def _colour_keys(pixels: Array) -> Array:
    keys = np.zeros(len(pixels), np.uint64)
    for channel in pixels.T:
        keys <<= np.uint64(16)
        keys |= channel
    return keys


def _index_colours(tile: Array) -> tuple[Array, Array] | None:
    """A palette and a plane of indices, if the tile has several channels and few colours."""
    pixels = tile.reshape(-1, tile.shape[2])
    sample = pixels[:: len(pixels) // _SAMPLED_PIXELS | 1]
    if tile.shape[2] == 1 or len(np.unique(_colour_keys(sample))) > MAX_SYMBOLS:
        return None
    keys = _colour_keys(pixels)
    runs = np.flatnonzero(np.append(True, keys[1:] != keys[:-1]))
    _, firsts, indices = np.unique(keys[runs], return_index=True, return_inverse=True)
    if not 1 < len(firsts) <= MAX_SYMBOLS:
        return None
    plane = np.repeat(indices.astype(np.int32), np.diff(runs, append=len(keys)))
    return pixels[runs[firsts]], plane.reshape(tile.shape[:2])


@dataclass(frozen=True)
class GctI(TreeCodec):
    """A context tree over neighbouring samples. For maps and other images with few colours."""

    name = "gct-i"
    revision = 2
    #: How many neighbours the tree may use. By default, pruning alone decides.
    depth: int | None = None
    #: With "error", the errors of MED are coded in these contexts.
    symbol: str = "sample"

    def __post_init__(self) -> None:
        super().__post_init__()
        check_range(self, "depth", 1, MAX_DEPTH, optional=True)
        check_choice(self, "symbol", SYMBOLS)
        self.needs_revision(2 if self.symbol == "error" else 1)

    def encode(self, tile: Array) -> bytes:
        payloads = []
        # Places in a palette cannot be predicted by arithmetic.
        if self.symbol == "sample" and (indexed := _index_colours(tile)):
            palette, indices = indexed
            colours = palette.astype(tile.dtype.newbyteorder("<")).tobytes()
            stream = self.encode_plane(Plane(indices, len(palette) - 1, 0, {}))
            payloads.append(varint(len(palette)) + colours + stream)
            if len(colours) <= _SMALL_SHARE * len(stream):
                return payloads[0]
        return min([*payloads, varint(0) + super().encode(tile)], key=len)

    def decode(self, data: bytes, shape: Shape, dtype: DType) -> Array:
        reader = Reader(data)
        count = reader.ranged("the number of colours", 0, MAX_SYMBOLS)
        if count == 0:
            return super().decode(reader.rest(), shape, dtype)
        colours = reader.view(count * shape[2] * dtype.itemsize)
        palette = np.frombuffer(colours, dtype.newbyteorder("<")).astype(dtype).reshape(count, -1)
        indices = np.zeros(shape[:2], np.int32)
        self.decode_plane(reader.rest(), Plane(indices, count - 1, 0, {}))
        return palette.take(indices, axis=0, mode="clip")

    def encode_plane(self, plane: Plane) -> bytes:
        if self.symbol == "error":
            canvas, folded, errors, samples = errors_by_samples.lay_out(plane)
            encoder = TreeEncoder(canvas, errors, self, len(samples.starts))
            return (
                OTHER_SYMBOL
                + write_alphabet(samples)
                + encoder.encode(self._template(encoder), [folded])
            )
        canvas = Canvas([plane.values.shape])
        alphabet, canvas.view(0)[:] = symbolise(plane.values, SAMPLE_INTERVALS)
        encoder = TreeEncoder(canvas, alphabet, self)
        return encoder.encode(self._template(encoder), [plane.values])

    def _template(self, encoder: TreeEncoder) -> list[int]:
        # In a photograph few contexts get beyond the first neighbour, so it matters which it is.
        closest = sorted((_WEST, _NORTH), key=lambda neighbour: encoder.grow([neighbour]).bits)
        return [*closest, *FIGURE_NEIGHBOURS[2:]][: self.depth]

    def decode_plane(self, data: bytes, plane: Plane) -> None:
        if data.startswith(OTHER_SYMBOL):
            errors_by_samples.decode(Reader(data.removeprefix(OTHER_SYMBOL)), plane)
            return
        reader, canvas = Reader(data), Canvas([plane.values.shape])
        model = read_model(reader, canvas, FIGURE_NEIGHBOURS)
        decoder = new_decoder(reader.rest())
        check_not_exhausted(code_band(decoder, model, canvas.cells, canvas.bands[0], plane.values))
