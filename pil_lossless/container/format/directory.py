"""The first chunk of a file, which lists its slabs (formats/container.md)."""

from collections.abc import Sequence
from typing import NamedTuple

from pil_lossless.container.format import chunks, limits
from pil_lossless.container.format.axes import Stack, are_valid_axes
from pil_lossless.container.format.chunks import FORMAT_VERSION, UPGRADE_ADVICE
from pil_lossless.container.read.byte_sources import ByteSource
from pil_lossless.errors import LpxError
from pil_lossless.wire import Reader, sized, varint

_SUBJECT = "the file's header"


class Coding(NamedTuple):
    """How a slab, which is successive frames that share a header and their tiles, is coded."""

    depth: int = 1
    is_sliced: bool = False  # by `Codec.encode_slices`; else as one tall picture
    earlier: int = 0  # frames before it that it is predicted from; 0 makes it a keyframe


PICTURE = Coding()


class Directory(NamedTuple):
    version: int
    stack: Stack | None
    lengths: list[int]
    codings: list[Coding]

    def pack(self) -> bytes:
        """A file's start, in the lowest version that can say it, which older releases read."""
        is_plain = self.stack is None and self.codings.count(PICTURE) == len(self.codings)
        version = self.version if is_plain else 2
        body = varint(version, len(self.lengths), *self.lengths)
        if version > 1:
            axes, shape = self.stack or ("", ())
            body += b"".join(varint(c.depth, c.is_sliced + c.earlier) for c in self.codings)
            body += sized(axes.encode()) + varint(*shape)
        return chunks.SIGNATURE + chunks.pack_chunk(chunks.DIRECTORY, body)

    @classmethod
    def read(cls, source: ByteSource) -> tuple["Directory", int]:
        """The directory of a file, and where its first slab starts."""
        if (found := bytes(source.read(0, len(chunks.SIGNATURE)))) != chunks.SIGNATURE:
            raise chunks.signature_error(found)
        kind, body, end = chunks.read_chunk(source, len(chunks.SIGNATURE), _SUBJECT)
        if kind != chunks.DIRECTORY:
            raise LpxError(f"{_SUBJECT} is damaged: it is not the first chunk")
        reader = Reader(body, _SUBJECT)
        version = reader.varint()
        if version > FORMAT_VERSION:
            raise LpxError(
                f"the file has format version {version}, and this release reads up to "
                f"{FORMAT_VERSION}; {UPGRADE_ADVICE}"
            )
        if not (version and (count := reader.varint())):
            raise reader.error("it has no version or lists no frame")
        limits.check_limit("frames", count, limits.MAX_FRAMES)
        lengths = reader.varints(count)
        stack, codings = None, [PICTURE] * count
        if version > 1:
            codings = _read_codings(reader, count)
            stack = _read_stack(reader, codings)
        reader.expect_end()
        return cls(version, stack, lengths, codings), end


def has_remainder(source: ByteSource) -> bool:
    """A quick look at the types of the last slab's chunks. No tile starts with a letter."""
    directory, offset = Directory.read(source)
    offset += sum(directory.lengths[:-1])
    while (kind := bytes(source.read(offset, 1))).isalpha() and kind != chunks.REMAINDER:
        _, _, offset = chunks.read_chunk(source, offset, "a chunk", skipped=kind)
    return kind == chunks.REMAINDER


def _read_codings(reader: Reader, count: int) -> list[Coding]:
    codings = []
    known = 0  # frames that the slab before holds or was given
    for _ in range(count):
        depth = reader.ranged("a slab's depth", 1, limits.MAX_TILE_SIDE)
        kind = reader.ranged("a slab's coding", 0, 1 + min(known, limits.MAX_EARLIER_FRAMES))
        codings.append(Coding(depth, kind > 0, max(kind - 1, 0)))
        known = depth + codings[-1].earlier
    limits.check_limit("frames", sum(coding.depth for coding in codings), limits.MAX_FRAMES)
    return codings


def _read_stack(reader: Reader, codings: Sequence[Coding]) -> Stack | None:
    axes = reader.sized().decode("latin-1")
    if not axes:
        return None
    if not are_valid_axes(axes):
        raise reader.error("its axes are not valid")
    stack = Stack(axes, tuple(reader.ranged("a side", 1, limits.MAX_SIDE) for _ in axes))
    if stack.frame_count != sum(coding.depth for coding in codings):
        raise reader.error("its axes do not match its frames")
    return stack
