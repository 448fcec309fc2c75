"""Deflate, bare and in its two framings (formats/streams/deflate.md).

The analysis parses the stream, estimates its encoder's settings, predicts each token and header
with them, and codes the differences. Rebuilding makes the same predictions and writes the bits.
"""

import zlib
from collections.abc import Iterator
from functools import cached_property
from typing import Self

import numpy as np

from pil_lossless.aliases import Buffer
from pil_lossless.entropy.range_coder import Encoder, finish, new_decoder, new_encoder
from pil_lossless.sources.streams.base import (
    WINDOW_BYTES,
    Coded,
    ParsingCoder,
    StreamError,
    Window,
    damaged,
)
from pil_lossless.sources.streams.deflate.blocks import MOST_BLOCKS, new_stretch
from pil_lossless.sources.streams.deflate.corrections import Predictor, code_blocks, new_predictor
from pil_lossless.sources.streams.deflate.estimating import Estimator
from pil_lossless.sources.streams.deflate.framings import Framing, GzipFraming, ZlibFraming
from pil_lossless.sources.streams.deflate.matching import HIGHEST, LOWEST, Search
from pil_lossless.sources.streams.deflate.model import two_way
from pil_lossless.sources.streams.deflate.parsing import parse_member
from pil_lossless.sources.streams.deflate.writing import MemberWriter
from pil_lossless.wire import Reader, sized, varint

_INPUT_BYTES = 1 << 16
_LONGEST_WINDOW = 1 << 23
#: Bounds on the corrections for a token and for a block, which no real stream comes near.
_MOST_TOKEN_BYTES, _MOST_BLOCK_BYTES = 64, 1 << 15
# What a window has besides its blocks.
_HEADER, _SEARCH, _OPEN_BLOCK, _END = 1, 2, 4, 8


class _Learnt:
    """What the streams of a file share, since one encoder has usually made them all."""

    def __init__(self) -> None:
        self.search, self.estimator = Search(), Estimator()

    @cached_property
    def predictor(self) -> Predictor:
        return new_predictor()


class Deflate(ParsingCoder):
    framing = Framing()

    def __init__(self, options: tuple[int, ...], previous: Self | None = None) -> None:
        super().__init__(options)
        self._learnt: _Learnt = previous._learnt if previous else _Learnt()
        self._member: MemberWriter | None = None

    def expand(self, coded: Coded) -> Iterator[Buffer]:
        padding: int | None = 0
        while padding is not None:
            self.framing.header_length(coded)  # zlib would take a longer one than the analysis
            coded.take(padding)
            inflater = zlib.decompressobj(self.framing.window_bits)
            while not inflater.eof:
                data = coded.peek(_INPUT_BYTES)
                try:
                    content = inflater.decompress(data, WINDOW_BYTES)
                except zlib.error as error:
                    raise StreamError(f"the compressed data is damaged: {error}") from None
                if not (data or content or inflater.eof):
                    raise StreamError("the compressed data is cut short")
                coded.take(len(data) - len(inflater.unused_data or inflater.unconsumed_tail))
                yield content
            padding = self.framing.padding_length(coded)

    def analyse(self, coded: Coded) -> Iterator[Window]:
        yield from self._analyse_member(coded)
        while self.framing.padding_length(coded) is not None:
            yield from self._analyse_member(coded)

    def _analyse_member(self, coded: Coded) -> Iterator[Window]:
        learnt, position = self._learnt, coded.position
        parts, fields = _HEADER, sized(coded.take(self.framing.header_length(coded)))
        for parsed in parse_member(coded):
            stretch, start, end, tokens, blocks, is_open, padding = parsed
            if (search := learnt.estimator.update(learnt.predictor, parsed)) != learnt.search:
                parts, fields, learnt.search = parts | _SEARCH, fields + varint(*search), search
            if padding is not None:
                parts, fields = parts | _END, fields + varint(padding)
                coded.take(len(self.framing.trailer(0, 0)))
            coder = two_way(new_encoder(_MOST_TOKEN_BYTES * tokens + _MOST_BLOCK_BYTES * blocks))
            coder, *_ = code_blocks(coder, learnt.predictor, search, stretch, start, end, blocks)
            decisions = finish(Encoder(*coder[:4]))
            corrections = varint(parts | _OPEN_BLOCK * is_open, blocks) + fields + decisions
            yield Window(end - start, corrections, coded.position - position)
            parts, fields, position = 0, b"", coded.position

    def rebuild(self, content: Buffer, corrections: bytes) -> Buffer:
        reader, learnt, header = Reader(corrections, "the remainder"), self._learnt, b""
        parts = reader.ranged("a window's parts", 0, _HEADER | _SEARCH | _OPEN_BLOCK | _END)
        blocks = reader.ranged("the number of blocks", 1, MOST_BLOCKS)
        if parts & _HEADER:
            self._member, header = MemberWriter(self.framing), reader.sized()
        if parts & _SEARCH:
            learnt.search = Search(*map(reader.ranged, Search._fields, LOWEST, HIGHEST))
        padding = reader.ranged("the padding", 0, 127) if parts & _END else None
        if not self._member or len(content) > _LONGEST_WINDOW or learnt.search.key_bytes == 5:
            raise damaged("a window of deflate is not valid")
        start = len(self._member.history)
        stretch, end = new_stretch(self._member.history, len(content)), start + len(content)
        stretch.content[start:end] = np.frombuffer(content, np.uint8)
        decoder = two_way(new_decoder(reader.rest()))
        _, is_filled, _ = code_blocks(
            decoder, learnt.predictor, learnt.search, stretch, start, end, blocks
        )
        if not is_filled:
            raise damaged("the blocks of deflate do not fill their window")
        data = header + self._member.write(stretch, end, blocks, bool(parts & _OPEN_BLOCK))
        return data if padding is None else data + self._member.finish(padding)


class Zlib(Deflate):
    framing = ZlibFraming()


class Gzip(Deflate):
    framing = GzipFraming()
