"""Stand-ins that let a module define kernels and instructions without importing numba.

An instruction is written as numba's `@intrinsic` is, but with the names of this module. `ir`,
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
    """A function for compiled code, which numba gets to know when it compiles the first caller."""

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
    def _numba_type_(self) -> Any:  # what numba asks of a value that it does not know
        return self._declare()

    def __call__(self, *args: Any, **kwargs: Any) -> Any:
        raise TypeError(f"{self.__name__} can only be called from compiled code")


def intrinsic(definition: Any = None, *, prefer_literal: bool = False) -> Any:
    """Makes an instruction of a function from argument types to a signature and an emitter."""
    if definition is None:
        return partial(intrinsic, prefer_literal=prefer_literal)
    return Deferred(definition, lambda: compiler.declare_intrinsic(definition, prefer_literal))
