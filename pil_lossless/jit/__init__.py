"""The one place that configures numba.

Compiled code here differs from numba's defaults in four ways:

- It cannot allocate. Python passes in every array, so there is no reference counting.
- A negative index does not count from the end: it is out of bounds.
- Signed integers wrap around when they overflow.
- Integer division by zero gives 0 instead of raising.
"""

from collections.abc import Callable
from typing import Any, Generic, ParamSpec, TypeVar, cast

import numba
from numba.extending import overload

from pil_lossless.jit.cache import attach_cache, name_after_closure
from pil_lossless.jit.pipeline import KernelCompiler

Function = TypeVar("Function", bound=Callable[..., Any])
Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")

_COMMON = {
    "_nrt": False,
    "error_model": "numpy",
    "no_cfunc_wrapper": True,
    "pipeline_class": KernelCompiler,
}
_INTERNAL = {**_COMMON, "no_cpython_wrapper": True}
_INLINED = {**_INTERNAL, "forceinline": True}


def kernel(function: Function) -> Function:
    """Compiles an entry point: Python calls it, it releases the GIL, and it is cached on disk.

    It may be a closure over constants and helpers, which gives one kernel for each set of them.
    """
    dispatcher = numba.njit(nogil=True, **_COMMON)(name_after_closure(function))
    attach_cache(dispatcher)
    return cast(Function, dispatcher)


def _internal(function: Function, options: dict[str, Any]) -> Function:
    """numba would compile it again for each constant argument; LLVM folds those by itself."""
    dispatcher = numba.njit(**options)(name_after_closure(function))
    resolve = dispatcher.get_call_template

    def resolve_without_constants(arguments: Any, keywords: Any) -> Any:
        return resolve(tuple(map(numba.types.unliteral, arguments)), keywords)

    dispatcher.get_call_template = resolve_without_constants
    return cast(Function, dispatcher)


def helper(function: Function) -> Function:
    """Compiles a small function that is inlined into its callers. Python cannot call it."""
    return _internal(function, _INLINED)


def subroutine(function: Function) -> Function:
    """Like `helper`, but inlining is left to LLVM: for code that is large or seldom run."""
    return _internal(function, _INTERNAL)


class Polymorphic(Generic[Arguments, Result]):
    """A helper whose body is chosen, when compiling, by the named tuple that it gets first.

    Decorates a stub that gives the signature; `register` adds the bodies.
    """

    def __init__(self, stub: Callable[Arguments, Result]) -> None:
        self.__name__ = self.__qualname__ = stub.__name__
        self.__doc__ = stub.__doc__
        self._bodies: dict[type, Callable[..., Any]] = {}

        def choose_body(*arguments: Any) -> Callable[..., Any] | None:
            return self._bodies.get(getattr(arguments[0], "instance_class", object))

        overload(self, jit_options=_INLINED, strict=False)(choose_body)

    def register(self, named_tuple: type) -> Callable[[Function], Function]:
        def add(body: Function) -> Function:
            self._bodies[named_tuple] = body
            return body

        return add

    def __call__(self, *args: Arguments.args, **kwargs: Arguments.kwargs) -> Result:
        raise TypeError(f"{self.__name__} can only be called from compiled code")
