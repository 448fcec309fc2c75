"""The tools for writing intrinsics: the vector type, and emitters of common LLVM code."""

from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import models, register_model

from pil_lossless.jit.backend import FLAG_PREFIX
from pil_lossless.jit.variants import VARIANTS

INT32, INT64 = ir.IntType(32), ir.IntType(64)


class VectorType(types.Type):
    def __init__(self, dtype: Any, lanes: int) -> None:
        self.dtype = dtype
        self.lanes = lanes
        super().__init__(f"Vector({dtype} x {lanes})")

    @property
    def kind(self) -> str:
        """'f', 's' or 'u', as LLVM's instructions spell float, signed and unsigned."""
        if isinstance(self.dtype, types.Float):
            return "f"
        return "s" if getattr(self.dtype, "signed", False) else "u"


@register_model(VectorType)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, vector: VectorType) -> None:
        lane = manager.lookup(vector.dtype).get_value_type()
        super().__init__(manager, vector, ir.VectorType(lane, vector.lanes))


def instruction(signature: Any, emit: Callable[..., Any]) -> Any:
    """An intrinsic's result, from a function of the context, the builder and the arguments."""
    return signature, lambda context, builder, _, arguments: emit(context, builder, *arguments)


def item_pointer(
    context: Any, builder: Any, array_type: Any, array: Any, index: Any, items: int, pointee: Any
) -> Any:
    """A pointer to `items` items from a flat index on, checked under NUMBA_BOUNDSCHECK."""
    fields = context.make_array(array_type)(context, builder, array)
    if context.enable_boundscheck:
        for position in (index, builder.add(index, INT64(items - 1))):
            cgutils.do_boundscheck(context, builder, position, fields.nitems)
    return builder.bitcast(builder.gep(fields.data, [index], inbounds=True), pointee.as_pointer())


def is_contiguous(array: Any) -> bool:
    return isinstance(array, types.Array) and array.layout == "C"


def pick_lanes(builder: Any, first: Any, second: Any, lanes: Any) -> Any:
    """Emits a shuffle: `lanes` index the two vectors laid end to end."""
    indices = [INT32(lane) for lane in lanes]
    return builder.shuffle_vector(first, second, ir.VectorType(INT32, len(indices))(indices))


def call_llvm(builder: Any, name: str, *vectors: Any) -> Any:
    """Emits a call of a lane-wise LLVM intrinsic, such as `smin`."""
    vector = vectors[0].type
    full_name = f"llvm.{name}.v{vector.count}{vector.element.intrinsic_name}"
    return call_named(builder, full_name, vector, *vectors)


def as_vector(context: Any, builder: Any, value: Any, source: Any, vector: VectorType) -> Any:
    if isinstance(source, VectorType):
        return value
    blank = context.get_value_type(vector)(ir.Undefined)
    first = builder.insert_element(
        blank, context.cast(builder, value, source, vector.dtype), INT32(0)
    )
    return pick_lanes(builder, first, blank, [0] * vector.lanes)


def common_vector(operands: Any) -> VectorType | None:
    vectors = {operand for operand in operands if isinstance(operand, VectorType)}
    if len(vectors) == 1 and all(isinstance(o, VectorType | types.Number) for o in operands):
        return vectors.pop()
    return None


def compare(builder: Any, kind: str, symbol: str, a: Any, b: Any) -> Any:
    instructions = {"f": "fcmp_ordered", "s": "icmp_signed", "u": "icmp_unsigned"}
    return getattr(builder, instructions[kind])(symbol, a, b)


def call_named(builder: Any, name: str, result_type: Any, *arguments: Any) -> Any:
    """Emits a call of any LLVM intrinsic by its full name, such as `llvm.x86.avx2.permd`."""
    signature = ir.FunctionType(result_type, [argument.type for argument in arguments])
    return builder.call(cgutils.get_or_insert_function(builder.module, signature, name), arguments)


def by_feature(builder: Any, portable: Callable[[], Any], **special: Callable[[], Any]) -> Any:
    """Emits `avx2()` or `neon()` for the variant of that name, and `portable()` for the others.

    Each returns its value, or None. All must give the same result for every input.
    """
    if not special:
        return portable()
    variant, emit_special = special.popitem()
    if not any(variant in names for names in VARIANTS.values()):
        raise TypeError(f"there is no variant {variant}")
    # Both branches are emitted. The backend defines the flag, and so removes one.
    flag = builder.module.globals.get(FLAG_PREFIX + variant)
    if flag is None:
        flag = ir.GlobalVariable(builder.module, ir.IntType(8), FLAG_PREFIX + variant)
    with builder.if_else(cgutils.is_true(builder, builder.load(flag))) as (then, otherwise):
        with then:
            outcomes = [(emit_special(), builder.block)]
        with otherwise:
            outcomes.append((by_feature(builder, portable, **special), builder.block))
    value = outcomes[0][0]
    if value is None or isinstance(value.type, ir.VoidType):
        return None
    merged = builder.phi(value.type)
    for outcome in outcomes:
        merged.add_incoming(*outcome)
    return merged
