"""The first chunk of a file, which lists its slabs (formats/container.md)."""

from collections.abc import Sequence
from typing import NamedTuple

from pil_lossless.aliases import Buffer
from pil_lossless.container.format import limits
from pil_lossless.container.format.axes import Stack, are_valid_axes
from pil_lossless.container.format.chunks import FORMAT_VERSION, UPGRADE_ADVICE
from pil_lossless.errors import LpxError
from pil_lossless.wire import Reader, sized, varint

SUBJECT = "the file's header"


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
        """With the lowest version that can say it, so that older releases read what they can."""
        is_plain = self.stack is None and self.codings.count(PICTURE) == len(self.codings)
        version = self.version if is_plain else 2
        start = varint(version, len(self.lengths), *self.lengths)
        if version == 1:
            return start
        axes, shape = self.stack or ("", ())
        codings = (varint(c.depth, c.is_sliced + c.earlier) for c in self.codings)
        return b"".join([start, *codings, sized(axes.encode()), varint(*shape)])

    @classmethod
    def parse(cls, body: Buffer) -> "Directory":
        reader = Reader(body, SUBJECT)
        version, count = reader.varints(2)
        if version > FORMAT_VERSION:
            raise LpxError(
                f"the file has format version {version}, and this release reads up to "
                f"{FORMAT_VERSION}; {UPGRADE_ADVICE}"
            )
        if not (version and count):
            raise reader.error("it has no version or lists no frame")
        limits.check_limit("frames", count, limits.MAX_FRAMES)
        lengths = reader.varints(count)
        stack, codings = None, [PICTURE] * count
        if version > 1:
            codings = _read_codings(reader, count)
            stack = _read_stack(reader, codings)
        reader.expect_end()
        return cls(version, stack, lengths, codings)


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
