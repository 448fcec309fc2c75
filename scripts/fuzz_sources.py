"""Mutates the golden sources and their recipes, and checks what becomes of them.

    python -m scripts.fuzz_sources --cases 2000 [NAME ...]

A source must be refused with a clear error, or come back. A recipe must be refused, or pass its
hash. Nothing else may be raised, and no case may be slow or need much memory.
"""

import argparse
import gzip
import io
import logging
import random
import sys
import tempfile
import time
import traceback
import warnings
from collections import Counter
from collections.abc import Callable
from functools import cache, partial
from pathlib import Path

import zstandard

from pil_lossless.container.format.frame import Frame
from pil_lossless.container.read.byte_sources import MemorySource
from pil_lossless.container.read.decoding import decode_frame
from pil_lossless.container.read.reader import LpxFile
from pil_lossless.container.write.settings import Settings
from pil_lossless.container.write.writer import write_file
from pil_lossless.errors import LpxError
from pil_lossless.sources import SourceError, check_source, restore_source
from pil_lossless.sources.remainder import StoredRemainder
from scripts.fuzz import EDGE_BYTES, mutate_bytes
from scripts.golden_streams import ALL_GOLDEN_SOURCES
from scripts.make_golden_sources import packed
from scripts.source_files import png_chunk

MAX_PIXELS = 1 << 18
MOST_SECONDS = 10


def mutate(data: bytes, chance: random.Random) -> bytes:
    """Mostly in place, since a shift leaves nothing of a file with offsets."""
    if chance.random() < 0.25:
        return mutate_bytes(data, chance)
    changed = bytearray(data)
    for _ in range(chance.choice((1, 1, 2, 3, 6))):
        at = chance.randrange(min(len(data), chance.choice((400, 3500, len(data)))))
        near = changed[at] + chance.choice((-2, -1, 1, 2))
        values = (
            chance.choice(EDGE_BYTES),
            chance.randrange(20),
            chance.choice(b"0123456789-"),
            near,
        )
        changed[at] = chance.choice(values) % 256
    return bytes(changed)


def _with_right_crcs(png: bytes) -> bytes:
    mended, at = png[:8], 8
    while (end := at + 12 + int.from_bytes(png[at : at + 4])) <= len(png):
        mended += png_chunk(png[at + 4 : at + 8], png[at + 8 : end - 4])
        at = end
    return mended + png[at:]


def try_source(seed: Path, chance: random.Random, folder: Path) -> str:
    data = seed.read_bytes()
    if seed.suffix == ".gz" and chance.random() < 0.5:  # else its checksum stops nearly every case
        data = gzip.compress(mutate(gzip.decompress(data), chance))
    else:
        data = mutate(data, chance)
    data = _with_right_crcs(data) if seed.suffix == ".png" and chance.random() < 0.9 else data
    (path := folder / "case").write_bytes(data)
    try:
        lpx = packed(path, max_pixels=MAX_PIXELS)
    except (SourceError, LpxError):
        return "refused"
    if lpx is None:
        return "left"
    file, back = LpxFile(MemorySource(lpx)), io.BytesIO()
    restore_source(file, back)
    assert back.getvalue() == data
    return "restored"


def frames_in(file: LpxFile) -> list[Frame]:
    stored = map(file.frame, range(file.frame_count))
    return [
        Frame(decode_frame(file, f).samples, f.header.mode, f.palette, f.metadata) for f in stored
    ]


@cache
def parts_of(lpx: Path) -> tuple[list[Frame], bytes, bytes]:
    """The frames, the remainder's head, and the recipe."""
    file = LpxFile(MemorySource(lpx.read_bytes()))
    remainder = StoredRemainder(file)
    return frames_in(file), remainder.kept.pack(), remainder.pull(1 << 30)


def with_remainder(frames: list[Frame], remainder: bytes) -> LpxFile:
    file, settings = io.BytesIO(), Settings.parse("med", threads=1)
    write_file(file, frames, settings, remainder=lambda: iter([remainder]))
    return LpxFile(MemorySource(file.getvalue()))


def try_recipe(seed: Path, chance: random.Random, folder: Path) -> str:
    frames, head, recipe = parts_of(seed)
    if chance.random() < 0.1:
        remainder = mutate_bytes(head + zstandard.compress(recipe), chance)
    else:
        # The steps' own fields are mostly near the end, after the source's header.
        start = chance.choice((0, max(0, len(recipe) - 100)))
        remainder = head + zstandard.compress(recipe[:start] + mutate(recipe[start:], chance))
    file, back = with_remainder(frames, remainder), io.BytesIO()
    try:
        is_same = restore_source(file, back)
    except LpxError:
        return "refused"
    check_source(file)
    assert not is_same or back.getvalue() == seed.with_suffix("").read_bytes()
    return "restored"


def run_cases(name: str, attempt: Callable[[random.Random], str], cases: range) -> Counter[str]:
    outcomes: Counter[str] = Counter()
    for case in cases:
        start = time.process_time()
        try:
            outcomes[attempt(random.Random(f"{name} {case}"))] += 1
            # The first cases may have to compile.
            assert case < cases.start + 20 or time.process_time() - start < MOST_SECONDS, "slow"
        except Exception:
            outcomes["FAILED"] += 1
            print(f"{name}, case {case}:", traceback.format_exc(-3), file=sys.stderr)
    print(name, dict(outcomes), flush=True)
    return outcomes


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument(
        "names", nargs="*", default=["*.lpx", "*/*"], help="patterns of golden files"
    )
    parser.add_argument("--cases", type=int, default=200, help="for each file")
    parser.add_argument("--first", type=int, default=0, help="the number of the first case")
    options = parser.parse_args()
    warnings.simplefilter("ignore")
    logging.disable()
    if sys.platform == "linux":
        import resource

        resource.setrlimit(resource.RLIMIT_AS, (4 << 30, resource.getrlimit(resource.RLIMIT_AS)[1]))
    total: Counter[str] = Counter()
    with tempfile.TemporaryDirectory() as folder:
        paths = (path for name in options.names for path in ALL_GOLDEN_SOURCES.glob(name))
        for seed in sorted(filter(Path.is_file, paths)):
            attempt = try_recipe if seed.suffix == ".lpx" else try_source
            cases = range(options.first, options.first + options.cases)
            total += run_cases(seed.name, partial(attempt, seed, folder=Path(folder)), cases)
    print("all", dict(total))
    return bool(total["FAILED"])


if __name__ == "__main__":
    sys.exit(main())
