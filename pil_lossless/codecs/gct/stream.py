"""What the three methods share: growing a tree over a canvas, and the stream that holds it."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, field

import numpy as np

from pil_lossless.aliases import Array
from pil_lossless.codecs.base import check_flag, check_range
from pil_lossless.codecs.gct.canvas import Canvas
from pil_lossless.codecs.gct.scan import Model, code_band, collect_samples, new_window
from pil_lossless.codecs.planar import PlanarCodec
from pil_lossless.entropy.context_tree.alphabet import Alphabet, read_alphabet, write_alphabet
from pil_lossless.entropy.context_tree.counts import (
    MAX_INCREMENT,
    MIN_LIMIT,
    Estimator,
    max_limit,
    new_counts,
)
from pil_lossless.entropy.context_tree.growth import Pruned, TrainingData, grow
from pil_lossless.entropy.context_tree.tree import MAX_DEPTH, link, read_tree, write_tree
from pil_lossless.entropy.range_coder import Coder, finish, new_encoder
from pil_lossless.wire import Reader, sized, varint

#: The values of the option `symbol`: what is coded.
SYMBOLS = ("sample", "error")
#: Marks a stream whose `symbol` is not the method's default. No other stream starts with it.
OTHER_SYMBOL = b"\0"
#: Into how many symbols numbers are grouped, if too many different ones occur.
SAMPLE_INTERVALS, ERROR_INTERVALS = 256, 64
_MOST_BYTES_A_NUMBER = 7  # 24 bits for its symbol, and 24 for its place in that
_BUSY_INCREMENT, _FLAT_INCREMENT = 8, 128
_FLAT_SHARE = 0.4
_LIMIT_A_SYMBOL, _LOWEST_LIMIT, _HIGHEST_LIMIT = 16, 1024, 4096


@dataclass(frozen=True)
class TreeCodec(PlanarCodec):
    """A method that feeds a context tree."""

    #: The estimator's `e` is one over this. By default the encoder chooses, for each plane.
    increment: int | None = None
    #: Old counts are halved, unlike in the thesis. If not, only where totals would overflow.
    halving: bool = field(default=True, kw_only=True)

    def __post_init__(self) -> None:
        check_range(self, "increment", 1, MAX_INCREMENT, optional=True)
        check_flag(self, "halving")


def _choose_estimator(canvas: Canvas, symbols: int, codec: TreeCodec) -> Estimator:
    """A photograph's contexts meet many symbols, and a drawing's few: there a count says more."""
    increment = codec.increment
    if increment is None:
        bands = [canvas.view(band) for band in range(len(canvas.bands))]
        repeats = sum(np.count_nonzero(band[:, 1:] == band[:, :-1]) for band in bands)
        if repeats > _FLAT_SHARE * sum(band.size for band in bands):
            increment = min(max(symbols**2 // 2, 1), _FLAT_INCREMENT)
        else:
            increment = min(symbols, _BUSY_INCREMENT)
    if not codec.halving:
        return Estimator(increment, max_limit(increment))
    limit = min(max(_LIMIT_A_SYMBOL * symbols, _LOWEST_LIMIT), _HIGHEST_LIMIT)
    return Estimator(increment, min(limit, max_limit(increment)))


class TreeEncoder:
    """Codes the numbers of a canvas whose layers are all filled."""

    def __init__(
        self, canvas: Canvas, alphabet: Alphabet, codec: TreeCodec, branching: int = 0
    ) -> None:
        self._canvas, self._alphabet = canvas, alphabet
        self._branching = branching or len(alphabet.starts)
        self._estimator = _choose_estimator(canvas, len(alphabet.starts), codec)
        self._size = sum(band.height * band.width for band in canvas.bands)

    def grow(self, template: Sequence[int]) -> Pruned:
        cells, window = self._canvas.cells, new_window(self._canvas.offsets(template))
        samples, count = np.empty(self._size, np.int64), 0
        for band in self._canvas.bands:
            count += collect_samples(cells, band, window, samples[count:])
        symbols = len(self._alphabet.starts)
        training = TrainingData(cells, window.offsets, samples[:count], symbols, self._branching)
        return grow(training, self._estimator.increment)

    def encode(self, template: Sequence[int], bands: Sequence[Array]) -> bytes:
        tree, depth, _ = self.grow(template)
        model = Model(
            new_window(self._canvas.offsets(template[:depth])),
            link(tree),
            new_counts(len(tree.is_inner), self._alphabet, self._estimator),
        )
        encoder: Coder = new_encoder(_MOST_BYTES_A_NUMBER * self._size)
        for band, numbers in zip(self._canvas.bands, bands, strict=True):
            encoder = code_band(encoder, model, self._canvas.cells, band, numbers)
        head = write_alphabet(self._alphabet) + varint(*self._estimator)
        return head + sized(bytes(template[:depth])) + write_tree(tree) + finish(encoder)


def read_model(
    reader: Reader, canvas: Canvas, neighbours: Collection[int], branching: int = 0
) -> Model:
    """Reads up to the coded data. Without `branching`, the neighbours are symbols too."""
    alphabet = read_alphabet(reader)
    increment = reader.ranged("the increment", 1, MAX_INCREMENT)
    estimator = Estimator(
        increment, reader.ranged("the counts' limit", MIN_LIMIT, max_limit(increment))
    )
    template = reader.take(reader.ranged("the tree's depth", 0, MAX_DEPTH))
    if any(neighbour not in neighbours for neighbour in template):
        raise reader.error("its template names an unknown neighbour")
    symbols = len(alphabet.starts)
    tree = read_tree(reader, symbols, branching or symbols, len(template))
    counts = new_counts(len(tree.is_inner), alphabet, estimator)
    return Model(new_window(canvas.offsets(template)), link(tree), counts)
