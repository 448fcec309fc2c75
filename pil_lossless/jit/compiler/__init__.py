"""All that needs numba. It is imported only when a kernel has to be compiled."""

from collections.abc import Callable, Mapping
from typing import Any

import numba
from numba.core.registry import cpu_target
from numba.extending import intrinsic, overload

from pil_lossless.jit.cache import attach_cache, name_after_closure
from pil_lossless.jit.compiler import operators  # noqa: F401
from pil_lossless.jit.compiler.pipeline import KernelCompiler

_COMMON = {
    "_nrt": False,
    "error_model": "numpy",
    "no_cfunc_wrapper": True,
    "pipeline_class": KernelCompiler,
}
_INTERNAL = {**_COMMON, "no_cpython_wrapper": True}
_INLINED = {**_INTERNAL, "forceinline": True}


def dispatcher(function: Any) -> Any:
    made = numba.njit(nogil=True, **_COMMON)(name_after_closure(function))
    attach_cache(made)
    return made


def declare(function: Any, inline: bool) -> Any:
    made = numba.njit(**_INLINED if inline else _INTERNAL)(name_after_closure(function))
    resolve = made.get_call_template

    # numba would compile it again for each constant argument; LLVM folds those by itself.
    def resolve_without_constants(arguments: Any, keywords: Any) -> Any:
        return resolve(tuple(map(numba.types.unliteral, arguments)), keywords)

    made.get_call_template = resolve_without_constants
    _alive.append(made)
    return numba.typeof(made)


_alive: list[Any] = []  # numba's types refer to their functions weakly


def _type_of_new(function: Any) -> Any:
    _alive.append(function)
    cpu_target.typing_context.refresh()
    return cpu_target.typing_context.resolve_value_type(function)


def declare_intrinsic(definition: Any, prefer_literal: bool) -> Any:
    return _type_of_new(intrinsic(prefer_literal=prefer_literal)(definition))


def declare_polymorphic(stub: Any, bodies: Mapping[type, Callable[..., Any]]) -> Any:
    def choose_body(*arguments: Any) -> Callable[..., Any] | None:
        return bodies.get(getattr(arguments[0], "instance_class", object))

    overload(stub, jit_options=_INLINED, strict=False)(choose_body)
    return _type_of_new(stub)
