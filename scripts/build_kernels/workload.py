"""Finds the specialisations to ship, by using each method and noting what gets compiled."""

import gc
import importlib
import pkgutil
import time
from collections.abc import Iterator
from itertools import product
from typing import Any, NamedTuple

import numpy as np
from PIL import Image

from pil_lossless.aliases import Array
from pil_lossless.codecs.registry import codec_class
from pil_lossless.container.read.byte_sources import source_of
from pil_lossless.container.read.decoding import decode_frame
from pil_lossless.container.read.reader import LpxFile
from pil_lossless.exercise import Input, exercise, round_trip
from pil_lossless.jit import fallback, kernels
from pil_lossless.jit.backend import MachineCode
from pil_lossless.jit.variants import variants_of
from pil_lossless.testing import make_tile
from scripts.make_golden import GOLDEN, OPTIONS, ROOT

#: They choose their tools by content, and so get real pictures too.
OWN_METHODS = ("fast", "balanced", "max")
_MOST_ROWS_FOR_MAX = 160


class Job(NamedTuple):
    method: str
    is_golden: bool  # else it encodes too


class Compiled(NamedTuple):
    record: dict[str, Any]
    variants: list[MachineCode]


def jobs(methods: list[str]) -> list[Job]:
    """`max` is the longest, and compiles what `balanced` needs: so they go first and last."""
    order = sorted(methods, key=lambda method: {"max": 0, "balanced": 2}.get(method, 1))
    both = [Job(method, is_golden) for method in order for is_golden in (False, True)]
    return sorted(both, key=lambda job: job.method == "balanced" and not job.is_golden)


def _golden_inputs() -> Iterator[Input]:
    """The inputs that were chosen to reach each tool, and the sample images."""
    for module in pkgutil.iter_modules([str(ROOT / "scripts" / "golden_inputs")]):
        yield from importlib.import_module(f"scripts.golden_inputs.{module.name}").inputs().values()
    for path in sorted((ROOT / "sample_images").glob("*.png")):
        with Image.open(path) as image:
            yield np.asarray(image), None


def _at_the_other_depth(array: Array) -> Iterator[Array]:
    """An input that reaches a tool with one sample type is the likeliest to with the other."""
    if array.dtype == np.uint16:
        yield (array >> max(int(array.max()).bit_length() - 8, 0)).astype(np.uint8)
    elif array.dtype == np.uint8:
        wide = array.astype(np.uint16)
        yield wide * 16 + np.roll(wide, 1) % 16


def _decode_golden_files(method: str) -> None:
    for path in sorted(GOLDEN.glob(f"{method}.r*.lpx")):
        file = LpxFile(source_of(path.read_bytes()))
        for number in range(file.frame_count):
            decode_frame(file, file.frame(number), threads=1)


def _encode_everything(method: str) -> None:
    exercise(codec_class(method)())
    if method in OWN_METHODS:
        for array, axes in _golden_inputs():
            is_slow = method == "max" and not axes
            round_trip(array[:_MOST_ROWS_FOR_MAX] if is_slow else array, axes, method)
            for twin in _at_the_other_depth(array) if method != "max" else ():
                round_trip(twin, axes, method)
    # Every pair of options, since a predictor and a coder are compiled together.
    choices = [
        {name: value} for name, values in OPTIONS.get(method, {}).items() for value in values
    ]
    tile = make_tile("photo", (20, 24, 1), np.uint8)
    for options in {str(a | b): a | b for a, b in product(choices, repeat=2)}.values():
        try:
            codec_class(method)(**options)
        except ValueError:
            continue  # they exclude each other
        round_trip(tile, None, method, **options)


def run(job: Job, triple: str) -> dict[str, Compiled]:
    """By symbol, the machine code of what this job is the first in its process to use."""
    gc.set_threshold(200_000, 20, 20)  # numba makes millions of objects that live long
    already, start = len(kernels.loaded), time.process_time()
    if job.is_golden:
        _decode_golden_files(job.method)
    else:
        _encode_everything(job.method)
    found = {
        used.symbol: Compiled(
            used.record(), [fallback.machine_code(used, triple, v) for v in variants_of(triple)]
        )
        for used in kernels.loaded[already:]
    }
    name = f"{job.method}'s golden files" if job.is_golden else job.method
    if found:
        print(f"{name}: {len(found)} in {time.process_time() - start:.0f} s", flush=True)
    return found
