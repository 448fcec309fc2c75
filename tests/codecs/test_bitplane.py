import math
from collections import defaultdict

import imagecodecs
import numpy as np
import pytest

from pil_lossless import LpxError
from pil_lossless.analysis import entropy
from pil_lossless.codecs.bitplane import Bitplane, from_sign_and_magnitude, to_sign_and_magnitude
from pil_lossless.codecs.bitplane.header import choose_adaptations
from pil_lossless.codecs.planar import Plane
from pil_lossless.predict import adpcm
from pil_lossless.testing import check_codec, check_damaged_payloads, check_sizes, make_tile

pytestmark = pytest.mark.xdist_group("bitplane")

# The thesis's figures 6 and 9, with the coded bit third in the third row. Capitals lie on the
# upper plane, and contexts grow in alphabetical order.
FIGURES = {
    "2d-5": (".....", ".cbde", ".a...", "....."),
    "2d-10": (".ifj.", "hcbdg", "ea...", "....."),
    "3d-5": (".....", "..b..", ".aCE.", "..D.."),
    "3d-10": (".....", ".fbg.", "jaCE.", ".IDH."),
    "final": ("..f..", ".cbdg", "eaHI.", "..J.."),
}
# Figure 7. It draws steps 0, 5 and 10; the others follow from its rule.
MOVED = {
    "upper-0": FIGURES["2d-10"],
    "upper-1": (".if..", "hcbdg", "eaJ..", "....."),
    "upper-3": FIGURES["final"],
    "upper-5": (".....", ".cbd.", "eaFG.", ".JHI."),
    "upper-8": (".....", "..b..", ".aCDH", "JGEF.", "..I.."),
    "upper-10": (".....", ".....", "..ABF", "HECDI", "..GJ."),
}
TECHNIQUES = ("growing", "fading", "convergence", "drop_ones")


def radiograph(height, width, noise=20):
    """A 12-bit body on a flat ground, whose noise grows with its brightness."""
    y, x = np.indices((height, width))
    body = np.sqrt(np.maximum(1 - (2.3 * y / height - 1.1) ** 2 - (2.3 * x / width - 1.2) ** 2, 0))
    grain = np.random.default_rng(0).normal(0, noise, body.shape) * body**3
    return (3000 * body + grain).astype(np.int32)


def as_plane(values):
    return Plane(values.copy(), int(values.max()), 0, {})


def size(values, **options):
    return len(Bitplane(**options).encode_plane(as_plane(values)))


def plane_bits(bits, seen, upper, figure, threshold, increment, fading):
    """The thesis's estimate of one bit plane's cost, with every template's counts kept apart."""
    letters = sorted(
        (letter.lower(), letter.isupper(), row, column)
        for row, line in enumerate(figure)
        for column, letter in enumerate(line)
        if letter != "."
    )
    planes = [np.pad(plane, 2).tolist() for plane in (seen, upper)]
    counts, cost = defaultdict(lambda: [1, 1]), 0.0
    for (y, x), bit in np.ndenumerate(bits):
        context = tuple(planes[above][y + row][x + column] for _, above, row, column in letters)
        grown = [counts[context[:length]] for length in range(len(context) + 1)]
        used = next((pair for pair in reversed(grown) if sum(pair) > threshold), grown[0])
        cost -= math.log2(used[bit] / sum(used))
        for pair in grown:
            pair[bit] += increment
            if fading and sum(pair) >= 1000:
                pair[:] = (math.ceil(count / 2) for count in pair)
    return cost


def paces_of(planes, codec):
    """Table 2 and section 6.3: each bit plane's threshold and increment, the signs' first."""
    thresholds = [100]
    for bits in planes[1:]:
        last = thresholds[-1] if len(thresholds) > 1 else 10
        own = 100 if entropy(bits) > 0.65 else 50 if entropy(bits) > 0.002 else 10
        thresholds.append(300 if last >= 100 else max(own, last))
    return [
        (
            t * codec.growing,
            3 if codec.convergence == "all" or (codec.convergence and t < 100) else 1,
        )
        for t in thresholds
    ]


def estimated_size(values, codec):
    codes, sign_place = to_sign_and_magnitude(adpcm.errors(values, int(values.max())))
    places = range(sign_place, -1, -1)
    adaptations = paces_of([codes >> place & 1 for place in places], codec)
    upper, cost = 0 * codes, 0.0
    for place, adaptation in zip(places, adaptations, strict=True):
        seen = bits = codes >> place & 1
        if codec.drop_ones and place < sign_place:
            seen = np.minimum(codes % 2**sign_place >> place, 1)
        cost += plane_bits(
            bits, seen, upper, (FIGURES | MOVED)[codec.template], *adaptation, codec.fading
        )
        upper = seen
    return 3 + len(adaptations) + cost / 8


@pytest.mark.parametrize(
    "options",
    [{"template": name} for name in FIGURES | MOVED]
    + [{technique: False} for technique in TECHNIQUES]
    + [{"convergence": "all"}],
    ids=str,
)
def test_the_size_is_that_of_a_plain_model_and_the_plane_comes_back(options):
    values = radiograph(44, 48) >> 5
    stream = Bitplane(**options).encode_plane(as_plane(values))
    assert len(stream) == pytest.approx(estimated_size(values, Bitplane(**options)), abs=1.5)
    decoded = Plane(0 * values, int(values.max()), 0, {})
    Bitplane().decode_plane(stream, decoded)
    assert np.array_equal(decoded.values, values)


@pytest.mark.parametrize("technique", ["convergence", "drop_ones"])
def test_a_technique_saves_bytes(technique):
    values = radiograph(200, 200)
    assert size(values) < size(values, **{technique: False})


def test_growing_saves_bytes_on_a_small_noisy_image():
    values = np.random.default_rng(0).binomial(255, 0.5, (100, 100)).astype(np.int32)
    assert size(values) < size(values, growing=False)


def test_fading_saves_bytes_when_the_image_changes():
    spread = np.repeat([2, 60, 6, 200], 64)[:, None]
    values = np.random.default_rng(0).integers(0, spread, (256, 256), np.int32)
    assert size(values, template="2d-5") < size(values, template="2d-5", fading=False)


def test_larger_templates_save_bytes():
    values = radiograph(400, 400)
    sizes = {name: size(values, template=name) for name in FIGURES}
    assert len(set(sizes.values())) == len(FIGURES)
    assert sizes["final"] < sizes["2d-10"] < sizes["2d-5"]
    assert sizes["3d-10"] < sizes["3d-5"]


def test_a_12_bit_radiograph_is_smaller_than_in_jpeg_ls():
    values = radiograph(400, 400, noise=80)
    assert size(values) < len(imagecodecs.jpegls_encode(values.astype(np.uint16)))


def test_sign_and_magnitude_are_those_of_table_1():
    errors = np.array([2, 1, 0, -1, -2], np.int32)
    codes, sign_place = to_sign_and_magnitude(errors)
    assert (codes.tolist(), sign_place) == ([0b010, 0b001, 0b000, 0b100, 0b101], 2)
    assert np.array_equal(from_sign_and_magnitude(codes, sign_place), errors)


def test_paces_are_those_of_table_2():
    # The entropy passes 0.002 on plane 5 and 0.65 on plane 2, and no plane goes back a class.
    ones = [100, 5000, 1700, 1600, 0, 2, 1, 1]
    codes = sum((np.arange(10_000) < count) << place for place, count in enumerate(ones))
    thresholds, increments = zip(
        *choose_adaptations(codes, 8, growing=True, convergence=True), strict=True
    )
    assert thresholds == (100, 10, 10, 50, 50, 50, 100, 300, 300)
    assert increments == (1, 3, 3, 3, 3, 3, 1, 1, 1)


def test_the_basic_coder_conforms():
    check_codec("adpcm-bitplane", template="3d-5", **dict.fromkeys(TECHNIQUES, False))


def test_a_template_wholly_on_the_upper_plane_conforms():
    for check in check_sizes, check_damaged_payloads:
        check("bitplane", template="upper-10", convergence="all")


def test_bad_options_are_refused():
    with pytest.raises(ValueError, match="2d-5, 2d-10, 3d-5, 3d-10, final"):
        Bitplane(template="4d")
    for technique in TECHNIQUES:
        with pytest.raises(ValueError, match=f"{technique} must be True or False"):
            Bitplane(**{technique: "no"})


@pytest.mark.parametrize(
    ("header", "problem"),
    [
        ((32, 10, 1, 0), "layout"),
        ((9, 10, 0), "number of bit planes"),
        ((9, 10, 10), "number of bit planes"),
        ((9, 6, 1, 30 << 2), "fade before"),
    ],
)
def test_bad_headers_are_refused(header, problem):
    with pytest.raises(LpxError, match=problem):
        Bitplane().decode_plane(bytes(header), Plane(np.zeros((4, 4), np.int32), 255, 0, {}))


def test_a_payload_too_short_for_its_tile_is_refused():
    payload = Bitplane().encode(make_tile("photo", (20, 20, 1), np.uint8))
    with pytest.raises(LpxError, match="ends early"):
        Bitplane().decode(payload, (500, 500, 1), np.dtype(np.uint8))
