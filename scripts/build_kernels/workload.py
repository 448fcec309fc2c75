"""Finds the specialisations to ship, by using each method and noting what gets compiled."""

import gc
import importlib
import pkgutil
import time
from collections import deque
from collections.abc import Callable, Iterator
from functools import partial
from itertools import product
from typing import Any, NamedTuple

import numpy as np
from PIL import Image

from pil_lossless.aliases import Array
from pil_lossless.codecs.registry import BUILT_IN, codec_class
from pil_lossless.convert.reading import read_frames
from pil_lossless.exercise import Input, exercise, round_trip
from pil_lossless.jit import fallback, kernels
from pil_lossless.jit.backend import MachineCode
from pil_lossless.jit.variants import variants_of
from pil_lossless.sources.streams.base import Coded, ParsingCoder
from pil_lossless.sources.streams.schemes import coder_class
from pil_lossless.testing import make_tile
from scripts.golden_streams import golden_streams
from scripts.make_golden import GOLDEN, OPTIONS, ROOT

#: They choose their tools by content, and so get real pictures too.
OWN_METHODS = ("fast", "balanced", "max")
_MOST_ROWS_FOR_MAX = 160


class Job(NamedTuple):
    name: str
    steps: list[Callable[[], None]]


class Compiled(NamedTuple):
    record: dict[str, Any]
    variants: list[MachineCode]


def jobs(methods: list[str]) -> list[Job]:
    """For these methods, or else for everything, in the order in which workers should take them.

    `balanced` uses the kernels of `fast`. As separate jobs they would compile the same kernels at
    the same time, so they are one job, and the longest. `max` uses the kernels of both, and so
    waits until most of those are in the cache. The short jobs at the end even out the workers.
    """
    chosen = methods or list(BUILT_IN)
    own = [method for method in OWN_METHODS if method in chosen]
    light = [method for method in own if method != "max"]
    listed = [Job(", ".join(light), [partial(_encode_everything, method) for method in light])]
    listed += [
        Job(method, [partial(_encode_everything, method), partial(_decode_golden_files, method)])
        for method in chosen
        if method not in own
    ]
    if not methods:
        listed.append(Job("sources", [_code_golden_streams]))
    for method in reversed(own):
        listed.append(Job(f"golden files of {method}", [partial(_decode_golden_files, method)]))
        if method not in light:
            listed.append(Job(method, [partial(_encode_everything, method)]))
    return listed


def _golden_inputs() -> Iterator[Input]:
    """The inputs that were chosen to reach each tool, and the sample images."""
    for module in pkgutil.iter_modules([str(ROOT / "scripts" / "golden_inputs")]):
        yield from importlib.import_module(f"scripts.golden_inputs.{module.name}").inputs().values()
    for path in sorted((ROOT / "sample_images").glob("*.png")):
        with Image.open(path) as image:
            yield np.asarray(image), None


def _with_other_sample_type(array: Array) -> Iterator[Array]:
    """The input as uint8 if it is uint16, and the reverse. It probably reaches the same kernels."""
    if array.dtype == np.uint16:
        yield (array >> max(int(array.max()).bit_length() - 8, 0)).astype(np.uint8)
    elif array.dtype == np.uint8:
        wide = array.astype(np.uint16)
        yield wide * 16 + np.roll(wide, 1) % 16


def _decode_golden_files(method: str) -> None:
    for path in sorted(GOLDEN.glob(f"{method}.r*.lpx")):
        read_frames(path, threads=1)


def _code_golden_streams() -> None:
    """In both directions. It needs none of the extras, which pip's isolated build lacks."""
    for stream in golden_streams():
        coder = coder_class(stream.scheme)
        if issubclass(coder, ParsingCoder):
            deque(coder(stream.options).expand(Coded([stream.data])), 0)
            deque(coder(stream.options).analyse(Coded([stream.data])), 0)


def _encode_everything(method: str) -> None:
    # `max` is slow, and adds only its strong models to `balanced`. The golden inputs reach those.
    if method != "max":
        exercise(codec_class(method)())
    if method in OWN_METHODS:
        for array, axes in _golden_inputs():
            is_slow = method == "max" and not axes
            round_trip(array[:_MOST_ROWS_FOR_MAX] if is_slow else array, axes, method)
            for twin in _with_other_sample_type(array) if method != "max" else ():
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
    gc.set_threshold(200_000, 20, 20)  # collecting numba's long-lived objects is wasted time
    already, start = len(kernels.loaded), time.process_time()
    for step in job.steps:
        step()
    found = {
        used.symbol: Compiled(
            used.record(), [fallback.machine_code(used, triple, v) for v in variants_of(triple)]
        )
        for used in kernels.loaded[already:]
    }
    if found:
        print(f"{job.name}: {len(found)} in {time.process_time() - start:.0f} s", flush=True)
    return found
