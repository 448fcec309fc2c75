"""Follows a recipe of version 1."""

import hashlib
from collections.abc import Iterator
from tempfile import SpooledTemporaryFile
from typing import IO, TypeAlias

from pil_lossless.errors import LpxError
from pil_lossless.sources.remainder import HASH_BYTES, KeptSource, StoredRemainder
from pil_lossless.sources.runs import RunMaker, StepBudget
from pil_lossless.sources.steps import STEP_BYTES, Run
from pil_lossless.sources.streams.base import damaged
from pil_lossless.sources.superseded.compression import Compressor
from pil_lossless.sources.superseded.output import Output, Place
from pil_lossless.sources.superseded.recipe import Begin, End, InChunks, InSlot, Recipe

_Part: TypeAlias = bytes | Begin | End
_CHUNK_FRAMING = 8  # a PNG chunk's length and CRC


def _content(remainder: StoredRemainder, runs: RunMaker, budget: StepBudget) -> Iterator[_Part]:
    """The source's bytes, uncompressed, with the starts and ends of its streams among them.

    It raises rather than ends unless they match the stored hash.
    """
    recipe, content, kept = Recipe(remainder.pull, budget.spend), hashlib.sha256(), remainder.kept
    made = (runs.make(step) if isinstance(step, Run) else step for step in recipe)
    for part in _well_formed(made, kept):
        if not isinstance(part, Begin):
            content.update(part.tail if isinstance(part, End) else part)
        yield part
    expected = kept.sha256 if kept.is_identical else recipe.reader.take(HASH_BYTES).hex()
    recipe.reader.expect_end()
    if content.hexdigest() != expected:
        raise LpxError("the rebuilt source does not match its SHA-256")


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


def _write(content: Iterator[_Part], output: Output) -> None:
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


def restore(
    remainder: StoredRemainder, runs: RunMaker, budget: StepBudget, target: IO[bytes]
) -> bool:
    """True if these are the source's very bytes; else only its streams and their offsets differ."""
    with SpooledTemporaryFile(STEP_BYTES) as overflow:
        output = Output(target, remainder.kept.size, overflow)
        _write(_content(remainder, runs, budget), output)
        return output.finish() == remainder.kept.sha256
