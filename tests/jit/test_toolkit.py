import numba
import numpy as np
import pytest

from pil_lossless.jit import backend, bits, fallback, kernel, kernels, simd
from pil_lossless.jit.lazy import emit, intrinsic, types
from tests.support.processes import run_python

evens = simd.shuffler(range(0, 16, 2))


@kernel
def vector_work(a, b, out):
    x, y = simd.load(a, 0, 8), simd.load(b, 0, 8)
    simd.store(out, 0, x * y + 3)
    simd.store(out, 8, simd.where(x < y, simd.absolute(x), simd.maximum(y, 1)))
    simd.store(out, 16, evens(x, y))
    return simd.total(x), simd.mask_bits(x > y)


@pytest.mark.parametrize("dtype", [np.int16, np.float32])
def test_vectors_agree_with_numpy(dtype):
    a, b = (np.random.default_rng(0).random((2, 8)) * 2000 - 1000).astype(dtype)
    out = np.zeros((3, 8), dtype)
    total, mask = vector_work(a, b, out)
    expected = [a * b + 3, np.where(a < b, abs(a), np.maximum(b, 1)), np.append(a, b)[::2]]
    assert np.array_equal(out, expected)
    halves = a[:4] + a[4:]
    assert total == (halves[0] + halves[2]) + (halves[1] + halves[3])
    assert mask == sum(1 << lane for lane in range(8) if a[lane] > b[lane])


@kernel
def count_bits(value):
    return bits.bit_length(value), bits.trailing_zeros(value), bits.count_ones(value)


def test_bit_counts():
    assert [count_bits(v) for v in (0, 1, 0b101000)] == [(0, 64, 0), (1, 0, 1), (6, 3, 2)]


@kernel
def high_bits_of_product(value):
    return (value & 0xFFFF) * 2**61 >> 60


def test_signed_integers_wrap():
    """An optimiser that may assume no overflow takes this product to be positive."""
    assert [high_bits_of_product(value) for value in (3, 4, 7)] == [6, -8, -2]


@kernel
def reshaped_item(array, y, x):
    return array.reshape(-1, 2, 3)[y, 1, x]


def test_reshaping_agrees_with_numpy():
    numbers = np.arange(24, dtype=np.int16)
    for array in (numbers.reshape(4, 6), numbers[None]):
        assert reshaped_item(array, 2, 1) == array.reshape(-1, 2, 3)[2, 1, 1]
    with pytest.raises(NotImplementedError):
        reshaped_item(numbers.reshape(4, 6).T, 0, 0)
    assert not any(name.startswith("numba") for name in imports_of(kernels.loaded[-1]))


def imports_of(specialisation):
    return fallback.machine_code(specialisation, backend.IN_PROCESS, fallback.variant()).imports


@intrinsic
def variant_number(typing_context):
    def generate(context, builder):
        one, two = (lambda: emit.INT64(1)), (lambda: emit.INT64(2))
        return emit.by_feature(builder, lambda: emit.INT64(0), avx2=one, neon=two)

    return emit.instruction(types.int64(), generate)


@kernel
def which_branch():
    return variant_number()


def test_each_variant_gets_its_own_branch():
    program = "from tests.jit.test_toolkit import which_branch; print(which_branch())"
    for variant in fallback.runnable_variants():
        printed = run_python("-c", program, LPX_VARIANT=variant).stdout
        assert int(printed) == {"baseline": 0, "avx2": 1, "neon": 2}[variant]


def test_plain_numba_functions_can_call_ours():
    assert numba.njit(lambda value: count_bits(value)[2])(0b1011) == 3
