"""Keeps what numba emits as portable LLVM code.

numba would optimise each helper for this processor and make machine code of it, and again for each
of its callers. Here that is left to the backend, once for each kernel and variant.
"""

from typing import Any

from llvmlite import binding as llvm
from numba.core.codegen import CPUCodeLibrary

from pil_lossless.jit import backend
from pil_lossless.jit.variants import OPTIMISATION, variants_of

# Simplifying a helper once is quicker than simplifying each of its inlined copies.
_SIMPLIFYING_PASSES = ("sroa", "instruction_combine", "simplify_cfg")


class _NoEngine:
    """numba's code generator without `set_env`, which would need machine code."""

    def __init__(self, codegen: Any) -> None:
        self._codegen = codegen

    def __getattr__(self, name: str) -> Any:
        return getattr(self._codegen, name)

    def set_env(self, name: str, environment: Any) -> None:
        pass


class PortableLibrary(CPUCodeLibrary):
    """The code of one function, and references to the libraries of its callees."""

    def __init__(self, codegen: Any, name: str) -> None:
        super().__init__(_NoEngine(codegen), name)

    def add_llvm_module(self, module: Any) -> None:
        if OPTIMISATION:
            variant = next(iter(variants_of(backend.HOST)))
            backend.run_passes(module, backend.machine(backend.HOST, variant), *_SIMPLIFYING_PASSES)
        self._final_module.link_in(module)

    def finalize(self) -> None:
        self._finalized = True

    def get_pointer_to_function(self, name: str) -> int:
        return 0

    def link_into(self, module: Any) -> None:
        """Adds this function and all that it calls."""
        libraries: list[Any] = [self]
        for library in libraries:
            if isinstance(library, PortableLibrary):
                module.link_in(library._final_module, preserve=True)
                libraries += dict.fromkeys(
                    callee for callee in library._linking_libraries if callee not in libraries
                )
        # numba's own libraries come last, since the linker takes only the functions that are
        # already referred to.
        for library in libraries:
            if not isinstance(library, PortableLibrary):
                module.link_in(library._get_module_for_linking(), preserve=True)

    def _get_module_for_linking(self) -> Any:
        """numba calls this when an `njit` function calls ours. It gets the baseline variant."""
        module = llvm.parse_assembly(str(self.create_module()))
        self.link_into(module)
        backend.define_flags(module, "baseline")
        for function in module.functions:
            if not function.is_declaration and function.linkage == llvm.Linkage.external:
                function.linkage = "linkonce_odr"
        return module

    def create_module(self) -> Any:
        return self._codegen._create_empty_module(self.name)
