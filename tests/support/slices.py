"""Checks that suit any model of slices."""

import contextlib

import numpy as np

from pil_lossless import LpxError
from tests.support.images import assert_same_array


def cut(stack, known):
    """The slices after the first `known`, and those."""
    stack = np.ascontiguousarray(stack)
    stack.flags.writeable = False
    return stack[known:], stack[:known]


def check_round_trips(model, tile):
    """Alone, and moved and turned, with and without slices before it that have other values."""
    stack = np.stack([~tile, tile[::-1], tile, np.roll(tile, 1, axis=0), tile])
    for slices, earlier in (cut(tile[None], 0), cut(stack, 0), cut(stack, 1), cut(stack, 3)):
        data = model.encode(slices, earlier)
        assert_same_array(model.decode(data, slices.shape, slices.dtype, earlier), slices)


def check_damage(model, slices, earlier, cases=150):
    """Changed bytes, other shapes and other earlier slices give an LpxError or some samples."""
    random, payload = np.random.default_rng(0), model.encode(slices, earlier)
    for case in range(cases):
        data, shape, known = bytearray(payload), slices.shape, earlier
        if case % 3:
            reach = 8 if case % 2 else len(data)
            data[random.integers(min(reach, len(data)))] = random.integers(256)
        if case % 5 == 0:
            data[random.integers(len(data)) :] = random.bytes(random.integers(400))
        if case % 3 == 0:
            shape = (*random.integers(1, (4, 30, 40)).tolist(), shape[3])
            known = random.integers(0, 2**16, (case // 3 % 3, *shape[1:])).astype(slices.dtype)
        with contextlib.suppress(LpxError):
            result = model.decode(bytes(data), shape, slices.dtype, known)
            assert (result.shape, result.dtype) == (shape, slices.dtype)
