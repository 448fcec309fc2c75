"""Mutates the golden files, repairs their checksums, and checks what decoding makes of them.

    python -m scripts.fuzz --cases 20000 [METHOD ...]
    NUMBA_BOUNDSCHECK=1 python -m scripts.fuzz --cases 20000

Each case must end in LpxError or in the right samples. The hashes of the samples are not repaired.
"""

import argparse
import copy
import faulthandler
import io
import random
import sys
import time
import traceback
import warnings
from collections import Counter, defaultdict
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

from PIL import Image

import pil_lossless
from pil_lossless import LpxError
from pil_lossless.container.format.directory import Coding
from pil_lossless.container.format.tiles import UNCHANGED
from pil_lossless.container.read.byte_sources import MemorySource
from pil_lossless.container.read.decoding import decode_frame, deepest_preview, read
from pil_lossless.container.read.reader import LpxFile
from scripts.surgery import FrameParts, put_together, take_apart

GOLDEN = Path(__file__).parents[1] / "formats" / "golden"
HANG_SECONDS = 300  # a first case may have to compile
HASH_BYTES = 4
EDGE_BYTES = (0, 1, 0x0F, 0x10, 0x7F, 0x80, 0xFE, 0xFF)


class Seed(NamedTuple):
    name: str
    frames: list[FrameParts]
    samples: list[bytes]


def load_seeds() -> dict[str, list[Seed]]:
    seeds = defaultdict(list)
    for path in sorted(GOLDEN.glob("*.lpx")):
        frames = take_apart(path.read_bytes())
        seeds[frames[0].method.decode()].append(Seed(path.name, frames, []))
    return seeds


def mutate_bytes(original: bytes, chance: random.Random) -> bytes:
    data = bytearray(original)
    for _ in range(chance.choice((1, 1, 1, 2, 4))):
        # Half of the changes go near the start, where headers and tables are.
        reach = min(len(data), chance.choice((12, 64, len(data), len(data))))
        at = chance.randrange(reach) if reach else 0
        count = chance.choice((1, 2, 9, 100, 3000))
        match chance.randrange(9):
            case 0 | 1 if data:
                data[at] ^= 1 << chance.randrange(8)
            case 2:
                data[at : at + 1] = bytes([chance.choice(EDGE_BYTES)])
            case 3:
                del data[at:]
            case 4:
                del data[at : at + count]
            case 5:
                data[at:at] = chance.randbytes(count)
            case 6:
                data[at:] = bytes([chance.choice(EDGE_BYTES)]) * (len(data) - at)
            case 7:
                data[at : at + 1] = b"\xff" * chance.randrange(1, 9) + b"\x7f"  # a huge varint
            case _:
                data[at : at + count] = chance.randbytes(len(data[at : at + count]))
    return bytes(data)


def mutate_frame(frame: FrameParts, others: list[Seed], chance: random.Random) -> None:
    kind = chance.random()
    tile = chance.randrange(len(frame.tiles))
    content, digest = frame.tiles[tile][:-HASH_BYTES], frame.tiles[tile][-HASH_BYTES:]
    if kind < 0.78:
        frame.tiles[tile] = mutate_bytes(content, chance) + digest
    elif kind < 0.82:
        foreign = chance.choice(chance.choice(others).frames[0].tiles)
        frame.tiles[tile] = foreign[:-HASH_BYTES] + digest
    elif kind < 0.92 and frame.chunks:
        index = chance.randrange(len(frame.chunks))
        frame.chunks[index] = frame.chunks[index][0], mutate_bytes(frame.chunks[index][1], chance)
    else:
        field = chance.choice(list(frame.description))
        old = frame.description[field]
        values = (1, 2, 3, 4, old ^ 1 << chance.randrange(7), old // 2, 3 * old, 2**40)
        frame.description[field] = chance.choice(values)


def survives(work: Callable[[], object]) -> bool:
    """False for a clean refusal. Any other exception passes, also one that was wrapped."""
    try:
        work()
    except LpxError as error:
        cause = error.__cause__
        while isinstance(cause, LpxError):
            cause = cause.__cause__
        # Kernels raise IndexError for an access out of bounds, and the container wraps it.
        if cause is not None and "cannot decode it" in str(error):
            raise
        return False
    return True


def mutate_references(slabs: list[FrameParts], number: int, chance: random.Random) -> None:
    """Changes how many frames a slab has, or which it is predicted from."""
    slab, other = slabs[number], chance.randrange(len(slabs))
    depth, is_sliced, earlier = slab.coding
    match chance.randrange(6):
        case 0:
            slab.coding = Coding(depth, True, chance.randrange(6))
        case 1:
            slab.coding = Coding(depth, not is_sliced, 0)
        case 2:
            depth = chance.choice((1, depth + 1, depth // 2, 9 * depth, 2**16))
            slab.coding, slabs[0].stack = Coding(depth, is_sliced, earlier), None
        case 3:
            slab.tiles, slabs[other].tiles = slabs[other].tiles, slab.tiles
        case 4:
            slab.chunks = list(slabs[other].chunks)
        case _:
            tile = chance.randrange(len(slab.tiles))
            slab.tiles[tile] = bytes([UNCHANGED]) + slab.tiles[tile][-HASH_BYTES:]


def run_case(seed: Seed, others: list[Seed], chance: random.Random) -> str:
    if not seed.samples:
        file = LpxFile(MemorySource(put_together(seed.frames)))
        frames = map(file.frame, range(file.frame_count))
        seed.samples.extend(decode_frame(file, frame).samples.tobytes() for frame in frames)
    slabs = copy.deepcopy(seed.frames)
    harmed = chance.randrange(len(slabs))
    has_references = len(seed.samples) > 1 and slabs[0].version > 1
    moves_frames = has_references and chance.random() < 0.25
    if moves_frames:
        mutate_references(slabs, harmed, chance)
    else:
        mutate_frame(slabs[harmed], others, chance)
    data = put_together(slabs)
    # A frame of the harmed slab, or in a file with references any from there on.
    first = sum(slab.coding.depth for slab in seed.frames[:harmed])
    number = chance.randrange(first, len(seed.samples)) if has_references else first

    def decode() -> None:
        if number >= LpxFile(MemorySource(data)).frame_count:
            raise LpxError("the frame is gone")
        found = pil_lossless.decode(data, threads=1, frame=number).tobytes()
        # The hash of a lone picture does not say which frame it is.
        if found not in (seed.samples if moves_frames else [seed.samples[number]]):
            raise AssertionError("it decoded to wrong samples")

    def preview() -> None:
        file = LpxFile(MemorySource(data))
        frame = file.frame(min(number, file.frame_count - 1))
        if deepest := deepest_preview(file, frame):
            level = chance.randint(1, deepest)
            rows, columns = (range(-(-side >> level)) for side in frame.header.shape[:2])
            read(file, [frame.number], rows, columns, lambda *_: None, 1, preview=level)

    def show() -> None:
        with Image.open(io.BytesIO(data)) as image:
            image.seek(min(number, getattr(image, "n_frames", 1) - 1))
            image.load()

    survives(preview)
    if slabs[harmed].tiles == seed.frames[harmed].tiles:
        survives(show)
    if slabs[0].stack:
        survives(lambda: pil_lossless.decode(data, threads=1))
    return "right" if survives(decode) else "refused"


def fuzz(method: str, seeds: list[Seed], first: int, cases: int) -> bool:
    outcomes: Counter[str] = Counter()
    slowest = 0.0
    for case in range(first, first + cases):
        faulthandler.dump_traceback_later(HANG_SECONDS, exit=True)
        seed, start = seeds[case % len(seeds)], time.process_time()
        is_warm = bool(seed.samples)
        try:
            outcomes[run_case(seed, seeds, random.Random(f"{method} {case}"))] += 1
        except Exception:
            outcomes["FAILED"] += 1
            print(f"{method}, case {case}, from {seed.name}:\n{traceback.format_exc()}")
        slowest = max(slowest, is_warm * (time.process_time() - start))
    faulthandler.cancel_dump_traceback_later()
    print(f"{method}: {dict(outcomes)}, slowest case {slowest:.2f} s", flush=True)
    return not outcomes["FAILED"]


def main() -> int:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("methods", nargs="*")
    parser.add_argument("--cases", type=int, default=1000, help="for each method")
    parser.add_argument("--first", type=int, default=0, help="the number of the first case")
    arguments = parser.parse_args()
    faulthandler.enable()
    warnings.simplefilter("error")
    seeds = load_seeds()
    results = [
        fuzz(m, seeds[m], arguments.first, arguments.cases)
        for m in arguments.methods or list(seeds)
    ]
    return 0 if all(results) else 1


if __name__ == "__main__":
    sys.exit(main())
