import bisect
import itertools
from collections import defaultdict

import imagecodecs
import numpy as np
import pytest

from pil_lossless import LpxError
from pil_lossless.codecs.calic import Calic
from pil_lossless.codecs.planar import Plane
from pil_lossless.testing import check_codec, make_tile
from tests.support.plain_reader import EXTRA, Distribution, RangeDecoder, token_start

pytestmark = pytest.mark.xdist_group("calic")

CUTS = (5, 15, 25, 42, 60, 85, 140)
STARTS = [token_start(EXTRA, token) for token in range(32)]


class PlainDecoder(RangeDecoder):
    def __init__(self, stream):
        super().__init__(stream)
        self.distributions = {}

    def adaptive(self, context, weights, slowest):
        if context not in self.distributions:
            self.distributions[context] = Distribution(weights, slowest)
        return self.distributions[context].decode(self)


def neighbours(rows, y, x):
    """W, N, NW, NE, WW, NN and NNE."""
    w = rows[y][x - 1] if x else rows[y - 1][0] if y else 0
    ww = rows[y][x - 2] if x > 1 else w
    if y == 0:
        return w, w, w, w, ww, w, w
    above, two_above, right = rows[y - 1], rows[max(y - 2, 0)], min(x + 1, len(rows[0]) - 1)
    return w, above[x], above[max(x - 1, 0)], above[right], ww, two_above[x], two_above[right]


def read_number(decoder, energy, top, escaped):
    kind, shift = bisect.bisect(CUTS, energy), 0
    half_life = (1, 2, 3, 4, 6, 8, 12, 20)[kind]
    if top > 255 and energy > 255:
        kind, shift, half_life = bin(energy)[2:4], energy.bit_length() - 9, 32
    weights = [2**16 >> s // half_life << bits for s, bits in zip(STARTS, EXTRA, strict=True)]
    token = decoder.adaptive((kind, shift, escaped), weights, 10)
    return (STARTS[token] << shift) + decoder.raw(min(EXTRA[token] + shift, 20))


def plain_decode(stream, height, width, top):
    """A decoder written from formats/calic.md."""
    scale, binary_mode, decoder = stream[0], stream[1], PlainDecoder(stream[2:])
    rows, biases, last_error = [[0] * width for _ in range(height)], defaultdict(lambda: (0, 4)), 0
    for y, x in itertools.product(range(height), range(width)):
        w, n, nw, ne, ww, nn, nne = neighbours(rows, y, x)
        dh, dv = abs(w - ww) + abs(n - nw) + abs(n - ne), abs(w - nw) + abs(n - nn) + abs(ne - nne)
        q = (0, 1, 2, 4)[sum(abs(dv - dh) > cut << scale for cut in (8, 32, 80))]
        gap = (4 - q) * (2 * w + 2 * n + ne - nw) + 4 * q * (w if dv > dh else n)
        gap, value = min(max(gap, 0), 16 * top), None

        others = {n, nw, ne, ww, nn} - {w}
        binary = bool(binary_mode) and len(others) < 2
        if binary:
            pattern = tuple(v != w for v in (n, nw, ne, ww, nn))
            symbol = decoder.adaptive(pattern, [1, 1, 1] + [0] * 29, 8)
            value = (w, max(others, default=w), None)[symbol]
        if value is None:
            energy = dh + dv + 2 * last_error
            texture = (16 * v < gap for v in (n, w, nw, ne, nn, ww, 2 * n - nn, 2 * w - ww))
            context = (bisect.bisect(CUTS, energy >> scale) // 2, *texture)
            total, uses = biases[context]
            corrected = gap + (total + uses // 2) // uses
            expected = min(max((corrected + 8) >> 4, 0), top)
            side = 1 if corrected > 16 * expected else -1
            number = read_number(decoder, energy, top, binary)
            if number > 2 * min(expected, top - expected):
                value = number if 2 * expected < top else top - number
            else:
                value = expected + side * ((number + 1) // 2 if number % 2 else -number // 2)
            total, uses = total + 16 * value - gap, uses + 1
            biases[context] = (total >> 1, 64) if uses == 128 else (total, uses)
        rows[y][x], last_error = value, abs(value - ((gap + 8) >> 4))
    return rows


@pytest.mark.parametrize("binary_mode", [True, False])
@pytest.mark.parametrize("dtype", [np.uint8, np.uint16])
@pytest.mark.parametrize("pattern", ["photo", "noise", "blocks", "bilevel", "spikes"])
def test_a_plain_decoder_reads_the_stream(pattern, dtype, binary_mode):
    values = make_tile(pattern, (36, 45, 1), dtype)[:, :, 0].astype(np.int32)
    top = int(values.max())
    stream = Calic(binary_mode).encode_plane(Plane(values.copy(), top, 0, {}))
    assert plain_decode(stream, 36, 45, top) == values.tolist()


def test_binary_mode_pays_on_two_valued_images():
    tile = 200 * make_tile("bilevel", (128, 128, 1), np.uint8)
    assert len(Calic().encode(tile)) < 0.6 * len(Calic(binary_mode=False).encode(tile))


def test_a_constant_bias_is_cancelled():
    y, x = np.indices((128, 128, 1))[:2]
    slope = (40 * x + 40 * y).astype(np.uint16)  # GAP is 20 short everywhere
    assert 8 * len(Calic().encode(slope)) < 0.5 * slope.size


@pytest.mark.parametrize("dtype", [np.uint8, np.uint16])
def test_a_photo_is_smaller_than_in_jpeg_ls(dtype):
    tile = make_tile("photo", (200, 200, 1), dtype)
    assert len(Calic().encode(tile)) < len(imagecodecs.jpegls_encode(tile[:, :, 0]))


def test_it_conforms_without_binary_mode():
    check_codec("calic", binary_mode=False)


def test_a_bad_option_is_refused():
    with pytest.raises(ValueError, match="binary_mode must be True or False"):
        Calic(binary_mode="off")


@pytest.mark.parametrize("header", [(10, 1), (0, 2)])
def test_a_bad_header_is_refused(header):
    with pytest.raises(LpxError, match="outside"):
        Calic().decode_plane(bytes(header), Plane(np.zeros((4, 4), np.int32), 255, 0, {}))


def test_a_payload_too_short_for_its_tile_is_refused():
    payload = Calic().encode(make_tile("photo", (20, 20, 1), np.uint8))
    with pytest.raises(LpxError, match="ends early"):
        Calic().decode(payload, (500, 500, 1), np.dtype(np.uint8))
