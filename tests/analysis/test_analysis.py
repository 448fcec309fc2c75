import numpy as np
import pytest

from pil_lossless import analysis
from tests.support.images import photo, sample

pytestmark = pytest.mark.xdist_group("composite")
CROP = sample("camera")[100:200, 200:300]


def test_entropy_of_worked_examples():
    assert analysis.entropy([5, 5, 5]) == 0
    assert analysis.entropy(np.array([[-1, 0], [0, 9]])) == 1.5


def test_every_predictor_is_exact_on_a_flat_image():
    for name in set(analysis.PREDICTORS) - {"none"}:
        assert not analysis.residuals(np.full((9, 9), -7, np.int16), name)[2:, 2:].any()


def test_proximity_map_of_vertical_stripes():
    stripes = np.tile([0, 10], (8, 6))
    assert analysis.proximity_map(stripes, 2).tolist() == [[0, 10, 0, 10, 0]] * 5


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
        word in titles for word in ("Proximity", "MED wins", "Error size", "share", "Entropy")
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
