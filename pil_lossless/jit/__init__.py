"""Kernels: numba source that is compiled when the wheel is built, or else on first use.

Compiled code here differs from numba's defaults in four ways:

- It cannot allocate. Python passes in every array, so there is no reference counting.
- A negative index does not count from the end: it is out of bounds.
- Signed integers wrap around when they overflow.
- Integer division by zero gives 0 instead of raising.
"""

from collections.abc import Callable
from typing import Any, Generic, ParamSpec, TypeVar, cast

from pil_lossless.jit.kernels import Kernel
from pil_lossless.jit.lazy import Deferred, compiler
from pil_lossless.jit.signatures import read_only as read_only

Function = TypeVar("Function", bound=Callable[..., Any])
Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")


def kernel(function: Function) -> Function:
    """Makes an entry point: Python calls it, and it releases the GIL.

    It may be a closure over constants and helpers, which gives one kernel for each set of them.
    """
    return cast(Function, Kernel(function))


def helper(function: Function) -> Function:
    """Makes a small function that is inlined into its callers. Python cannot call it."""
    return cast(Function, Deferred(function, lambda: compiler.declare(function, inline=True)))


def subroutine(function: Function) -> Function:
    """Like `helper`, but inlining is left to LLVM: for code that is large or seldom run."""
    return cast(Function, Deferred(function, lambda: compiler.declare(function, inline=False)))


class Polymorphic(Deferred, Generic[Arguments, Result]):
    """A helper whose body is chosen, when compiling, by the class of its first argument.

    It decorates a stub that gives the signature. `register` adds a body for a named tuple.
    """

    def __init__(self, stub: Callable[Arguments, Result]) -> None:
        self._bodies: dict[type, Callable[..., Any]] = {}
        super().__init__(stub, lambda: compiler.declare_polymorphic(stub, self._bodies))

    def register(self, named_tuple: type) -> Callable[[Function], Function]:
        def add(body: Function) -> Function:
            self._bodies[named_tuple] = body
            return body

        return add

    def __call__(self, *args: Arguments.args, **kwargs: Arguments.kwargs) -> Result:
        return super().__call__()
