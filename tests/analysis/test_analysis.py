from collections import Counter
from itertools import product

import numpy as np
import pytest

from pil_lossless import analysis
from pil_lossless.analysis.errors import luma
from tests.support.images import photo, sample

pytestmark = pytest.mark.xdist_group("composite")
CROP = sample("camera")[100:200, 200:300]


def test_entropy_of_worked_examples():
    assert analysis.entropy([5, 5, 5]) == 0
    assert analysis.entropy(np.array([[-1, 0], [0, 9]])) == 1.5


def test_every_predictor_is_exact_on_a_flat_image():
    for name in set(analysis.PREDICTORS) - {"none"}:
        assert not analysis.residuals(np.full((9, 9), -7, np.int16), name)[2:, 2:].any()


@pytest.mark.parametrize(
    ("dtype", "low"),
    [
        ("u4", 2**31 - 100),
        ("u4", 3 << 30),
        ("i8", -(2**62)),
        ("u8", 2**63 - 9),
        ("u8", 2**64 - 256),
    ],
)
def test_values_beyond_int32(dtype, low):
    raised = CROP.astype(dtype) + np.array(low, dtype)
    assert analysis.entropies(raised) == analysis.entropies(CROP)
    assert analysis.residuals(raised, "none").tolist() == raised.tolist()
    colours = [(255, 0, 0), (0, 255, 0), (0, 0, 255), (10, 20, 30)]
    pixels = np.array([colours], dtype) + np.array(low, dtype)
    assert luma(pixels).tolist() == [[low + 76, low + 150, low + 29, low + 18]]


def test_proximity_map_of_vertical_stripes():
    stripes = np.tile([0, 10], (8, 6))
    assert analysis.proximity_map(stripes, 2).tolist() == [[0, 10, 0, 10, 0]] * 5


def test_hit_counts_of_vertical_stripes():
    stripes = np.tile([0, 10], (8, 6))
    # The first pixel is predicted as 0, the first row from W, and the first column from N.
    assert analysis.hit_counts(stripes, ["j1", "j2", "none"]) == {"j1": 85, "j2": 8, "none": 48}


def test_axis_hits_are_those_of_a_plain_count():
    image, hits = CROP[:30, :40].astype(int) // 4, Counter()
    for y, x in product(range(2, 30), range(2, 40)):
        west, north = image[y, x - 1], image[y - 1, x]
        axes = sorted([(abs(west - image[y, x - 2]), west), (abs(north - image[y - 2, x]), north)])
        if axes[0][0] != axes[1][0]:
            hits[[value for _, value in (*axes, (0, image[y, x]))].index(image[y, x])] += 1
    assert analysis.axis_hits(image) == (hits[0], hits[1], 28 * 38)
    assert hits[0] > hits[1] > 0


def test_profiles():
    image = np.arange(-50, 750).reshape(20, 40)
    left, top, rows, columns = analysis.profiles(image)
    assert (left, top, rows.shape, columns.shape) == (11, 1, (3, 17), (3, 17))
    assert (rows[2, :2].tolist(), columns[2, :2].tolist()) == ([81, 82], [3, 43])
    assert analysis.profiles(image, (38, 19)).rows.tolist() == [[748, 749]]
    with pytest.raises(ValueError, match="outside the image of 40 x 20"):
        analysis.profiles(image, (40, 0))


def test_edge_levels_of_a_worked_example():
    image = np.array([[0, 0, 0, 0], [0, 8, 8, 6]])
    # The second row's levels are 0, 8 and 8. MED gives 0, 8 and 8 there, and DWA 0, 0 and 4.
    assert [a.tolist() for a in analysis.wins_by_level(image)] == [[8], [1], [0]]
    image[1, 3] = 5
    assert [a.tolist() for a in analysis.wins_by_level(image)] == [[8], [1], [1]]
    assert [a.tolist() for a in analysis.cumulative_edge_levels(image)] == [[8], [1]]
    levels, shares = analysis.cumulative_edge_levels(image, ties=True)
    assert (levels.tolist(), shares.tolist()) == ([0, 8], [1 / 3, 1])


def test_residuals_fit_hybrid_for_the_coder_that_is_named():
    by_entropy = analysis.residuals(CROP, "hybrid")
    assert np.array_equal(by_entropy, analysis.residuals(CROP, "hybrid", coder="huffman"))
    assert analysis.entropy(by_entropy) < analysis.entropy(
        analysis.residuals(CROP, "hybrid", coder="context")
    )


def test_the_shares_add_up_to_the_winners():
    winners = analysis.winners(CROP)
    _, shares, decided = analysis.dwa_share(CROP)
    assert decided.sum() == np.count_nonzero(winners)
    assert round((shares * decided).sum()) == np.count_nonzero(winners == 1)


@pytest.mark.parametrize(
    "image", [CROP, np.zeros((1, 1), bool), photo(channels=None, dtype=np.uint16)]
)
def test_the_figure_has_every_panel(image):
    figure = analysis.plot_analysis(image, r"$\not math$")
    figure.draw_without_rendering()
    titles = " ".join(axes.get_title() for axes in figure.axes)
    assert all(
        word in titles
        for word in (
            "Proximity",
            "MED wins",
            "Error size",
            "share",
            "Entropy",
            "Hits",
            "up to",
            "Profiles",
            "Exact",
        )
    )


@pytest.mark.parametrize(
    ("array", "predictor", "error", "message"),
    [
        (CROP, "magic", ValueError, "choose from med"),
        (photo(), "med", ValueError, "grey image"),
        (CROP / 2, "med", TypeError, "integers"),
        (np.array([[0, 2**16]]), "med", ValueError, "16 bits"),
    ],
)
def test_bad_input(array, predictor, error, message):
    with pytest.raises(error, match=message):
        analysis.residuals(array, predictor)
