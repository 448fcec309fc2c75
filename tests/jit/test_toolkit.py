import shutil
import subprocess
import sys

import numpy as np
import pytest

from pil_lossless.jit import bits, kernel, simd
from tests.support.images import ROOT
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


@pytest.fixture
def package(tmp_path):
    """A copy of the package with a kernel whose helper is in another module."""
    copy = tmp_path / "pil_lossless"
    shutil.copytree(ROOT / "pil_lossless", copy, ignore=shutil.ignore_patterns("__pycache__"))
    (copy / "callee.py").write_text(
        "from pil_lossless.jit import helper\n@helper\ndef answer():\n    return 1\n"
    )
    (copy / "caller.py").write_text(
        "from pil_lossless.callee import answer\nfrom pil_lossless.jit import kernel\n"
        "@kernel\ndef ask(x):\n    return x + answer()\n"
        "@kernel\ndef other():\n    return 0\n"
    )
    return copy


ASK = "from pil_lossless.caller import ask; print(ask(0), sum(ask.dispatcher.stats.cache_hits.values()))"


def ask(package, **environment):
    variables = {"PYTHONPATH": str(package.parent), "NUMBA_CACHE_DIR": "", **environment}
    return run_python("-B", "-c", ASK, cwd=package.parent, **variables)


def test_the_cache_notices_a_changed_callee_and_a_damaged_file(package):
    assert [ask(package).stdout.split() for _ in range(2)] == [["1", "0"], ["1", "1"]]
    callee = package / "callee.py"
    callee.write_text(callee.read_text().replace("1", "2"))
    assert ask(package).stdout.split() == ["2", "0"]
    (cached,) = package.rglob("*.nbc")
    cached.write_bytes(cached.read_bytes()[:-9])
    assert ask(package).stdout.split() == ["2", "0"]


def test_without_a_writable_folder_it_works_and_says_so_once(package):
    blocker = package / "__pycache__"
    blocker.touch()  # a file in the way stops even the superuser
    result = ask(package, HOME=str(blocker), XDG_CACHE_HOME=str(blocker))
    assert result.stdout.split() == ["1", "0"]
    assert result.stderr.count("Set NUMBA_CACHE_DIR") == 1


def test_processes_fill_an_empty_cache_together(package):
    program = "import sys; from pil_lossless.caller import ask; print(ask({}))"
    for _ in range(2):
        processes = [
            subprocess.Popen(
                [sys.executable, "-c", program.format(value)],
                cwd=package.parent,
                stdout=subprocess.PIPE,
            )
            for value in (1, 1.5, 1j, 1)
        ]
        assert [p.communicate()[0].strip() for p in processes] == [b"2", b"2.5", b"(1+1j)", b"2"]
