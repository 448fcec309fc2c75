"""Measures what `lpx compare` does not. Run it on Linux while nothing else runs.

    python -m scripts.benchmark startup [METHOD ...]
    python -m scripts.benchmark scaling [METHOD ...] --image PHOTO
    python -m scripts.benchmark threads [METHOD ...] --image PHOTO
    python -m scripts.benchmark pillow [METHOD ...] --image PHOTO
    python -m scripts.benchmark stack [METHOD ...] --image PHOTO
    LPX_THREADS=1 python -m scripts.benchmark files [METHOD ...] --folder ICONS_OR_ANIMATIONS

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
# As in a program that uses arrays, with Pillow's PNG as the baseline.
PROGRAM = """import re, sys, numpy
from PIL import Image
{}
print(re.search(r"VmHWM:\\s*(\\d+)", open("/proc/self/status").read())[1])"""
ACTIONS = {
    "save": "Image.open('in.png').save('out.{}', method=sys.argv[1])",
    "open": "Image.open('out.{}').load()",
}


def best_time(work: Callable[[], Any], runs: int) -> float:
    return min(timeit.repeat(work, number=1, repeat=runs))


def enlarged(photo: Array, megapixels: int) -> Array:
    height, width = (round((megapixels / 12) ** 0.5 * side) for side in (3000, 4000))
    photo = np.atleast_3d(photo)[:height, :width]
    return np.pad(
        photo, ((0, height - len(photo)), (0, width - photo.shape[1]), (0, 0)), "symmetric"
    )


def startup(method: str, photo: Array) -> Iterator[str]:
    """A new process with an empty cache that saves or opens one small image, beside PNG."""

    def process(code: str) -> tuple[float, float]:
        with tempfile.TemporaryDirectory() as cache:
            command = [sys.executable, "-c", PROGRAM.format(code), method]
            environment, start = {**os.environ, "NUMBA_CACHE_DIR": cache}, time.perf_counter()
            kilobytes = int(subprocess.check_output(command, cwd=folder, env=environment))
            return time.perf_counter() - start, kilobytes * 1024 / 1e6

    with tempfile.TemporaryDirectory() as folder:
        Image.fromarray(photo[:64, :64]).save(Path(folder, "in.png"))
        for name, action in ACTIONS.items():
            codes = "import pil_lossless\n" + action.format("lpx"), action.format("png")
            runs = [list(map(process, codes)) for _ in range(9)]
            ours, png = map(min, zip(*runs, strict=True))
            yield "{} {:.3f} s, {:.0f} MB; PNG {:.3f} s, {:.0f} MB".format(name, *ours, *png)


def through_pillow(method: str, paths: list[Path]) -> str:
    """Whole files, every frame, beside PNG for a picture and beside itself for an animation."""

    def saved(image: Image.Image, format: str, **options: Any) -> bytes:
        image.save(file := io.BytesIO(), format, **options)
        return file.getvalue()

    def load(data: bytes) -> None:
        with Image.open(io.BytesIO(data)) as image:
            image.load()
            for number in range(1, getattr(image, "n_frames", 1)):
                image.seek(number)
                image.load()

    totals = np.zeros((2, 3))
    for path in paths:
        with Image.open(path) as opened:
            is_animated = getattr(opened, "is_animated", False)
            mode = "RGBA" if opened.has_transparency_data else "RGB"
            image = opened if is_animated else Image.fromarray(np.asarray(opened.convert(mode)))
            ours = partial(saved, image, "LPX", method=method, save_all=is_animated, threads=1)
            peer = partial(path.read_bytes) if is_animated else partial(saved, image, "PNG")
            for row, save in zip(totals, (ours, peer), strict=True):
                data = save()
                row += len(data), best_time(save, 3), best_time(partial(load, data), 5)
    line = "{:,.0f} bytes, save {:.3f} ms, open {:.3f} ms"
    ours_each, peer_each = (line.format(*row) for row in totals * [1, 1e3, 1e3] / len(paths))
    return f"a file: {ours_each}; the peer: {peer_each}"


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
    encode, decode = partial(pil_lossless.encode, image, method), partial(pil_lossless.decode, data)
    return on_two_threads(encode, decode, runs)


def on_two_threads(
    encode: Callable[..., Any], decode: Callable[..., Any], runs: int
) -> Iterator[str]:
    for name, work in (("encode", encode), ("decode", decode)):
        one, two = (best_time(partial(work, threads=count), runs) for count in (1, 2))
        yield f"{name} {one:.3f} s on one, {two:.3f} s on two: {one / two:.2f}x"


def stack(method: str, photo: Array) -> Iterator[str]:
    """128 grey slices of 512 x 512, each a row further down the photo: threads, and one seek."""
    grey = enlarged(photo, 12)[:, :512, 0]
    volume = np.stack([grey[top : top + 512] for top in range(128)])
    data = pil_lossless.encode(volume, method, axes="zyx")
    encode = partial(pil_lossless.encode, volume, method, axes="zyx")
    yield from on_two_threads(encode, partial(pil_lossless.decode, data), 3)
    seek = best_time(lambda: pil_lossless.open_array(data, threads=1)[63], 3)
    yield f"the last slice of a run, on one thread: {seek:.3f} s"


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
    measures = {measure.__name__: measure for measure in (startup, scaling, threads, stack, pillow)}
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("measure", choices=[*measures, "files"])
    parser.add_argument("methods", nargs="*", default=["fast", "balanced", "composite"])
    parser.add_argument("--image", type=Path, default=SAMPLE)
    parser.add_argument("--folder", type=Path, default=SAMPLE.parent)
    arguments = parser.parse_args()
    Image.MAX_IMAGE_PIXELS = None
    with Image.open(arguments.image) as image:
        photo = np.asarray(image)
    for method in arguments.methods:
        if arguments.measure == "files":
            paths = sorted(p for p in arguments.folder.iterdir() if p.suffix != ".md")
            print(f"{method:10} {through_pillow(method, paths)}", flush=True)
            continue
        for line in measures[arguments.measure](method, photo):
            print(f"{method:10} {line}", flush=True)


if __name__ == "__main__":
    main()
