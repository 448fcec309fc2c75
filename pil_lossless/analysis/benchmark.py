"""Measures size and speed, with every round trip checked."""

import math
import time
from collections.abc import Callable, Sequence
from dataclasses import astuple, dataclass
from typing import Any

import numpy as np
from PIL import Image

from pil_lossless.aliases import Array
from pil_lossless.analysis.peers import Contender
from pil_lossless.analysis.subjects import Subject
from pil_lossless.jit import kernels

_MOST_RUNS = 5
_ENOUGH_SECONDS = 0.2


class RoundTripError(Exception):
    """A codec did not give back what it was given."""


@dataclass(frozen=True)
class Measurement:
    pixels: int
    raw_bytes: int
    coded_bytes: int
    encode_seconds: float
    decode_seconds: float

    @classmethod
    def total(cls, parts: Sequence["Measurement"]) -> "Measurement":
        return cls(*map(sum, zip(*map(astuple, parts), strict=True)))

    def figures(self) -> dict[str, float]:
        return {
            "bytes": self.coded_bytes,
            "bits_per_pixel": 8 * self.coded_bytes / self.pixels,
            "ratio": self.raw_bytes / self.coded_bytes,
            "encode_mb_per_s": self.raw_bytes / 1e6 / self.encode_seconds,
            "decode_mb_per_s": self.raw_bytes / 1e6 / self.decode_seconds,
        }


def _timed(work: Callable[[], Any]) -> tuple[Any, float]:
    """The best of a few runs. One that compiled or loaded a kernel does not count."""
    times: list[float] = []
    while len(times) < _MOST_RUNS and sum(times) < _ENOUGH_SECONDS:
        loaded_before, start = len(kernels.loaded), time.perf_counter()
        result = work()
        seconds = time.perf_counter() - start
        if len(kernels.loaded) == loaded_before:
            times.append(seconds)
    return result, min(times)


def _is_same(contender: Contender, decoded: Any, given: Array) -> bool:
    if isinstance(decoded, Image.Image) and contender.name == "webp":
        decoded = decoded.convert(Image.fromarray(given).mode)  # WebP may change the mode
    decoded = np.asarray(decoded)
    if given.dtype.kind == "f":  # NaN must equal itself
        return decoded.tobytes() == given.tobytes()
    return np.array_equal(np.atleast_3d(decoded), np.atleast_3d(given))


def measure(contender: Contender, subject: Subject) -> Measurement:
    """Our methods get a stack whole, and other formats get it slice by slice."""
    given = subject._replace(samples=contender.adapt(subject.samples))
    parts = [given.samples] if contender.is_ours else given.slices()
    options = {"axes": subject.axes} if contender.is_ours and subject.axes else {}
    coded, encode_seconds = _timed(lambda: [contender.encode(part, **options) for part in parts])
    decoded, decode_seconds = _timed(lambda: list(map(contender.decode, coded)))
    if not all(_is_same(contender, *pair) for pair in zip(decoded, parts, strict=True)):
        raise RoundTripError(f"{contender.name} did not give back the same samples")
    pixels = math.prod(subject.frames().shape[:3])
    size = sum(map(len, coded))
    return Measurement(pixels, subject.samples.nbytes, size, encode_seconds, decode_seconds)
