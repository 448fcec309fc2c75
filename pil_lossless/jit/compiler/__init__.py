"""All that needs numba. It is imported only when a kernel has to be compiled."""

from collections.abc import Callable, Mapping
from typing import Any

import numba
from llvmlite import binding as llvm
from numba.core.compiler_lock import global_compiler_lock
from numba.core.registry import cpu_target
from numba.extending import intrinsic, overload

from pil_lossless.errors import KernelError
from pil_lossless.jit.compiler import operators  # noqa: F401
from pil_lossless.jit.compiler.entry import add_entry, numba_type
from pil_lossless.jit.compiler.pipeline import KernelCompiler
from pil_lossless.jit.compiler.runtime import RESHAPE
from pil_lossless.jit.compiler.typing_cache import cached_operator_types
from pil_lossless.jit.signatures import ValueType

_OPTIONS = {
    "_nrt": False,
    "error_model": "numpy",
    "no_cfunc_wrapper": True,
    "no_cpython_wrapper": True,
    "pipeline_class": KernelCompiler,
}
_INLINED = {**_OPTIONS, "forceinline": True}
_alive: list[Any] = []  # numba's types refer to their functions weakly


def declare(function: Any, inline: bool) -> Any:
    made = numba.njit(**_INLINED if inline else _OPTIONS)(function)
    resolve = made.get_call_template

    # numba would compile it again for each constant argument; LLVM folds those by itself.
    def resolve_without_constants(arguments: Any, keywords: Any) -> Any:
        return resolve(tuple(map(numba.types.unliteral, arguments)), keywords)

    made.get_call_template = resolve_without_constants
    _alive.append(made)
    return numba.typeof(made)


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


def load_runtime() -> None:
    """Makes numba's own C functions known to LLVM, for the rare kernel that calls one."""
    cpu_target.target_context.refresh()


def portable_code(kernel: Any, arguments: ValueType) -> bytes:
    """The LLVM bitcode of a specialisation, with its entry and all that it calls."""
    if numba.config.DISABLE_JIT:
        raise KernelError(
            f"pil_lossless has to compile {kernel.__name__}, but NUMBA_DISABLE_JIT forbids it. "
            "Its kernels cannot run as plain Python: unset that variable."
        )
    with global_compiler_lock, cached_operator_types():
        dispatcher = numba.typeof(kernel).dispatcher
        argument_types = tuple(map(numba_type, arguments.items))
        dispatcher.compile(argument_types)
        compiled = dispatcher.overloads[argument_types]
        entry = compiled.library.create_module()
        add_entry(compiled.target_context, entry, compiled.fndesc, arguments)
        module = llvm.parse_assembly(str(entry))
        compiled.library.link_into(module)
        module.link_in(llvm.parse_assembly(RESHAPE))
        module.verify()
        return module.as_bitcode()
