"""Stand-ins that let a module define kernels and intrinsics without importing numba.

An intrinsic is written as for numba's `@intrinsic`, but with the names of this module. `ir`,
`types`, `cgutils` and `emit` import their modules when first used, so use them in functions only.
"""

import importlib
from collections.abc import Callable
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any

from pil_lossless.jit import fingerprints

__all__ = [
    "Deferred",
    "backend",
    "cgutils",
    "compiler",
    "emit",
    "fallback",
    "intrinsic",
    "ir",
    "llvm",
    "types",
]


class _LazyModule:
    def __init__(self, name: str) -> None:
        self.__name = name

    def __getattr__(self, attribute: str) -> Any:
        if attribute.startswith("_"):  # tools that inspect a module's globals ask for these
            raise AttributeError(attribute)
        return getattr(importlib.import_module(self.__name), attribute)


if TYPE_CHECKING:
    from llvmlite import binding as llvm
    from llvmlite import ir
    from numba import types
    from numba.core import cgutils

    from pil_lossless.jit import backend, compiler, fallback
    from pil_lossless.jit.compiler import emit
else:
    ir = _LazyModule("llvmlite.ir")
    llvm = _LazyModule("llvmlite.binding")
    types = _LazyModule("numba.core.types")
    cgutils = _LazyModule("numba.core.cgutils")
    backend = _LazyModule("pil_lossless.jit.backend")
    fallback = _LazyModule("pil_lossless.jit.fallback")
    compiler = _LazyModule("pil_lossless.jit.compiler")
    emit = _LazyModule("pil_lossless.jit.compiler.emit")


class Deferred:
    """A function for compiled code. It is declared to numba when its first caller is compiled."""

    def __init__(self, function: Callable[..., Any], declare: Callable[[], Any]) -> None:
        """`declare` hands the function to numba, and returns numba's type for it."""
        self.__wrapped__ = function
        self.__module__ = function.__module__
        self.__name__ = function.__name__
        self.__qualname__ = function.__qualname__
        self.__doc__ = function.__doc__
        self._declare = declare
        fingerprints.remember(function.__module__)

    @cached_property
    def _numba_type_(self) -> Any:  # numba reads this from an object of an unknown class
        return self._declare()

    def __call__(self, *args: Any, **kwargs: Any) -> Any:
        raise TypeError(f"{self.__name__} can only be called from compiled code")


def intrinsic(definition: Any = None, *, prefer_literal: bool = False) -> Any:
    """Decorates a function that takes argument types, and returns a signature and an emitter."""
    if definition is None:
        return partial(intrinsic, prefer_literal=prefer_literal)
    return Deferred(definition, lambda: compiler.declare_intrinsic(definition, prefer_literal))
