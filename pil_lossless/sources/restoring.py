"""Follows a file's recipe: to restore its source, or only to check that it could."""

import hashlib
from collections.abc import Iterator
from contextlib import closing
from tempfile import SpooledTemporaryFile
from typing import IO, TypeAlias

import numpy as np

from pil_lossless.aliases import Array
from pil_lossless.container.format.limits import check_limit
from pil_lossless.container.read.reader import LpxFile
from pil_lossless.errors import LpxError
from pil_lossless.sources.compression import Compressor
from pil_lossless.sources.decoded import DecodedSamples
from pil_lossless.sources.filters import apply_filters
from pil_lossless.sources.output import Output, Place, damaged
from pil_lossless.sources.recipe import RecipeReader, pixel_size
from pil_lossless.sources.remainder import HASH_BYTES, KeptSource, StoredRemainder
from pil_lossless.sources.steps import STEP_BYTES, Begin, End, InChunks, InSlot, Run

_Part: TypeAlias = bytes | Begin | End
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

    def __iter__(self) -> Iterator[_Part]:
        recipe, content = RecipeReader(self._remainder.pull, self._spend), hashlib.sha256()
        with closing(self._samples):
            made = (self._make(step) if isinstance(step, Run) else step for step in recipe)
            for part in _well_formed(made, self.kept):
                if not isinstance(part, Begin):
                    content.update(part.tail if isinstance(part, End) else part)
                yield part
        is_identical = self.kept.is_identical
        expected = self.kept.sha256 if is_identical else recipe.reader.take(HASH_BYTES).hex()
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


def _well_formed(parts: Iterator[_Part], kept: KeptSource) -> Iterator[_Part]:
    stream: Begin | None = None
    length = content_length = 0
    for part in parts:
        if isinstance(part, Begin):
            if stream or kept.is_identical:
                raise damaged("a stream begins out of turn")
            stream, content_length = part, 0
            length += _source_length(part)
        elif isinstance(part, End):
            if not stream:
                raise damaged("a stream ends out of turn")
            if isinstance(stream.placement, InSlot) and not stream.placement.suits(content_length):
                raise damaged("a stream's slot is far larger than its content")
            stream = None
        elif stream:
            content_length += len(part)
        else:
            length += len(part)
        if length > kept.size:
            raise damaged("it makes more bytes than the source had")
        yield part
    if stream:
        raise damaged("a stream has no end")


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
    with SpooledTemporaryFile(STEP_BYTES) as overflow:
        output = Output(target, content.kept.size, overflow)
        _write(content, output)
        return output.finish() == content.kept.sha256


def _write(content: _Content, output: Output) -> None:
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
