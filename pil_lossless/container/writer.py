"""Turns frames into the bytes of a file."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from pil_lossless.aliases import Size
from pil_lossless.codecs.base import Codec, canonical
from pil_lossless.codecs.registry import DEFAULT_METHOD, create_codec
from pil_lossless.container import chunks, limits
from pil_lossless.container.frame import Frame, FrameHeader, check_samples
from pil_lossless.container.grid import parse_tile_option, plan_grid
from pil_lossless.container.metadata import MetadataPacker
from pil_lossless.container.tiles import encode_tile
from pil_lossless.threads import map_in_threads, thread_count
from pil_lossless.wire import varint


@dataclass(frozen=True)
class Settings:
    codec: Codec
    threads: int
    tile: Size | None

    @classmethod
    def parse(
        cls, method: str | None = None, threads: int | None = None, tile: Any = None, **options: Any
    ) -> "Settings":
        """Checks a caller's keywords. A bad one is a ValueError that says what is valid."""
        codec = create_codec(DEFAULT_METHOD if method is None else method, options)
        return cls(codec, thread_count(threads), parse_tile_option(tile))


def _encode_frame(frame: Frame, settings: Settings, metadata: bytes) -> list[bytes]:
    check_samples(frame.samples)
    image = np.atleast_3d(np.asarray(frame.samples))
    codec = settings.codec
    grid = plan_grid(image, codec, settings.tile)
    header = FrameHeader(
        grid=grid,
        channels=image.shape[2],
        has_channel_axis=frame.samples.ndim == 3,
        dtype=image.dtype,
        mode=frame.mode,
        method=canonical(codec.name),
        revision=codec.revision,
    )

    def encode(tile: int) -> bytes:
        left, top, right, bottom = grid.box(tile)
        return encode_tile(image[top:bottom, left:right], codec, header.hash_seed(tile))

    records = map_in_threads(encode, range(grid.count), settings.threads)
    pieces = [chunks.pack_chunk(chunks.FRAME, header.pack([len(record) for record in records]))]
    if frame.palette is not None:
        pieces.append(chunks.pack_chunk(chunks.PALETTE, frame.palette.pack()))
    if metadata:
        pieces.append(chunks.pack_chunk(chunks.METADATA, metadata))
    return pieces + records


def encode_file(frames: Iterable[Frame], settings: Settings) -> list[bytes]:
    """The file, in pieces to be written in order. Only one frame's samples are held at a time."""
    packer = MetadataPacker()
    pieces: list[bytes] = []
    lengths = []
    for frame in frames:
        encoded = _encode_frame(frame, settings, packer.pack(frame.metadata))
        pieces += encoded
        lengths.append(sum(map(len, encoded)))
        limits.check_limit("frames", len(lengths), limits.MAX_FRAMES, ValueError)
    if not lengths:
        raise ValueError("a file needs at least one frame")
    directory = varint(chunks.FORMAT_VERSION, len(lengths), *lengths)
    return [chunks.SIGNATURE + chunks.pack_chunk(chunks.DIRECTORY, directory), *pieces]
