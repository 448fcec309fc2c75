"""A file names the oldest revision that can read it: release 1 knows only revision 1."""

import numpy as np
import pytest

from pil_lossless import decode, encode
from scripts.surgery import take_apart
from tests.support.images import photo


@pytest.mark.parametrize(
    ("method", "options", "revision"),
    [
        *[
            (method, {}, 1)
            for method in ("dpcm", "switched", "bitplane", "spiht", "gct-i", "gct-g")
        ],
        ("hybrid", {"threshold": "crossing"}, 1),
        ("dpcm", {"predictor": "pr8"}, 1),
        ("dpcm", {"predictor": "North_East"}, 2),
        ("switched", {"isolated": True}, 2),
        ("bitplane", {"convergence": "all", "template": "upper-3"}, 1),
        ("bitplane", {"template": "upper-0"}, 1),
        ("bitplane", {"template": "upper-1"}, 2),
        ("spiht", {"blocks": True}, 2),
        ("gct-i", {"symbol": "error"}, 2),
        ("gct-g", {"symbol": "sample"}, 2),
        ("gct-g", {"symbol": "error", "halving": False}, 1),
    ],
)
def test_the_revision_follows_the_options(method, options, revision):
    data = encode(photo(), method, **options)
    (frame,) = take_apart(data)
    assert frame.revision == revision
    assert np.array_equal(decode(data), photo())
