"""What passes between Python and a kernel."""

import enum
import os
import signal
import sys
import threading
import time
from typing import NamedTuple

import numpy as np
import pytest

from pil_lossless.jit import kernel, kernels, read_only
from tests.support.processes import run_python


class Inner(NamedTuple):
    data: np.ndarray
    position: int


class Outer(NamedTuple):
    inner: Inner
    scale: float
    is_on: bool
    nothing: None


class Twin(NamedTuple):
    position: int
    data: np.ndarray


@kernel
def same(value):
    return value


@kernel
def advance(outer, step=1):
    inner = Inner(outer.inner.data, outer.inner.position + step)
    return Outer(inner, outer.scale * 2, not outer.is_on, None), (step,)


@kernel
def weighted_sum(array):
    total = 0.0
    for y in range(array.shape[0]):
        for x in range(array.shape[1]):
            total += array[y, x] * (10 * y + x)
    return total


@kernel
def first_and_size(data):
    return data[0], data.size


@kernel
def set_first(data):
    data[0] = 7


def test_nested_tuples_go_in_and_come_out():
    data = np.zeros(3)
    given = Outer(Inner(data, -1), 1.5, False, None)
    for keywords, step in (({}, 1), ({"step": 2**40}, 2**40)):
        outer, rest = advance(given, **keywords)
        assert (type(outer), type(outer.inner), rest) == (Outer, Inner, (step,))
        assert outer.inner.data is data
        assert (outer.inner.position, *outer[1:]) == (step - 1, 3.0, True, None)


def test_scalars_keep_their_values():
    flag = enum.IntEnum("flag", {"ON": 5}).ON
    values = (-1, -(2**63), True, 0.1, np.uint64(2**64 - 1), np.int8(-3), np.float32(0.5), flag)
    assert same(values) == values
    with pytest.raises(OverflowError):
        same((2**63, *values[1:]))


def test_each_array_gets_the_code_for_its_type_and_layout():
    whole = np.arange(-24, 24).reshape(6, 8)
    arrays = [whole, whole.T, whole[::-2, ::3], whole.astype(np.float64), whole.view(np.matrix)]
    for array in arrays * 2:  # the second time, the specialisations tell them apart themselves
        y, x = np.indices(array.shape)
        assert weighted_sum(array) == (np.asarray(array) * (10 * y + x)).sum()
    count = len(kernels.loaded)
    assert weighted_sum(whole.astype(whole.dtype.newbyteorder("="))) == weighted_sum(whole)
    assert len(kernels.loaded) == count


def test_tuples_of_another_class_or_length_are_not_taken_for_known_ones():
    data = np.zeros(1)
    for value in (Inner(data, 1), Twin(1, data), (data, 1), (data, 1, 2)) * 2:
        assert (type(same(value)), len(same(value))) == (type(value), len(value))


def test_bytes_are_a_read_only_array():
    assert first_and_size(b"abc") == (97, 3)


def test_a_read_only_array_is_never_written():
    data = np.zeros(1, np.uint8)
    set_first(data)
    data[0], data.flags.writeable = 0, False
    with pytest.raises(Exception, match=r"(?i)read-?only"):
        set_first(data)
    assert data[0] == 0


def test_read_only_leaves_the_callers_array_writable():
    data = np.zeros(2)
    view = read_only(data)
    data[0] = 5
    assert (view[0], view.flags.writeable) == (5, False)


@pytest.mark.parametrize("value", ["text", [1], np.zeros(2, ">i4"), np.zeros(2, object)])
def test_other_arguments_are_refused(value):
    first_and_size(np.zeros(2, "<i4"))
    with pytest.raises(TypeError, match="a kernel"):
        first_and_size(value)


def test_a_wrong_number_of_arguments_is_refused():
    same(1)
    with pytest.raises(TypeError, match="too many"):
        same(1, 2)


@kernel
def rest_of(data):
    if data.size == 0:
        raise ValueError("it is empty")
    return data[1:], 0


def test_errors_reach_python():
    with pytest.raises(ValueError, match="it is empty"):
        rest_of(np.zeros(0))
    with pytest.raises(TypeError, match="no views"):
        rest_of(np.zeros(2))


def test_bounds_are_checked_on_request():
    program = "from tests.jit.test_calls import first_and_size; first_and_size(b'')"
    assert "IndexError" in run_python("-c", program, check=False, NUMBA_BOUNDSCHECK="1").stderr


def test_calls_leak_no_references():
    data = np.zeros(3)
    given = Outer(Inner(data, 0), 1.0, True, None)
    advance(given, 1)
    advance(given, np.int8(1))  # so that the calls below pass through another specialisation first
    before = [sys.getrefcount(value) for value in (data, Inner, Outer, given)]
    for _ in range(100):
        advance(given, 1)
    assert [sys.getrefcount(value) for value in (data, Inner, Outer, given)] == before


def test_closures_over_different_values_are_different_kernels():
    def looker_up(table):
        return kernel(lambda index: table[index])

    tables = np.zeros((2, 5000), np.int64)
    tables[1, 2500] = 1  # where an array's repr has dots
    assert [looker_up(table)(2500) for table in tables] == [0, 1]


@kernel
def wait_for_flag(inner, flags):
    """Two arrays that may overlap, so that the compiler must read the flag again and again."""
    while flags[1] == 0:
        inner.data[flags[2]] = 1
    return inner


def while_it_runs(action):
    """Could never end if the kernel held the GIL."""
    flags = np.array([0, 1, 0])
    wait_for_flag(Inner(flags, 0), flags)
    flags[:] = 0

    def interfere():
        while flags[0] == 0:
            time.sleep(0.001)
        try:
            action()
        finally:
            flags[1] = 1

    thread = threading.Thread(target=interfere)
    thread.start()
    try:
        wait_for_flag(Inner(flags, 0), flags)
    finally:
        thread.join()


def test_ctrl_c_during_a_kernel_is_raised_after_it():
    # A process that was started in the background ignores the signal.
    inherited = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            while_it_runs(lambda: signal.raise_signal(signal.SIGINT))
    finally:
        signal.signal(signal.SIGINT, inherited)


@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_a_child_forked_during_a_kernel_runs_and_loads_kernels():
    statuses = []

    def fork():
        if (child := os.fork()) == 0:
            os._exit(same((np.int16(42),))[0])
        statuses.append(os.waitstatus_to_exitcode(os.waitpid(child, 0)[1]))

    while_it_runs(fork)
    assert statuses == [42]
