import pytest

import pil_lossless
from pil_lossless.testing import CHECKS

# One worker takes all of a method's tests, so that its kernels are compiled once.
METHODS = [pytest.param(m, marks=pytest.mark.xdist_group(m)) for m in pil_lossless.methods()]


@pytest.mark.parametrize("check", CHECKS)
@pytest.mark.parametrize("method", METHODS)
def test_method_conforms(method, check):
    check(method)
