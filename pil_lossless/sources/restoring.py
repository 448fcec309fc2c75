"""Follows a file's recipe: to restore its source, or only to check that it could."""

import hashlib
from collections.abc import Iterator
from contextlib import closing
from typing import IO

import numpy as np

from pil_lossless.aliases import Array
from pil_lossless.container.limits import check_limit
from pil_lossless.container.reader import LpxFile
from pil_lossless.errors import LpxError
from pil_lossless.sources.compression import Compressor
from pil_lossless.sources.decoded import DecodedSamples
from pil_lossless.sources.filters import apply_filters
from pil_lossless.sources.output import Output, Place, damaged
from pil_lossless.sources.recipe import RecipeReader, pixel_size
from pil_lossless.sources.remainder import HASH_BYTES, StoredRemainder
from pil_lossless.sources.steps import Begin, End, InChunks, InSlot, Run

_FREE_STEPS, _STEPS_A_BYTE = 1 << 14, 16
_CHUNK_FRAMING = 8  # a PNG chunk's length and CRC


class _Content:
    """The source's bytes, uncompressed, with the starts and ends of its streams among them.

    The iteration raises rather than ends unless they match the stored hash.
    """

    def __init__(self, file: LpxFile, threads: int | None) -> None:
        self._remainder = StoredRemainder(file)
        self.kept = self._remainder.kept
        self._steps, self._most_steps = 0, _FREE_STEPS + _STEPS_A_BYTE * file.source.size
        self._samples = DecodedSamples(file, threads, self._spend)
        self._last_line: Array | None = None

    def _spend(self, steps: int) -> None:
        self._steps += steps
        check_limit("steps in the recipe of so small a file", self._steps, self._most_steps)

    def __iter__(self) -> Iterator[bytes | Begin | End]:
        recipe = RecipeReader(self._remainder.pull, self._spend)
        content, is_in_stream, length = hashlib.sha256(), False, 0
        with closing(self._samples):
            for step in recipe:
                part = self._make(step) if isinstance(step, Run) else step
                if isinstance(part, Begin | End):
                    if self.kept.is_identical or is_in_stream == isinstance(part, Begin):
                        raise damaged("a stream begins or ends out of turn")
                    is_in_stream = not is_in_stream
                if isinstance(part, Begin):
                    length += _source_length(part)
                else:
                    content.update(part.tail if isinstance(part, End) else part)
                    length += 0 if is_in_stream or isinstance(part, End) else len(part)
                if length > self.kept.size:
                    raise damaged("it makes more bytes than the source had")
                yield part
        if is_in_stream:
            raise damaged("a stream has no end")
        expected = (
            self.kept.sha256 if self.kept.is_identical else recipe.reader.take(HASH_BYTES).hex()
        )
        recipe.reader.expect_end()
        if content.hexdigest() != expected:
            raise LpxError("the rebuilt source does not match its SHA-256")

    def _make(self, run: Run) -> bytes:
        box = run.box
        samples, before = self._samples.read(box), None
        if run.layout.masks and samples.dtype != np.uint8:
            raise damaged("masks need samples of 8 bits")
        if run.unchanged:
            frames = range(box.frames.start - 1, box.frames.stop - 1, box.frames.step)
            before = self._samples.read(box._replace(frames=frames), is_counted=False)
            is_alike = before.dtype == samples.dtype and samples.dtype.kind == "u"
            if not is_alike or len(run.unchanged) != samples[0, 0, 0].nbytes:
                raise damaged("the pixel for unchanged ones does not suit the frames")
        data = run.pack(samples, before)
        if not run.filters:
            return data.tobytes()
        lines = data.reshape(len(run.filters), -1)
        above, self._last_line = self._last_line if run.continues else None, lines[-1].copy()
        if run.continues and (above is None or len(above) != lines.shape[1]):
            raise damaged("a filtered run has no line to continue from")
        kinds = np.frombuffer(run.filters, np.uint8)
        return apply_filters(lines, kinds, above, pixel_size(run.layout, len(box.channels)))


def _source_length(stream: Begin) -> int:
    """The bytes that the stream took in the source, as far as the recipe tells."""
    placement = stream.placement
    if isinstance(placement, InChunks):
        return sum(placement.shares) + sum(len(head) + _CHUNK_FRAMING for head in placement.heads)
    return placement.length if isinstance(placement, InSlot) else 0


def check_source(file: LpxFile, *, threads: int | None = None) -> None:
    """Raises LpxError unless the source's content can be rebuilt. Nothing is compressed."""
    for _ in _Content(file, threads):
        pass


def restore_source(file: LpxFile, target: IO[bytes], *, threads: int | None = None) -> bool:
    """Writes the source to an empty, seekable file; True if these are its very bytes.

    False means that only compressed streams and their offsets differ. After an LpxError, what
    was written is of no use.
    """
    content = _Content(file, threads)
    output = Output(target, content.kept.size)
    stream: tuple[Compressor, Place] | None = None
    for part in content:
        if isinstance(part, Begin):
            stream = part.compression.compressor(), output.place(part.placement)
        elif stream is None:
            assert isinstance(part, bytes)
            output.write(part)
        elif isinstance(part, End):
            stream[1].write(stream[0].flush() + part.tail)
            stream[1].close()
            stream = None
        else:
            stream[1].write(stream[0].compress(part))
    return output.finish() == content.kept.sha256
