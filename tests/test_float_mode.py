import contextlib
import ctypes
import io
import platform

import numpy as np
import pytest
from PIL import Image

from pil_lossless import LpxError, decode, encode
from tests.support.images import assert_same_array

#: Where glibc's fenv_t has the control register, and its bits for each mode.
WORD, MODES = {
    "x86_64": (7, {"flush": 0x8000, "denormals": 0x40, "up": 0x4000, "to zero": 0x6000}),
    "aarch64": (0, {"flush": 1 << 24, "up": 1 << 22, "to zero": 3 << 22}),
}.get(platform.machine(), (0, {}))
pytestmark = pytest.mark.skipif(platform.libc_ver()[0] != "glibc", reason="knows glibc's fenv_t")

Y, X = np.mgrid[-64:64, -64:64]
SPOT = np.exp(-((X - 0.3) ** 2 / 50 + (Y + 0.17) ** 2 / 41)).astype("f4")  # with subnormal tails
ARRAYS = [SPOT, SPOT.astype("f8"), ((X * Y) / 100).astype("f4"), (X * Y + 5000).astype("u2")]


@contextlib.contextmanager
def mode_set(bits):
    libm, usual = ctypes.CDLL("libm.so.6"), (ctypes.c_uint32 * 8)()
    libm.fegetenv(usual)
    changed = (ctypes.c_uint32 * 8)(*usual)
    changed[WORD] |= bits
    libm.fesetenv(changed)
    try:
        yield
        libm.fegetenv(changed)
        assert changed[WORD] & bits == bits
    finally:
        libm.fesetenv(usual)


@pytest.mark.parametrize("mode", MODES)
@pytest.mark.parametrize("threads", [1, 3])
def test_the_callers_mode_changes_no_bit_and_is_given_back(mode, threads):
    for array in ARRAYS:
        data = encode(array, tile=64)
        pixels = Image.open(io.BytesIO(data)).tobytes()
        with mode_set(MODES[mode]):
            assert encode(array, threads=threads, tile=64) == data
            assert Image.open(io.BytesIO(data)).tobytes() == pixels
            decoded = decode(data, threads)
            with pytest.raises(LpxError):
                decode(data[:-9] + bytes(9))
        assert_same_array(decoded, array)


@pytest.mark.parametrize("mode", MODES)
def test_a_subnormal_number_in_metadata_is_kept(mode):
    tiny, file = np.float32(1e-42), io.BytesIO()
    with mode_set(MODES[mode]):
        Image.new("L", (2, 2)).save(file, "LPX", method="med", gamma=tiny)
    assert Image.open(file).info["gamma"] == float(tiny) > 0
