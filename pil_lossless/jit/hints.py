"""Hints to the compiler and the processor. They change no result."""

from typing import Any

from pil_lossless.jit.lazy import cgutils, emit, intrinsic, ir, types

_READ, _ALL_CACHES, _DATA = 0, 3, 1  # the arguments of LLVM's prefetch


@intrinsic
def rarely(typing_context: Any, condition: Any) -> Any:
    """The condition. The compiler moves what it guards aside, and gives the rest the registers."""

    def generate(context: Any, builder: Any, value: Any) -> Any:
        return emit.call_named(builder, "llvm.expect.i1", value.type, value, cgutils.false_bit)

    return emit.instruction(types.boolean(types.boolean), generate)


@intrinsic
def prefetch(typing_context: Any, array: Any, index: Any) -> Any:
    """Starts to bring an item of a C-contiguous array into the cache. Any index is safe."""

    def generate(context: Any, builder: Any, items: Any, at: Any) -> Any:
        data = context.make_array(array)(context, builder, items).data
        pointer = builder.bitcast(builder.gep(data, [at]), cgutils.voidptr_t)
        kind = map(emit.INT32, (_READ, _ALL_CACHES, _DATA))
        emit.call_named(builder, "llvm.prefetch.p0", ir.VoidType(), pointer, *kind)
        return context.get_dummy_value()

    return emit.instruction(types.none(array, types.int64), generate)
