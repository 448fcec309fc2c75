"""Pins revision 1 of `balanced` and `max`, some of whose models are still in use.

Any bytes are a valid stream for most of them. Decoding fixed noise reaches far more of their states
than the golden files do, and needs no encoder. The digests are those of release 1.1: never change
one. If a test fails, the edit has changed a bitstream; see docs/compatibility.md.
"""

import hashlib

import numpy as np
import pytest

from pil_lossless import LpxError
from pil_lossless.codecs.routed import Balanced, Max
from pil_lossless.models import repeats
from pil_lossless.wire import varint

pytestmark = pytest.mark.xdist_group("max")

REPEATS, LIGHT_SCREEN, LIGHT_BILEVEL, NEURAL, STRONG_SCREEN, STRONG_BILEVEL = range(2, 8)
# The largest makes hash tables of the next sizes, and outlasts the models' first learning rates.
TILES = [
    ((1, 1, 1), "u1"),
    ((70, 1, 2), "u1"),
    ((2, 90, 4), "u1"),
    ((45, 61, 3), "u1"),
    ((33, 47, 1), "u2"),
    ((20, 23, 3), "u2"),
    ((260, 270, 1), "u1"),
]
DIGESTS = {
    LIGHT_SCREEN: "0ae19640b3e84eeef46f71376bd35d1e",
    LIGHT_BILEVEL: "09766ead66ab28a7b91a6337ba7bcf51",
    NEURAL: "d229e0f4c2055824f7e69c4c33591229",
    STRONG_SCREEN: "144bf5c30010c1ed7935850dea624004",
    STRONG_BILEVEL: "b7ce3297ff30602e61a7db88495ba244",
}
REPEATS_DIGEST = "ef2a4d6b9f7447b287cb889fb44686d1"


def noise(size, seed):
    """The same in every version of Python and NumPy."""
    return hashlib.shake_128(repr(seed).encode()).digest(size)


def payload_of(model, shape, dtype):
    """The header that the model's page in formats/ asks for, and then noise."""
    channels, bits = shape[2], 8 if dtype == "u1" else 12
    top, stream = 2**bits - 1, noise(8 * int(np.prod(shape)) + 99, (model, shape))
    whole_ranges = varint(0, top, 0) * channels
    if model in (LIGHT_SCREEN, STRONG_SCREEN):
        body = whole_ranges * (dtype == "u2") + varint(bits) * channels + stream
    elif model == NEURAL:
        order = [1, 0, 2, 3][:channels] if channels > 2 else range(channels)
        body = whole_ranges + varint(*order, 150, channels) + stream
    else:
        colours = varint(*[3] * channels, *[200] * channels)
        body = colours + varint(255 if model == LIGHT_BILEVEL else 14, 0) + stream
    return varint(2 * model) + body


def digest_of(model):
    digest = hashlib.sha256()
    for shape, dtype in TILES:
        tile = Max().decode_revision(1, payload_of(model, shape, dtype), shape, np.dtype(dtype))
        assert (tile.shape, tile.dtype) == (shape, dtype)
        digest.update(tile.tobytes())
    assert len(np.unique(tile)) > 1
    return digest.hexdigest()[:32]


@pytest.mark.parametrize("model", DIGESTS)
def test_noise_decodes_as_in_the_releases(model):
    assert digest_of(model) == DIGESTS[model]


def repeats_payload():
    """Noise would only ever repeat zero. For one channel, the encoder has nothing to choose."""
    y, x = np.indices((150, 170))
    picks = np.frombuffer(noise(y.size, "picks"), np.uint8).reshape(y.shape)
    levels = np.frombuffer(noise(2 * 19 * 22 * 5, "levels"), "<u2").reshape(19, 22, 5) >> 6
    tile = (levels[y // 8, x // 8, picks % 5] + 40 * (x // 8) + picks * (picks > 240)).astype(
        np.uint16
    )
    return tile[..., None], varint(2 * REPEATS) + repeats.encode(tile[..., None])


def test_the_repeats_model_codes_as_in_the_releases():
    tile, payload = repeats_payload()
    assert hashlib.sha256(payload).hexdigest()[:32] == REPEATS_DIGEST
    assert np.array_equal(Balanced().decode_revision(1, payload, tile.shape, tile.dtype), tile)


def test_balanced_refuses_the_models_of_max():
    with pytest.raises(LpxError, match="the model"):
        Balanced().decode_revision(1, payload_of(NEURAL, *TILES[0]), (1, 1, 1), np.dtype("u1"))
