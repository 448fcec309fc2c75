"""numba's compiler with one more pass, which makes array indices unsigned.

For a signed index numba adds a test that lets -1 mean the last item. That test costs time at
every access and keeps loops from vectorising.
"""

from typing import Any

from numba.core import compiler, ir, typed_passes, types
from numba.core.compiler_machinery import FunctionPass, register_pass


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


class KernelCompiler(compiler.CompilerBase):
    def define_pipelines(self) -> list[Any]:
        pipeline = compiler.DefaultPassBuilder.define_nopython_pipeline(self.state)
        pipeline.add_pass_after(UnsignedIndices, typed_passes.NopythonRewrites)
        pipeline.finalize()
        return [pipeline]
