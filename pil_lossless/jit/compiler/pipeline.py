"""numba's compiler, changed: array indices are unsigned, integers wrap, and code is portable."""

from typing import Any

from numba.core import compiler, ir, lowering, typed_passes, types
from numba.core.compiler_machinery import FunctionPass, register_pass

from pil_lossless.jit.compiler.portable import PortableLibrary


def _unsigned(index: Any) -> Any:
    if isinstance(index, types.Integer):
        return types.uintp
    if isinstance(index, types.BaseTuple) and all(isinstance(i, types.Integer) for i in index):
        return types.UniTuple(types.uintp, len(index))
    return index


def _is_array_access(node: Any, signature: Any) -> bool:
    is_read = isinstance(node, ir.Expr) and node.op == "getitem"
    if signature is None or not (is_read or isinstance(node, ir.SetItem)):
        return False
    return isinstance(signature.args[0], types.Array)


@register_pass(mutates_CFG=False, analysis_only=False)
class UnsignedIndices(FunctionPass):
    """For a signed index numba adds a test that lets -1 mean the last item.

    That test costs time at every access and keeps loops from vectorising.
    """

    _name = "pil_lossless_unsigned_indices"

    def __init__(self) -> None:
        FunctionPass.__init__(self)

    def run_pass(self, state: Any) -> bool:
        # Lowering casts each index to the type that the access's signature names.
        for node, signature in list(state.calltypes.items()):
            if _is_array_access(node, signature):
                array, index, *value = signature.args
                del state.calltypes[node]
                state.calltypes[node] = signature.replace(args=(array, _unsigned(index), *value))
        return True


class _KernelLower(lowering.Lower):
    def post_lower(self) -> None:
        # numba tells LLVM that signed integers never overflow. A hash does, so its value, and with
        # it a bitstream, would depend on the optimiser.
        for block in self.function.blocks:
            for instruction in block.instructions:
                instruction.flags = [flag for flag in instruction.flags if flag != "nsw"]
        super().post_lower()


@register_pass(mutates_CFG=True, analysis_only=False)
class KernelLowering(typed_passes.NativeLowering):
    _name = "pil_lossless_lowering"
    lowering_class = _KernelLower

    def run_pass(self, state: Any) -> Any:
        state.library = PortableLibrary(state.targetctx.codegen(), state.func_id.func_qualname)
        return super().run_pass(state)


_REPLACED_PASSES = {
    # It fuses array expressions, which kernels cannot have, since they allocate.
    typed_passes.NopythonRewrites: UnsignedIndices,
    # It marks where each variable dies, which matters only for reference counts.
    typed_passes.IRLegalization: None,
    typed_passes.NativeLowering: KernelLowering,
}


class KernelCompiler(compiler.CompilerBase):
    def define_pipelines(self) -> list[Any]:
        pipeline = compiler.DefaultPassBuilder.define_nopython_pipeline(self.state)
        pipeline.passes = [
            (replacement, description)
            for step, description in pipeline.passes
            if (replacement := _REPLACED_PASSES.get(step, step))
        ]
        pipeline.finalize()
        return [pipeline]
