"""Makes the standard codes of `fast` from thumbnails and crops of some images.

    python -m scripts.train_fast_codes OUTPUT IMAGE...

The file in the package came from about 30 photographs, screenshots, sprites and maps. It is part
of the format: other codes would need a new revision.
"""

import argparse
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from PIL import Image

from pil_lossless.aliases import Array
from pil_lossless.codecs.fast import tables, zstd
from pil_lossless.codecs.fast.code_lengths import COUNTS_ROOM, fit_lengths
from pil_lossless.codecs.fast.huffman import CODE_ROOM, LENGTHS, SYMBOLS
from pil_lossless.codecs.fast.standard_codes import CODES_PER_KIND, KINDS
from pil_lossless.codecs.fast.streams import PayloadWriter
from pil_lossless.jit import kernel, read_only

SIDES = (32, 48, 64, 96, 128, 192)
LONG_STREAM = 400  # a longer one gets no more say, for it can afford a code of its own
ROUNDS = 8


class CountingWriter(PayloadWriter):
    def __init__(self) -> None:
        super().__init__()
        self.histograms: list[list[Array]] = [[np.ones(SYMBOLS)] for _ in range(KINDS)]

    def group(
        self, data: Array, bounds: Array, size: int, kind: int, search: zstd.Search | None
    ) -> None:
        for number, (start, end) in enumerate(bounds):
            counts = np.bincount(data[start:end], minlength=SYMBOLS)
            if np.count_nonzero(counts) > 1:
                self.histograms[kind + number].append(counts * min(1, LONG_STREAM / (end - start)))


def small_images(path: Path, random: np.random.Generator) -> Iterator[Image.Image]:
    with Image.open(path) as opened:
        image = opened.convert("RGBA" if opened.has_transparency_data else "RGB")
    for side in SIDES:
        thumbnail = image.resize((side, side), Image.Resampling.LANCZOS)
        left, top = (int(random.integers(max(length - side, 1))) for length in image.size)
        yield from (thumbnail, image.crop((left, top, left + side, top + side)))
        if side > 64:
            yield (
                thumbnail.convert("L") if random.integers(2) else thumbnail.quantize(100).convert()
            )


@kernel
def _fit(counts: Array, size: int, code: Array) -> None:
    fit_lengths(counts, size, False, code)


def lengths_for(histogram: Array) -> Array:
    """Every byte gets a code."""
    counts, code = np.zeros(COUNTS_ROOM, np.int32), np.zeros(CODE_ROOM, np.int64)
    counts[:SYMBOLS] = 1 + (histogram + 0.5) / (histogram + 0.5).sum() * 2**20
    _fit(counts, int(counts.sum()), code)
    return code[LENGTHS : LENGTHS + SYMBOLS]


def codes_for(histograms: Array) -> Array:
    """k-means, starting from the streams in order of their cost under one code for all."""
    costs = histograms @ lengths_for(histograms.sum(axis=0)) / histograms.sum(axis=1)
    nearest = costs.argsort().argsort() * CODES_PER_KIND // len(costs)
    for _ in range(ROUNDS):
        members = [histograms[nearest == code] for code in range(CODES_PER_KIND)]
        codes = np.array([lengths_for(cluster.sum(axis=0)) for cluster in members])
        nearest = (histograms @ codes.T).argmin(axis=1)
    return codes


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("output", type=Path)
    parser.add_argument("images", type=Path, nargs="+")
    arguments = parser.parse_args()
    writer, random = CountingWriter(), np.random.default_rng(0)
    for path in arguments.images:
        for image in small_images(path, random):
            slices = read_only(np.atleast_3d(np.asarray(image))[None])
            tables.encode(writer, slices, slices[:0])
    lengths = np.array([codes_for(np.array(kind)) for kind in writer.histograms], np.uint8).ravel()
    arguments.output.write_bytes((lengths[::2] | lengths[1::2] << 4).tobytes())


if __name__ == "__main__":
    main()
