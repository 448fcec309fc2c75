"""Takes an .lpx file apart and puts it together again with valid checksums, for tests and fuzzing.

The hashes of the samples are left as they are, so changed samples are still noticed.
"""

from dataclasses import dataclass

from pil_lossless.container import chunks
from pil_lossless.container.reader import LpxFile
from pil_lossless.container.source import MemorySource
from pil_lossless.wire import Reader, sized, varint

DESCRIPTION_FIELDS = ("width", "height", "channels", "type", "mode", "tile_width", "tile_height")


@dataclass
class FrameParts:
    description: dict[str, int]
    method: bytes
    revision: int
    chunks: list[tuple[bytes, bytes]]  # type and body
    tiles: list[bytes]  # without their CRCs

    def join(self) -> bytes:
        records = [tile + chunks.crc(tile) for tile in self.tiles]
        header = varint(*self.description.values()) + sized(self.method)
        header += varint(self.revision, *map(len, records))
        others = [chunks.pack_chunk(kind, body) for kind, body in self.chunks]
        return b"".join([chunks.pack_chunk(chunks.FRAME, header), *others, *records])


def take_apart(data: bytes) -> list[FrameParts]:
    source = MemorySource(data)
    file = LpxFile(source)
    position = chunks.read_chunk(source, len(chunks.SIGNATURE), "the directory").end
    frames = []
    for number in range(file.frame_count):
        stored = file.frame(number)
        found = []
        while position < stored.tile_offsets[0]:
            kind, body, position = chunks.read_chunk(source, position, "a chunk")
            found.append((kind, bytes(body)))
        fields = Reader(stored.header.description)
        records = (file.tile_record(stored, tile) for tile in range(stored.header.grid.count))
        frames.append(
            FrameParts(
                {name: fields.varint() for name in DESCRIPTION_FIELDS},
                stored.header.method.encode(),
                stored.header.revision,
                found[1:],
                [bytes(record[: -chunks.CRC_BYTES]) for record in records],
            )
        )
        position = stored.tile_offsets[-1]
    return frames


def put_together(frames: list[FrameParts], version: int = chunks.FORMAT_VERSION) -> bytes:
    joined = [frame.join() for frame in frames]
    directory = varint(version, len(joined), *map(len, joined))
    return b"".join([chunks.SIGNATURE, chunks.pack_chunk(chunks.DIRECTORY, directory), *joined])
