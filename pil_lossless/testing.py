"""The conformance kit: what every codec, ours or yours, must get right.

    from pil_lossless.testing import CHECKS

    @pytest.mark.parametrize("check", CHECKS)
    def test_my_codec(check):
        check("my-codec", level=9)

Or, without a test runner, `check_codec("my-codec")`. A failed check raises AssertionError.
"""

import contextlib
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from itertools import product
from typing import Any

import numpy as np

from pil_lossless.aliases import Array, DType, Shape
from pil_lossless.arrays.coding import decode, encode
from pil_lossless.codecs.base import Codec
from pil_lossless.codecs.registry import STACK_OPTIONS, create_codec, option_names
from pil_lossless.container.format.frame import SAMPLE_TYPES

__all__ = ["CHECKS", "PATTERNS", "check_codec", "make_tile"]

PATTERNS = (
    *("zeros", "full", "constant", "noise", "extremes", "checkerboard", "ramp", "photo"),
    *("blocks", "bilevel", "spikes", "sparse", "grey"),
)
_TILE_TYPES: tuple[DType, ...] = (np.dtype(np.uint8), np.dtype(np.uint16))
_SIZES = ((1, 1), (1, 2), (2, 1), (2, 2), (1, 67), (67, 1), (3, 5), (17, 31), (33, 16), (5, 259))


def make_tile(pattern: str, shape: Shape, dtype: Any, seed: int = 0) -> Array:
    """A uint8 or uint16 tile with one of the PATTERNS."""
    random = np.random.default_rng(seed)
    top = int(np.iinfo(dtype).max)
    y, x, channel = np.indices(shape)
    noise = random.integers(0, top + 1, shape)
    waves = np.sin(x / 7 + channel / 3) + np.cos(y / 5) + (x > y)
    photo = (top * (0.4 + 0.15 * waves + random.normal(0, 0.004, shape))).astype(np.int64)
    makers: dict[str, Callable[[], Array]] = {
        "zeros": lambda: 0 * noise,
        "full": lambda: 0 * noise + top,
        "constant": lambda: noise[0 * y, 0 * x, channel],
        "noise": lambda: noise,
        "extremes": lambda: noise % 2 * top,
        "checkerboard": lambda: (x + y + channel) % 2 * top,
        "ramp": lambda: (3 * x + 5 * y + 40 * channel) * (top // 255) % (top + 1),
        "photo": lambda: photo,
        "blocks": lambda: noise[y // 8, x // 8, channel],
        "bilevel": lambda: photo > 0.45 * top,
        "spikes": lambda: np.where(random.random(shape) < 0.01, top, 1),
        "sparse": lambda: photo // (top // 15) * (top // 15),
        "grey": lambda: photo[y, x, 0 * channel],
    }
    return np.ascontiguousarray(makers[pattern](), dtype)


def _require(condition: Any, problem: str) -> None:
    if not condition:  # not `assert`, which `python -O` removes
        raise AssertionError(problem)


def _require_same(result: Any, expected: Array, case: str) -> None:
    _require(isinstance(result, np.ndarray), f"{case}: the result is no array")
    _require(result.shape == expected.shape, f"{case}: the shape came back as {result.shape}")
    _require(result.dtype == expected.dtype, f"{case}: the type came back as {result.dtype}")
    _require(result.tobytes() == expected.tobytes(), f"{case}: the samples changed")


def _round_trip(codec: Codec, pattern: str, shape: Shape, dtype: DType, seed: int = 0) -> None:
    """Calls the codec itself, because the container would hide failures by storing tiles raw."""
    tile = make_tile(pattern, shape, dtype, seed)
    tile.flags.writeable = False
    case = f"{codec!r} on make_tile({pattern!r}, {shape}, {dtype.name!r}, {seed})"
    payload = codec.encode(tile)
    _require(isinstance(payload, bytes), f"{case}: the payload is not bytes")
    _require_same(type(codec)().decode(payload, shape, dtype), tile, case)


def check_types_and_channels(method: str, **options: Any) -> None:
    codec = create_codec(method, options)
    for pattern, dtype, channels in product(PATTERNS, _TILE_TYPES, range(1, 5)):
        _round_trip(codec, pattern, (19, 37, channels), dtype)


def check_sizes(method: str, **options: Any) -> None:
    codec = create_codec(method, options)
    patterns = ("photo", "noise", "blocks", "bilevel")
    for size, pattern, dtype, channels in product(_SIZES, patterns, _TILE_TYPES, (1, 3)):
        _round_trip(codec, pattern, (*size, channels), dtype)


def check_random_tiles(method: str, **options: Any) -> None:
    codec = create_codec(method, options)
    random = np.random.default_rng(1)
    for seed in range(48):
        height, width, channels = (int(random.integers(1, end)) for end in (90, 150, 5))
        pattern, dtype = PATTERNS[seed % len(PATTERNS)], _TILE_TYPES[seed % 2]
        _round_trip(codec, pattern, (height, width, channels), dtype, seed)


def _arrays_of_every_type() -> Iterator[Array]:
    random = np.random.default_rng(2)
    for name, channels in product(SAMPLE_TYPES, (1, 6)):
        photo = make_tile("photo", (21, 34, channels), np.uint8) // 2
        yield photo > 60 if name == "bool" else photo.astype(name)
        if name != "bool":
            bits = random.bytes(photo.size * np.dtype(name).itemsize)
            yield np.frombuffer(bits, name).reshape(photo.shape)


def check_arrays(method: str, **options: Any) -> None:
    for array in _arrays_of_every_type():
        case = f"{method} on {array.dtype} {array.shape}"
        _require_same(decode(encode(array, method, **options)), array, case)


def check_threads(method: str, **options: Any) -> None:
    """The bytes depend on neither the thread count nor what other threads are doing."""
    image = make_tile("photo", (70, 90, 3), np.uint8)
    with ThreadPoolExecutor(3) as pool:
        files = set(pool.map(lambda n: encode(image, method, n, 32, **options), (1, 2, 4)))
    _require(len(files) == 1, f"{method}: the bytes differ between runs")
    _require_same(decode(files.pop(), threads=3), image, f"{method} in tiles")


def _damaged(payload: bytes, random: np.random.Generator) -> bytes:
    damaged = bytearray(payload[: random.integers(len(payload) // 2, 2 * len(payload) + 1)])
    for position in random.integers(0, len(damaged), 2) if damaged else ():
        damaged[position] = random.integers(256)
    return bytes(damaged)


def check_damaged_payloads(method: str, **options: Any) -> None:
    """A decoder may raise or return wrong samples here, but it must neither crash nor hang."""
    codec = create_codec(method, options)
    random = np.random.default_rng(3)
    for pattern, dtype, channels in product(("photo", "blocks", "bilevel"), _TILE_TYPES, (1, 3)):
        shape = (18, 23, channels)
        payload = codec.encode(make_tile(pattern, shape, dtype))
        for _ in range(6):
            with contextlib.suppress(Exception):
                codec.decode(_damaged(payload, random), shape, dtype)
        _round_trip(codec, pattern, shape, dtype)


def _make_slices(pattern: str, count: int, shape: Shape, dtype: DType, motion: int) -> Array:
    """A picture that moves by `motion` rows from slice to slice, and changes in a corner."""
    height, width, channels = shape
    tall = make_tile(pattern, (height + count * motion, width, channels), dtype)
    slices = np.stack([tall[n * motion :][:height] for n in range(count)])
    slices[1::2, :3, :3] = make_tile("noise", shape, dtype, count)[:3, :3]
    slices.flags.writeable = False
    return slices


def check_slices(method: str, **options: Any) -> None:
    """Also with earlier slices that have nothing to do with the others, and with damage."""
    codec, random = create_codec(method, options), np.random.default_rng(4)
    stack = _make_slices("photo", 6, (13, 21, 2), np.dtype(np.uint16), 1).astype(np.int16)
    if set(STACK_OPTIONS).isdisjoint(option_names(type(codec))):
        data = encode(stack, method, axes="zyxc", keyframes=4, **options)
        _require_same(decode(data), stack, f"{method} on a stack")
    for seed in range(52 if codec.earlier_slices else 0):
        pattern, dtype = PATTERNS[seed % len(PATTERNS)], _TILE_TYPES[seed % 2]
        height, width, channels, depth, motion = (
            int(random.integers(1, n)) for n in (40, 70, 5, 5, 4)
        )
        shape, count = (height, width, channels), int(random.integers(codec.earlier_slices + 1))
        run = _make_slices(pattern, count + depth, shape, dtype, motion - 1)
        earlier, slices = run[:count], run[count:]
        if seed % 5 == 0:
            earlier = _make_slices("noise", count + 1, shape, dtype, 1)[:count]
        case = f"{codec!r} on {slices.shape} slices of {pattern!r}, seed {seed}"
        payload, rest = codec.encode_slices(slices, earlier), ((depth, *shape), dtype, earlier)
        _require(isinstance(payload, bytes), f"{case}: the payload is not bytes")
        _require_same(type(codec)().decode_slices(codec.revision, payload, *rest), slices, case)
        with contextlib.suppress(Exception):
            codec.decode_slices(codec.revision, _damaged(payload, random), *rest)


def check_previews(method: str, **options: Any) -> None:
    codec = create_codec(method, options)
    sizes = ((1, 1), (1, 9), (37, 50), (130, 67))
    for (height, width), dtype, level in product(sizes, _TILE_TYPES, (1, 2, 6)):
        shape = (height, width, 3)
        tile = make_tile("constant", shape, dtype)
        expected = tile[:: 1 << level, :: 1 << level]
        case = f"{method} preview of {shape} at level {level}"
        _require_same(codec.decode_preview(codec.encode(tile), shape, dtype, level), expected, case)
        payload = codec.encode(make_tile("photo", shape, dtype))
        preview = codec.decode_preview(payload, shape, dtype, level)
        _require((preview.shape, preview.dtype) == (expected.shape, dtype), f"{case}: wrong shape")


CHECKS: tuple[Callable[..., None], ...] = (
    check_types_and_channels,
    check_sizes,
    check_random_tiles,
    check_arrays,
    check_threads,
    check_damaged_payloads,
    check_previews,
    check_slices,
)


def check_codec(method: str, **options: Any) -> None:
    """Runs every check on a registered method."""
    for check in CHECKS:
        check(method, **options)
