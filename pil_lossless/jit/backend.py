"""Turns a kernel's portable LLVM code into machine code for one variant. It needs no numba."""

import sys
from functools import cache
from typing import Any, NamedTuple

from llvmlite import binding as llvm

from pil_lossless.jit.variants import OPTIMISATION, VARIANTS, variants_of

#: The one public symbol of portable code: the PyMethodDef of its entry.
DEFINITION = "lpx_definition"
#: Portable code branches on one constant for each variant, named by this and the variant's name.
FLAG_PREFIX = "lpx.is."
# numba's globals of this name hold addresses in the compiling process.
_ADDRESS_PREFIX = "numba.dynamic.globals"

HOST: str = llvm.get_process_triple()
#: On Windows, LLVM's loader reads another kind of object file than the linker does.
IN_PROCESS = f"{HOST}-elf" if sys.platform == "win32" else HOST


class MachineCode(NamedTuple):
    object_file: bytes
    #: The functions that it calls and does not define.
    imports: list[str]
    #: False if it holds addresses of this process, and so cannot be cached or shipped.
    is_relocatable: bool = True


def new_machine(triple: str, variant: str) -> Any:
    llvm.initialize_all_targets()
    llvm.initialize_all_asmprinters()
    return llvm.Target.from_triple(triple).create_target_machine(
        cpu=variants_of(triple)[variant], opt=OPTIMISATION, reloc="pic", codemodel="default"
    )


machine = cache(new_machine)


def run_passes(module: Any, target: Any, *names: str) -> None:
    """Runs the named passes or, with no name, all of the optimiser."""
    options = llvm.create_pipeline_tuning_options(speed_level=OPTIMISATION)
    options.loop_vectorization, options.slp_vectorization = True, False  # as numba has them
    builder = llvm.create_pass_builder(target, options)
    passes = llvm.create_new_module_pass_manager() if names else builder.getModulePassManager()
    for name in names:
        getattr(passes, f"add_{name}_pass")()
    passes.run(module, builder)


def define_flags(module: Any, variant: str) -> None:
    names = {name for variants in VARIANTS.values() for name in variants}
    flags = (f"@{FLAG_PREFIX}{n} = linkonce_odr constant i8 {int(n == variant)}" for n in names)
    module.link_in(llvm.parse_assembly("\n".join(sorted(flags))))


def compile_for(portable: bytes, symbol: str, triple: str, variant: str) -> MachineCode:
    target = machine(triple, variant)
    module = llvm.parse_bitcode(portable)
    module.triple, module.data_layout = triple, str(target.target_data)
    define_flags(module, variant)
    definition = module.get_global_variable(DEFINITION)
    for value in (*module.functions, *module.global_variables):
        if not value.is_declaration and not value.name.startswith(_ADDRESS_PREFIX):
            value.linkage = "internal"
    definition.name, definition.linkage = f"{symbol}_{variant}", "external"
    # Even without the optimiser, the branches of the other variants must go.
    run_passes(module, target, "ipsccp", "simplify_cfg", "global_dead_code_eliminate")
    run_passes(module, target)
    declared = [v.name for v in (*module.functions, *module.global_variables) if v.is_declaration]
    return MachineCode(
        target.emit_object(module),
        [name for name in declared if not name.startswith("llvm.")],
        not any(value.name.startswith(_ADDRESS_PREFIX) for value in module.global_variables),
    )
