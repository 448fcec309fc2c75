"""Runs code in IEEE's default floating-point mode, on which the bitstreams depend.

The mode belongs to a thread, and any library can change it. Loading one that was linked with
-ffast-math is enough to flush subnormal numbers to zero.
"""

import ctypes
import functools
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import ParamSpec, TypeVar

from pil_lossless.errors import KernelError

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")

_LEAST_NORMAL, _TINY = sys.float_info.min, sys.float_info.epsilon / 8
_WINDOWS_DENORMAL_AND_ROUNDING_BITS = 0x03000300


def _is_default() -> bool:
    """Whether a subnormal number survives, and sums round to the nearest number."""
    return _LEAST_NORMAL / 2 * 2 == _LEAST_NORMAL and 1.0 + _TINY == 1.0 - _TINY


@contextmanager
def _default_mode() -> Iterator[None]:
    """The C library knows each processor's control register: MXCSR on x86-64, FPCR on ARM64."""
    if sys.platform == "win32":
        control = ctypes.cdll.ucrtbase._controlfp
        restore = functools.partial(control, control(0, 0), _WINDOWS_DENORMAL_AND_ROUNDING_BITS)
        reset = functools.partial(control, 0, _WINDOWS_DENORMAL_AND_ROUNDING_BITS)
    else:
        libc, saved = ctypes.CDLL(None), (ctypes.c_uint64 * 16)()  # larger than any fenv_t
        libc.fegetenv(saved)
        # FE_DFL_ENV is the address of a variable on macOS and the BSDs, and -1 in glibc and musl.
        variables = (getattr(libc, name, None) for name in ("_FE_DFL_ENV", "__fe_dfl_env"))
        default = next(filter(None, variables), ctypes.c_void_p(-1))
        restore, reset = (functools.partial(libc.fesetenv, env) for env in (saved, default))
    try:
        reset()
        if not _is_default():
            raise KernelError("this thread's floating-point mode is not IEEE's, and cannot be set")
        yield
    finally:
        restore()


def in_default_float_mode(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """Sets the mode for each call if it has to, and gives the caller's mode back."""

    @functools.wraps(function)
    def call(*arguments: Arguments.args, **keywords: Arguments.kwargs) -> Result:
        if _is_default():
            return function(*arguments, **keywords)
        with _default_mode():
            return function(*arguments, **keywords)

    return call
