"""Adds the golden files that formats/golden/ lacks. It never rewrites one.

    python -m scripts.make_golden

The manifest's hashes are those of the images that go in, not of what a decoder gives.
"""

import hashlib
import json
from collections.abc import Iterator
from itertools import product
from pathlib import Path
from typing import Any, NamedTuple
from unittest.mock import patch

import numpy as np
from PIL import Image
from PIL.PngImagePlugin import iTXt
from PIL.TiffImagePlugin import IFDRational

from pil_lossless.aliases import Array
from pil_lossless.codecs.bitplane.templates import TEMPLATES
from pil_lossless.codecs.registry import BUILT_IN
from pil_lossless.container.format.axes import Stack
from pil_lossless.container.format.frame import MODES, SAMPLE_TYPES, Frame
from pil_lossless.container.write import planning
from pil_lossless.container.write.writer import Settings, encode_file, frames_of_stack
from pil_lossless.plugin.saving import frames_of, frames_to_save
from pil_lossless.predict.fixed import FORMULAS
from pil_lossless.testing import make_tile
from scripts.golden_inputs import fast, linear, routes, screen, wide
from scripts.surgery import put_together, take_apart

ROOT = Path(__file__).parents[1]
GOLDEN = ROOT / "formats" / "golden"
MANIFEST = GOLDEN / "manifest.json"

_CODERS: dict[str, tuple[Any, ...]] = {"coder": ("arithmetic", "huffman")}
_OFF = (False,)
_TREES: dict[str, tuple[Any, ...]] = {"increment": (3,), "halving": _OFF}
#: For each method, the values beside the default of each option that changes its bitstream.
OPTIONS: dict[str, dict[str, tuple[Any, ...]]] = {
    "med": _CODERS,
    "least-diff": _CODERS,
    "dwa": _CODERS,
    "hybrid": _CODERS | {"threshold": (9, "crossing")},
    "composite": _CODERS | {"weights": ("progressive",), "diagonals": (True,)},
    "dpcm": _CODERS | {"predictor": FORMULAS},
    "switched": _CODERS | {"partition": ("lines",), "size": (2, 256), "isolated": (True,)},
    "calic": {"binary_mode": _OFF},
    "bitplane": {"template": tuple(name for name in TEMPLATES if name != "final")}
    | dict.fromkeys(("growing", "fading", "drop_ones"), _OFF)
    | {"convergence": (False, "all")},
    "etec": {"coder": ("huffman",), "threshold": (3,)},
    "ptec": {"coder": ("huffman",)},
    "spiht": {"levels": (1,), "blocks": (True, 4, 32)},
    "gct-i": _TREES | {"depth": (1, 30), "symbol": ("error",)},
    "gct-w": _TREES | {"levels": (1,), "depth": (1,), "parent": (1,)},
    "gct-g": _TREES | {"bins": (9,), "symbol": ("sample",)},
}
_OWN_METHODS = ("fast", "balanced", "max")
_METHODS_FOR_INPUTS = {
    fast: ("fast",),
    linear: ("balanced",),
    screen: ("balanced", "max"),
    routes: ("balanced", "max"),
    wide: _OWN_METHODS,
}


class Case(NamedTuple):
    name: str
    frames: list[Frame]
    options: dict[str, Any]
    stack: Stack | None = None
    slab_bytes: int | None = None  # small, so that a small file has slabs that need earlier ones


def describe(frame: Frame) -> dict[str, Any]:
    """A frame's entry in the manifest."""
    samples = frame.samples.view(np.uint8) != 0 if frame.samples.dtype == bool else frame.samples
    little_endian = samples.astype(samples.dtype.newbyteorder("<")).tobytes()
    entry = {
        "shape": " ".join(map(str, samples.shape)),
        "type": samples.dtype.str,
        "mode": frame.mode,
        "samples": hashlib.sha256(little_endian).hexdigest(),
    }
    if frame.palette:
        entry["palette"] = hashlib.sha256(
            frame.palette.mode.encode() + frame.palette.colours
        ).hexdigest()
    if frame.metadata:
        entry["metadata"] = hashlib.sha256(ascii(frame.metadata).encode()).hexdigest()
    return entry


def _crop(
    name: str, left: int, top: int, width: int, height: int, mode: str | None = None
) -> Array:
    with Image.open(ROOT / "sample_images" / f"{name}.png") as image:
        return np.asarray(image.convert(mode or image.mode))[
            top : top + height, left : left + width
        ]


def _images() -> dict[str, Array]:
    """What every method gets."""
    return {
        "grey8": _crop("camera", 230, 140, 43, 37),
        "grey16": _crop("deep", 100, 100, 27, 22) * 16 + 5,
        "rgb8": _crop("astronaut", 190, 90, 27, 22),
        "rgba16": make_tile("photo", (11, 14, 4), np.uint16),
        "la8": make_tile("blocks", (21, 34, 2), np.uint8),
        "map": _crop("map", 60, 60, 64, 48, "RGB"),
        "bilevel": _crop("text", 100, 30, 90, 40) > 110,
        "spikes": make_tile("spikes", (37, 50, 1), np.uint8),
        "extremes16": make_tile("extremes", (16, 16, 3), np.uint16),
        "thin": _crop("camera", 250, 100, 2, 70),
    }


def _more_images() -> dict[str, Array]:
    """For the methods that choose their tools by content: something for each tool."""
    photo, drawing = _crop("astronaut", 150, 60, 72, 66), _crop("map", 0, 0, 160, 100, "RGB").copy()
    deep, random = _crop("deep", 0, 0, 72, 66), np.random.default_rng(0)
    y, x = np.indices(deep.shape)
    drawing[10:34, 10:34] = drawing[60:84, 100:124] = photo[:24, :24]
    luma = photo[:, :, 1:2] // 2 + 40
    return {
        "photo": photo,
        "lattice": (luma + (photo.astype(np.int16) - photo[:, :, 1:2]) // 6 * 3).astype(np.uint8),
        "grey-photo": _crop("camera", 200, 100, 72, 66),
        "deep": deep,
        "screen": drawing,
        # Enough pixels for the largest hash tables, which grow with the tile.
        "large-screen": np.pad(np.tile(drawing[:50, :60], (2, 3, 1)), ((0, 420), (0, 850), (0, 0))),
        "sprite": _crop("horse", 20, 10, 100, 80),
        "indices": _crop("map", 0, 0, 160, 100),
        "sparse8": photo[:40, :40] // 5 * 5,
        "sparse16": deep // 8 * 131,
        "recurring": (deep // 30 * 30 + random.integers(0, 30, (9, 9))[y // 8, x // 8]).astype(
            np.uint16
        ),
        "grey-as-rgba": _crop("camera", 230, 140, 24, 24, "RGBA"),
        "two-colours": np.where(
            _crop("text", 0, 0, 200, 60)[:, :, None] > 110, [9, 99, 999], 7
        ).astype(np.uint16),
        "constant": make_tile("constant", (9, 9, 3), np.uint8),
    }


def _method_cases() -> Iterator[Case]:
    images = _images()
    for method in BUILT_IN:
        is_ours = method in _OWN_METHODS
        for name, image in (images | _more_images() if is_ours else images).items():
            yield Case(name, [Frame(image)], {"method": method})
        for option, values in OPTIONS.get(method, {}).items():
            for value in values:
                frames = [Frame(images["grey8"]), Frame(images["grey16"][:12, :12])]
                yield Case(f"{option}-{value}".lower(), frames, {"method": method, option: value})


def _case_of(name: str, array: Array, axes: str | None, options: dict[str, Any]) -> Case:
    if axes is None:
        return Case(name, [Frame(array)], options)
    stack = Stack.of(axes, array.shape)
    return Case(name, [Frame(samples) for samples in frames_of_stack(array, stack)], options, stack)


def _tool_cases() -> Iterator[Case]:
    """Each stack also comes in slabs of two frames."""
    for module, methods in _METHODS_FOR_INPUTS.items():
        area = module.__name__.rpartition(".")[2]
        for (name, (array, axes)), method in product(module.inputs().items(), methods):
            yield (case := _case_of(f"{area}-{name}", array, axes, {"method": method}))
            if len(case.frames) > 2:
                frames = case.frames[:7]
                slab_bytes = 2 * frames[0].samples.nbytes
                yield Case(f"{case.name}-slabs", frames, case.options, None, slab_bytes)


def _stack_cases() -> Iterator[Case]:
    slices = np.stack([_crop("deep", 100 + n, 100, 12, 9) for n in range(6)])
    options = {"method": "med", "keyframes": 2, "tile": 8}
    yield _case_of("axes-tzyx", slices.reshape(2, 3, 9, 12), "tzyx", options)
    yield _case_of("axes-xyz", slices.T, "xyz", {"method": "med"})
    first = Image.fromarray(_crop("camera", 230, 140, 40, 24) // 16)
    first.putpalette(bytes(range(0, 240, 5)))
    images = [first, *map(first.convert, ("RGB", "RGB", "RGB", "RGBA", "RGB"))]
    images[2].paste(7, (0, 0, 9, 9))
    keywords = {"append_images": images[1:], "duration": [10, 20, 20, 30, 40, 50]}
    for method in _OWN_METHODS:
        frames = list(frames_to_save(first, keywords)[0])
        yield Case("animation", frames, {"method": method, "tile": (20, 24)})


def _container_cases() -> Iterator[Case]:
    options = {"method": "med", "coder": "huffman"}
    colour, grey = _crop("astronaut", 190, 90, 14, 10), _crop("deep", 100, 100, 24, 16)
    for number, mode in enumerate(MODES[1:], 1):
        assert mode
        image = Image.frombytes(mode, (7, 5), np.resize(colour, 7 * 5 * 4).tobytes())
        if mode in ("P", "PA"):
            image.putpalette(bytes(range(240)), "RGB" if mode == "P" else "RGBA")
        name = f"mode{number:02}-{mode.replace(';', '').lower()}"
        yield Case(name, list(frames_of(image)), options)
    for name in SAMPLE_TYPES:
        samples = grey > grey.mean() if name == "bool" else (grey // 32).astype(name)
        yield Case(f"type-{name}", [Frame(samples)], options)
    noise: Array = np.random.default_rng(0).random(size=(16, 24))
    for name, samples in {
        "big-endian": (grey.astype(int) - 2000).astype(">i2"),
        "raw": noise.astype(np.float32)[:3],
        "raw-bool": noise > 0.5,
        "two-layers": (grey + noise).astype(np.float32),
        "table": (grey // 64 / 7).astype(np.float32),
        "seven-channels": make_tile("photo", (10, 14, 7), np.uint8),
    }.items():
        yield Case(f"layout-{name}", [Frame(samples)], options)
    yield Case("tiles", [Frame(grey)], options | {"tile": (10, 9)})
    shared = {"icc_profile": bytes(300), "dpi": (IFDRational(601, 2), 72.5), "loop": 0}
    rest = {"title": iTXt("日本", "ja", "題"), "nested": {1: [None, True, False, -(2**70), "é"]}}
    frames = [Frame(colour, "RGB", None, shared | rest), Frame(grey, None, None, shared)]
    yield Case("metadata", [*frames, Frame(grey[:2], None, None, {"duration": 40})], options)
    yield Case("optional-chunk", [Frame(grey)], options)


def main() -> None:
    GOLDEN.mkdir(exist_ok=True)
    manifest = json.loads(MANIFEST.read_text()) if MANIFEST.exists() else {}
    for case in (*_method_cases(), *_tool_cases(), *_container_cases(), *_stack_cases()):
        settings = Settings.parse(**case.options)
        name = f"{settings.codec.name}.r{settings.codec.revision}.{case.name}.lpx"
        if name in manifest:
            continue
        with patch.object(planning, "_SLAB_BYTES", case.slab_bytes or planning._SLAB_BYTES):
            data = encode_file(case.frames, settings, stack=case.stack)
        if case.name == "optional-chunk":
            (parts,) = take_apart(data)
            parts.chunks.append((b"z", b"a reader must skip this"))
            data = put_together([parts])
        (GOLDEN / name).write_bytes(data)
        manifest[name] = [describe(frame) for frame in case.frames]
        print(f"{name}: {len(data)} bytes")
    lines = (f"{json.dumps(name)}: {json.dumps(entry)}" for name, entry in sorted(manifest.items()))
    MANIFEST.write_text("{\n" + ",\n".join(lines) + "\n}\n")


if __name__ == "__main__":
    main()
