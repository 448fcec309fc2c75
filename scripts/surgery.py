"""Takes an .lpx file apart and puts it together again with valid checksums, for tests and fuzzing.

The hashes of the samples are left as they are, so changed samples are still noticed.
"""

from dataclasses import dataclass

from pil_lossless.container.format import chunks
from pil_lossless.container.format.axes import Stack
from pil_lossless.container.format.directory import PICTURE, Coding, Directory
from pil_lossless.container.read.byte_sources import MemorySource
from pil_lossless.container.read.reader import LpxFile
from pil_lossless.wire import Reader, sized, varint

DESCRIPTION_FIELDS = ("width", "height", "channels", "type", "mode", "tile_width", "tile_height")


@dataclass
class FrameParts:
    description: dict[str, int]
    method: bytes
    revision: int
    chunks: list[tuple[bytes, bytes]]  # type and body
    tiles: list[bytes]  # without their CRCs
    coding: Coding = PICTURE
    stack: Stack | None = None  # the file's, like the version
    version: int = 1

    def join(self) -> bytes:
        records = [tile + chunks.crc(tile) for tile in self.tiles]
        header = varint(*self.description.values()) + sized(self.method)
        header += varint(self.revision, *map(len, records))
        others = [chunks.pack_chunk(kind, body) for kind, body in self.chunks]
        return b"".join([chunks.pack_chunk(chunks.FRAME, header), *others, *records])


def take_apart(data: bytes) -> list[FrameParts]:
    """One item for each slab."""
    source = MemorySource(data)
    file = LpxFile(source)
    slabs = []
    for slab in map(file.slab, range(len(file.codings))):
        found, position, header = [], file.slab_offsets[slab.number], slab.header
        while position < slab.tile_offsets[0]:
            kind, body, position = chunks.read_chunk(source, position, "a chunk")
            found.append((kind, bytes(body)))
        fields = Reader(header.description)
        records = (file.tile_record(slab, tile) for tile in range(header.grid.tile_count))
        slabs.append(
            FrameParts(
                {name: fields.varint() for name in DESCRIPTION_FIELDS},
                header.method.encode(),
                header.revision,
                found[1:],
                [bytes(record[: -chunks.CRC_BYTES]) for record in records],
                slab.coding,
                file.stack,
                file.version,
            )
        )
    return slabs


def put_together(slabs: list[FrameParts], version: int | None = None) -> bytes:
    joined, first = [slab.join() for slab in slabs], slabs[0]
    codings = [slab.coding for slab in slabs]
    directory = Directory(version or first.version, first.stack, list(map(len, joined)), codings)
    return b"".join([directory.pack(), *joined])
