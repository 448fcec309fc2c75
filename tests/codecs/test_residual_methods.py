"""The seven methods over the residual coder, against plain versions of the papers' formulas."""

from collections import Counter
from fractions import Fraction
from math import floor
from types import SimpleNamespace

import numpy as np
import pytest

from pil_lossless import encode
from pil_lossless.analysis import entropy, residuals
from pil_lossless.codecs.med_dwa import Hybrid, Med
from pil_lossless.codecs.registry import create_codec
from pil_lossless.testing import (
    PATTERNS,
    check_damaged_payloads,
    check_sizes,
    check_types_and_channels,
    make_tile,
)
from tests.support.images import sample
from tests.support.plain_reader import Bytes, arithmetic_list, huffman_list, neighbours, unfold
from tests.support.plain_trees import plane_stream
from tests.support.processes import run_python

pytestmark = pytest.mark.xdist_group("composite")
CAMERA = sample("camera")
CROP = CAMERA[150:190, 230:280]
OFFSETS = {"w": (0, -1), "ww": (0, -2), "n": (-1, 0), "nn": (-2, 0)}
OFFSETS |= {"nw": (-1, -1), "ne": (-1, 1), "nee": (-1, 2), "x": (0, 0)}
SWITCHED = ("j1", "j2", "j5", "j6", "j7", "plane3", "pr2", "pr3")


def interior(image):
    for y in range(2, image.shape[0]):
        for x in range(2, image.shape[1] - 2):
            yield SimpleNamespace(**{k: int(image[y + j, x + i]) for k, (j, i) in OFFSETS.items()})


def interior_errors(image, name, **options):
    return residuals(image, name, **options)[2:, 2:-2].ravel().tolist()


def nearest(value):
    return floor(value + Fraction(1, 2))


def med(p):
    if p.nw >= max(p.w, p.n):
        return min(p.w, p.n)
    return max(p.w, p.n) if p.nw <= min(p.w, p.n) else p.w + p.n - p.nw


def least_diff(p):
    dx, dy = abs(p.w - p.ww), abs(p.n - p.nn)
    return p.w if dx < dy else p.n if dy < dx else nearest(Fraction(p.w + p.n, 2))


def dwa(p):
    dx, dy = abs(p.w - p.ww), abs(p.n - p.nn)
    return nearest(Fraction(p.w * dy + p.n * dx, dx + dy) if dx + dy else Fraction(p.w + p.n, 2))


def level(p):
    return abs(p.nw - p.n) + abs(p.nw - p.w)


FORMULAS = {
    "med": med,
    "least-diff": least_diff,
    "dwa": dwa,
    "none": lambda p: 0,
    "j1": lambda p: p.n,
    "j2": lambda p: p.w,
    "j3": lambda p: p.nw,
    "j4": lambda p: p.n + p.w - p.nw,
    "j5": lambda p: p.n + (p.w - p.nw) / 2,
    "j6": lambda p: p.w + (p.n - p.nw) / 2,
    "j7": lambda p: (p.n + p.w) / 2,
    "slope": lambda p: 2 * p.w - p.ww,
    "plane2": lambda p: p.w + (p.ne - p.nw) / 2,
    "plane3": lambda p: Fraction(2, 3) * (p.w + p.n) - Fraction(p.nw, 3),
    "diagonal": lambda p: p.nw,
    "north-east": lambda p: p.ne,
    "pr1": lambda p: (2 * p.w + p.nw) / 3,
    "pr2": lambda p: (2 * p.w + p.n) / 3,
    "pr3": lambda p: max(p.w, p.n),
    "pr4": lambda p: (p.w + p.n + p.nw) / 3,
    "pr5": lambda p: (3 * p.w + p.n + p.nw) / 5,
    "pr6": lambda p: max(p.w, p.n, p.nw),
    "pr7": lambda p: (p.w + p.n + p.nw + p.ne) / 4,
    "pr8": lambda p: (p.w + p.n + p.nw + p.ne + p.nee) / 5,
}


@pytest.mark.parametrize("name", FORMULAS)
@pytest.mark.parametrize("image", [CROP, sample("deep")[:20, :30] * 16], ids=["8 bits", "16 bits"])
def test_formula(name, image):
    assert interior_errors(image, name) == [p.x - floor(FORMULAS[name](p)) for p in interior(image)]


@pytest.mark.parametrize("threshold", [0, 9, 511])
def test_hybrid_switches_at_its_threshold(threshold):
    expected = [p.x - (dwa if level(p) < threshold else med)(p) for p in interior(CROP)]
    assert interior_errors(CROP, "hybrid", threshold=threshold) == expected


def test_hybrid_finds_the_threshold_of_least_entropy():
    tried = [entropy(residuals(CROP, "hybrid", threshold=t)) for t in range(512)]
    assert entropy(residuals(CROP, "hybrid")) == pytest.approx(min(tried), abs=1e-3)


def every_pixel(image):
    """With the borders of formats/planes.md."""
    rows = (image.astype(int) - image.min()).tolist()
    for y, x in np.ndindex(image.shape):
        w, n, nw, ne, ww, nn = neighbours(rows, y, x)
        yield SimpleNamespace(x=rows[y][x], w=w, n=n, nw=nw, ne=ne, ww=ww, nn=nn)


def dead_pixels():
    """Black dots on a nearly saturated ground reach edge level 511, which 8 bits cannot."""
    image = np.random.default_rng(0).integers(65_416, 65_536, (40, 40)).astype(np.uint16)
    image[::5, ::5] = 0
    return image


@pytest.mark.parametrize(("method", "options"), [("composite", {}), ("hybrid", {"threshold": 511})])
def test_med_predicts_at_the_level_beyond_those_of_8_bits(method, options):
    found = residuals(dead_pixels(), method, **options).ravel()
    pairs = [
        (e, p.x - med(p))
        for e, p in zip(found, every_pixel(dead_pixels()), strict=True)
        if level(p) >> 8 == 511
    ]
    assert len(pairs) > 50
    assert all(a == b for a, b in pairs)


def test_the_sharpest_edges_stay_inside_the_tables():
    program = """from pil_lossless import decode, encode
from tests.codecs.test_residual_methods import dead_pixels
for method, options in [
    ("hybrid", {}), ("hybrid", {"coder": "huffman"}), ("hybrid", {"threshold": "crossing"}),
    ("composite", {}), ("composite", {"weights": "progressive"}),
]:
    assert (decode(encode(dead_pixels(), method, **options)) == dead_pixels()).all()"""
    assert run_python("-c", program, NUMBA_BOUNDSCHECK="1").returncode == 0


def lead_of_dwa(p):
    return int(np.sign(abs(p.x - med(p)) - abs(p.x - dwa(p))))


def test_the_thesis_puts_the_threshold_at_the_first_crossing():
    image = CAMERA[:120, 150:300]
    leads = Counter()
    for p in every_pixel(image):
        leads[level(p)] += lead_of_dwa(p)
    crossing = min(at for at, lead in leads.items() if lead < 0)
    found = residuals(image, "hybrid", threshold="crossing")
    assert crossing > 1
    for threshold in crossing - 1, crossing, crossing + 1:
        is_same = np.array_equal(found, residuals(image, "hybrid", threshold=threshold))
        assert is_same == (threshold == crossing)


@pytest.mark.parametrize("coder", ["context", "arithmetic", "huffman"])
def test_hybrid_costs_at_most_its_thresholds_more_than_med(coder):
    colour = sample("astronaut")
    tiles = [make_tile(pattern, (40, 50, 2), np.uint16) for pattern in PATTERNS]
    tiles += [colour[y : y + 200, 100:300].copy() for y in range(0, 300, 60)]
    tiles += [np.atleast_3d(sample(name)) for name in ("camera", "text", "deep", "map")]
    for tile in tiles:
        assert len(Hybrid(coder).encode(tile)) <= len(Med(coder).encode(tile)) + tile.shape[2]


def test_hybrid_gains_under_the_context_coder_where_dwa_is_better():
    noise = np.random.default_rng(0).normal(128, 9, (300, 200, 1)).astype(np.uint8)
    sizes = [len(Hybrid(threshold=t).encode(noise)) for t in (0, 8, 16, 32, 64)]
    assert len(Hybrid().encode(noise)) < min(1.002 * min(sizes), 0.997 * sizes[0])


@pytest.mark.parametrize("diagonals", [False, True])
def test_composite_weights_are_the_share_of_wins(diagonals):
    image = CAMERA[100:260, 180:340]

    def group(p):
        return level(p), diagonals and (p.n - p.nw) * (p.w - p.nw) < 0

    wins = Counter(
        (group(p), np.sign(abs(p.x - med(p)) - abs(p.x - dwa(p)))) for p in interior(image)
    )

    def error(p):
        share = Fraction(wins[group(p), 1] + 1, wins[group(p), 1] + wins[group(p), -1] + 2)
        return p.x - nearest(share * dwa(p) + (1 - share) * med(p))

    # The codec also counts the border, rounds its weights and pools the rare levels.
    found = interior_errors(image, "composite", diagonals=diagonals)
    pairs = [(e, error(p)) for e, p in zip(found, interior(image), strict=True) if level(p) < 20]
    assert np.mean([a == b for a, b in pairs]) > 0.96


@pytest.mark.parametrize("diagonals", [False, True])
@pytest.mark.parametrize(("image", "shift"), [(CROP, 0), (dead_pixels(), 8)], ids=["8", "16 bits"])
def test_progressive_weights_are_the_share_of_past_wins(image, shift, diagonals):
    wins, expected = Counter(), []
    for p in every_pixel(image):
        group = (level(p) >> shift) + 511 * (diagonals and (p.n - p.nw) * (p.w - p.nw) < 0)
        share = Fraction(wins[group, 1] + 1, wins[group, 1] + wins[group, -1] + 2)
        weight = Fraction(nearest(128 * share), 128)
        expected.append(p.x - nearest(weight * dwa(p) + (1 - weight) * med(p)))
        wins[group, lead_of_dwa(p)] += 1
    found = residuals(image, "composite", weights="progressive", diagonals=diagonals)
    assert found.ravel().tolist() == expected


@pytest.mark.parametrize(("partition", "height"), [("lines", 1), ("blocks", 8)])
def test_switched_takes_the_least_entropy_in_each_part(partition, height):
    candidates = [residuals(CROP, name) for name in SWITCHED]
    found = residuals(CROP, "switched", partition=partition, size=8)
    for y in range(0, CROP.shape[0], height):
        for x in range(0, CROP.shape[1], 8):
            part = np.s_[y : y + height, x : x + 8]
            assert any(np.array_equal(found[part], errors[part]) for errors in candidates)
            assert entropy(found[part]) == pytest.approx(min(entropy(e[part]) for e in candidates))


@pytest.mark.parametrize(("partition", "height"), [("lines", 1), ("blocks", 8)])
def test_isolated_parts_are_predicted_as_planes_of_their_own(partition, height):
    found = residuals(CROP, "switched", partition=partition, size=8, isolated=True)
    values = CROP - CROP.min()
    for y in range(0, CROP.shape[0], height):
        for x in range(0, CROP.shape[1], 8):
            part = np.s_[y : y + height, x : x + 8]
            pixels = list(every_pixel(values[part]))
            candidates = [[p.x - floor(FORMULAS[name](p)) for p in pixels] for name in SWITCHED]
            for errors in candidates:
                errors[0] = values[y, x]
            assert found[part].ravel().tolist() in candidates
            assert entropy(found[part]) == pytest.approx(min(map(entropy, candidates)))


def test_switched_picks_a_good_size():
    def size(**options):
        return len(encode(CAMERA, "switched", coder="arithmetic", **options))

    assert size() <= 1.003 * min(size(size=2**n) for n in range(1, 9)) < size(size=2)


def test_the_coders_rank_as_they_should():
    noise = np.random.default_rng(0).laplace(128, 6, (300, 300)).clip(0, 255).astype(np.uint8)
    bound = entropy(noise) * noise.size / 8
    arithmetic, huffman = (
        len(encode(noise, "dpcm", predictor="none", coder=c)) for c in ("arithmetic", "huffman")
    )
    assert bound < arithmetic < 1.01 * bound
    assert bound < huffman < 1.02 * bound
    sizes = [len(encode(CAMERA, "med", coder=c)) for c in ("context", "arithmetic", "huffman")]
    assert sizes == sorted(sizes)


@pytest.mark.parametrize(
    ("method", "skip_parameters"),
    [
        *[(method, lambda stream: None) for method in ("med", "least-diff", "dwa")],
        *[(method, Bytes.varint) for method in ("hybrid", "dpcm")],
        ("composite", lambda stream: (stream.varint(), stream.sized())),
        ("switched", lambda stream: (stream.varint(), stream.varint(), stream.sized())),
    ],
)
@pytest.mark.parametrize(
    ("number", "coder", "read_list"),
    [(1, "arithmetic", arithmetic_list), (2, "huffman", huffman_list)],
)
def test_the_named_coder_holds_the_errors(method, skip_parameters, number, coder, read_list):
    options = {"threshold": 9} if method == "hybrid" else {}
    codec = create_codec(method, {"coder": coder, **options})
    stream, _, top = plane_stream(codec, CROP[:, :, None].copy())
    assert stream.varint() == number
    skip_parameters(stream)
    found = np.array([unfold(folded) for folded in read_list(stream, CROP.size)])
    expected = residuals(CROP, "j7" if method == "dpcm" else method, **options).ravel()
    assert not ((found - expected) % (top + 1)).any()


def test_flat_areas_are_nearly_free():
    flat = np.zeros((512, 512), np.uint8)
    flat[0, 0] = 255
    assert len(encode(flat, "composite")) < 150


@pytest.mark.parametrize(
    ("method", "options"),
    [
        ("composite", {"coder": "huffman", "diagonals": True}),
        ("composite", {"coder": "arithmetic", "weights": "progressive", "diagonals": True}),
        ("hybrid", {"threshold": 7}),
        ("dpcm", {"predictor": "slope"}),
        ("dpcm", {"predictor": "j4", "coder": "huffman"}),
        ("switched", {"partition": "lines", "size": 2, "coder": "arithmetic"}),
        ("switched", {"isolated": True, "size": 4}),
        ("hybrid", {"threshold": "crossing", "coder": "huffman"}),
    ],
)
def test_options_conform(method, options):
    for check in (check_types_and_channels, check_sizes, check_damaged_payloads):
        check(method, **options)


@pytest.mark.parametrize(
    ("method", "options", "message"),
    [
        ("hybrid", {"threshold": 512}, "from 0 to 511"),
        ("hybrid", {"threshold": "best"}, "crossing"),
        ("switched", {"isolated": "yes"}, "True or False"),
        ("composite", {"weights": "x"}, "stored, progressive"),
        ("composite", {"diagonals": "yes"}, "True or False"),
        ("dpcm", {"predictor": "j8"}, "none, j1, .*pr8"),
        ("switched", {"size": 3}, "power of two from 2 to 256"),
        ("switched", {"partition": "x"}, "lines, blocks"),
    ],
)
def test_bad_options_give_the_range(method, options, message):
    with pytest.raises(ValueError, match=message):
        encode(CROP, method, **options)
