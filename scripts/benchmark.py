"""Measures what `lpx compare` does not. Run it on Linux while nothing else runs.

    python -m scripts.benchmark startup [METHOD ...]
    python -m scripts.benchmark scaling [METHOD ...] --image PHOTO
    python -m scripts.benchmark threads [METHOD ...] --image PHOTO
    python -m scripts.benchmark pillow [METHOD ...] --image PHOTO

The photo is mirrored and repeated to the size that is needed.
"""

import argparse
import io
import os
import re
import subprocess
import sys
import tempfile
import time
import timeit
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from PIL import Image

import pil_lossless
from pil_lossless.aliases import Array

SAMPLE = Path(__file__).parents[1] / "sample_images" / "astronaut.png"
BASELINE = """import numba, PIL.Image
@numba.njit(cache=True)
def trivial(x):
    return x + 1
trivial(1)"""
OPEN_ONE = "import sys, pil_lossless, PIL.Image\nPIL.Image.open(sys.argv[1]).load()"


def best_time(work: Callable[[], Any], runs: int) -> float:
    return min(timeit.repeat(work, number=1, repeat=runs))


def enlarged(photo: Array, megapixels: int) -> Array:
    height, width = (round((megapixels / 12) ** 0.5 * side) for side in (3000, 4000))
    photo = np.atleast_3d(photo)[:height, :width]
    return np.pad(
        photo, ((0, height - len(photo)), (0, width - photo.shape[1]), (0, 0)), "symmetric"
    )


def startup(method: str, photo: Array) -> Iterator[str]:
    """A process that opens one small file, over one that calls a trivial, cached kernel."""
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "small.lpx")
        pil_lossless.save(photo[:128, :128], path, method=method)

        for name, text in (("baseline.py", BASELINE), ("open.py", OPEN_ONE)):
            Path(folder, name).write_text(text)

        def process(name: str) -> None:
            environment = {**os.environ, "NUMBA_CACHE_DIR": folder}
            subprocess.run([sys.executable, Path(folder, name), path], env=environment, check=True)

        baseline = best_time(partial(process, "baseline.py"), 4)
        cold, warm = (best_time(partial(process, "open.py"), runs) for runs in (1, 3))
    ratios = f"empty cache {cold / baseline:.1f}x, warm {warm / baseline:.2f}x"
    yield f"baseline {baseline:.2f} s, {ratios}"


def memory_megabytes(field: str) -> float:
    found = re.search(rf"{field}:\s*(\d+)", Path("/proc/self/status").read_text())
    assert found
    return int(found[1]) * 1024 / 1e6


def time_and_memory(work: Callable[[], Any]) -> tuple[Any, float, float]:
    """The result, the seconds, and by how many megabytes the process grew at its peak."""
    Path("/proc/self/clear_refs").write_text("5")  # forgets the earlier peak
    before, start = memory_megabytes("VmRSS"), time.perf_counter()
    result = work()
    return result, time.perf_counter() - start, memory_megabytes("VmHWM") - before


def scaling(method: str, photo: Array) -> Iterator[str]:
    """Time for each megapixel, and memory beyond the image and the file."""
    pil_lossless.decode(pil_lossless.encode(photo, method))
    for megapixels in (12, 120):
        image = enlarged(photo, megapixels)
        data, encoding, encode_memory = time_and_memory(partial(pil_lossless.encode, image, method))
        _, decoding, decode_memory = time_and_memory(partial(pil_lossless.decode, data))
        for name, seconds, extra in (
            ("encode", encoding, encode_memory - len(data) / 1e6),
            ("decode", decoding, decode_memory - image.nbytes / 1e6),
        ):
            yield f"{name} {megapixels} MP: {seconds / megapixels:.4f} s/MP, {extra:+.0f} MB"


def threads(method: str, photo: Array) -> Iterator[str]:
    """Two threads over one, on 12 megapixels."""
    image = enlarged(photo, 12)
    data, seconds, _ = time_and_memory(partial(pil_lossless.encode, image, method, 2))
    runs = max(2, min(15, int(2 / seconds)))
    works: dict[str, Callable[..., Any]] = {
        "encode": partial(pil_lossless.encode, image, method),
        "decode": partial(pil_lossless.decode, data),
    }
    for name, work in works.items():
        one, two = (best_time(partial(work, threads=count), runs) for count in (1, 2))
        yield f"{name} {one:.3f} s on one, {two:.3f} s on two: {one / two:.2f}x"


def pillow(method: str, photo: Array) -> Iterator[str]:
    """What the way through Pillow adds to the way through arrays, on 12 megapixels."""
    array = enlarged(photo, 12).squeeze()
    image, data = Image.fromarray(array), pil_lossless.encode(array, method)
    saving = best_time(lambda: image.save(io.BytesIO(), "LPX", method=method), 5)
    loading = best_time(lambda: Image.open(io.BytesIO(data)).load(), 5)
    saving -= best_time(partial(pil_lossless.encode, array, method), 5)
    loading -= best_time(partial(pil_lossless.decode, data), 5)
    copies = []  # kept, so that each needs new memory as a loaded image does
    copying = best_time(lambda: copies.append(image.copy()), 5)
    yield f"save adds {saving:.3f} s and load {loading:.3f} s; one copy takes {copying:.3f} s"


def main() -> None:
    measures = {measure.__name__: measure for measure in (startup, scaling, threads, pillow)}
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("measure", choices=measures)
    parser.add_argument("methods", nargs="*", default=["fast", "balanced", "composite"])
    parser.add_argument("--image", type=Path, default=SAMPLE)
    arguments = parser.parse_args()
    Image.MAX_IMAGE_PIXELS = None
    with Image.open(arguments.image) as image:
        photo = np.asarray(image)
    for method in arguments.methods:
        for line in measures[arguments.measure](method, photo):
            print(f"{method:10} {line}", flush=True)


if __name__ == "__main__":
    main()
