"""Vectors of a fixed number of lanes, for kernels.

They are LLVM's portable vectors: it picks the instructions, and every lane gets the same result
on every processor. Unlike scalars in numba, lanes never widen: int16 arithmetic wraps at 16 bits.

Operators `+ - * / & | ^ << >>` and comparisons take two vectors of one type, or a vector and a
scalar. A comparison gives a vector of booleans. Lane counts must be constants.
"""

import operator
from collections.abc import Callable
from typing import Any, TypeAlias

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.typing.templates import AbstractTemplate, infer_global
from numba.extending import intrinsic, lower_builtin, models, register_model

from pil_lossless.jit.bits import is_contiguous, item_pointer

Vector: TypeAlias = Any
_INT32 = ir.IntType(32)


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


def _instruction(signature: Any, emit: Callable[..., Any]) -> Any:
    """An intrinsic's result, from a function of the context, the builder and the arguments."""
    return signature, lambda context, builder, _, arguments: emit(context, builder, *arguments)


def pick_lanes(builder: Any, first: Any, second: Any, lanes: Any) -> Any:
    """Emits a shuffle: `lanes` index the two vectors laid end to end."""
    indices = [_INT32(lane) for lane in lanes]
    return builder.shuffle_vector(first, second, ir.VectorType(_INT32, len(indices))(indices))


def call_llvm(builder: Any, name: str, *vectors: Any) -> Any:
    """Emits a call of a lane-wise LLVM intrinsic, such as `smin`."""
    vector = vectors[0].type
    signature = ir.FunctionType(vector, [vector] * len(vectors))
    full_name = f"llvm.{name}.v{vector.count}{vector.element.intrinsic_name}"
    return builder.call(
        cgutils.get_or_insert_function(builder.module, signature, full_name), vectors
    )


def _as_vector(context: Any, builder: Any, value: Any, source: Any, vector: VectorType) -> Any:
    if isinstance(source, VectorType):
        return value
    blank = context.get_value_type(vector)(ir.Undefined)
    first = builder.insert_element(
        blank, context.cast(builder, value, source, vector.dtype), _INT32(0)
    )
    return pick_lanes(builder, first, blank, [0] * vector.lanes)


def _common_vector(operands: Any) -> VectorType | None:
    vectors = {operand for operand in operands if isinstance(operand, VectorType)}
    if len(vectors) == 1 and all(isinstance(o, VectorType | types.Number) for o in operands):
        return vectors.pop()
    return None


def _define_operator(function: Any, emit: Callable[..., Any], gives_mask: bool = False) -> None:
    @infer_global(function)
    class Typing(AbstractTemplate):
        def generic(self, operands: Any, keywords: Any) -> Any:
            vector = _common_vector(operands)
            if vector is None:
                return None
            return (VectorType(types.boolean, vector.lanes) if gives_mask else vector)(*operands)

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        vector: Any = _common_vector(signature.args)
        pairs = zip(values, signature.args, strict=True)
        return emit(
            builder, vector.kind, *(_as_vector(context, builder, *p, vector) for p in pairs)
        )

    for operands in (
        (VectorType, VectorType),
        (VectorType, types.Number),
        (types.Number, VectorType),
    ):
        lower_builtin(function, *operands)(lower)


def _arithmetic(instructions: dict[str, str]) -> Callable[..., Any]:
    return lambda builder, kind, a, b: getattr(builder, instructions[kind])(a, b)


def _comparison(symbol: str) -> Callable[..., Any]:
    compare = {"f": "fcmp_ordered", "s": "icmp_signed", "u": "icmp_unsigned"}
    return lambda builder, kind, a, b: getattr(builder, compare[kind])(symbol, a, b)


def _extreme(symbol: str) -> Callable[..., Any]:
    # A compare and a select, because LLVM's float minimum may treat -0.0 either way.
    return lambda builder, kind, a, b: builder.select(
        _comparison(symbol)(builder, kind, a, b), a, b
    )


def minimum(a: Vector, b: Vector) -> Vector:
    """Lane by lane, `a if a < b else b`. Either may be a scalar."""


def maximum(a: Vector, b: Vector) -> Vector:
    """Lane by lane, `a if a > b else b`. Either may be a scalar."""


_ARITHMETIC = {
    "add": {"f": "fadd", "s": "add", "u": "add"},
    "sub": {"f": "fsub", "s": "sub", "u": "sub"},
    "mul": {"f": "fmul", "s": "mul", "u": "mul"},
    "truediv": {"f": "fdiv"},
    "and": {"s": "and_", "u": "and_"},
    "or": {"s": "or_", "u": "or_"},
    "xor": {"s": "xor", "u": "xor"},
    "lshift": {"s": "shl", "u": "shl"},
    "rshift": {"s": "ashr", "u": "lshr"},
}
_COMPARISONS = {"lt": "<", "le": "<=", "gt": ">", "ge": ">=", "eq": "==", "ne": "!="}

for _name, _instructions in _ARITHMETIC.items():
    for _spelling in (f"__{_name}__", f"__i{_name}__"):
        _define_operator(getattr(operator, _spelling), _arithmetic(_instructions))
for _name, _symbol in _COMPARISONS.items():
    _define_operator(getattr(operator, _name), _comparison(_symbol), gives_mask=True)
_define_operator(minimum, _extreme("<"))
_define_operator(maximum, _extreme(">"))


@intrinsic(prefer_literal=True)
def load(typing_context: Any, array: Any, index: Any, lanes: Any) -> Any:
    """`lanes` items of a C-contiguous array, from a flat index on."""
    if not is_contiguous(array) or not isinstance(lanes, types.IntegerLiteral):
        return None
    vector = VectorType(array.dtype, lanes.literal_value)

    def emit(context: Any, builder: Any, items: Any, start: Any, _: Any) -> Any:
        pointee = context.get_value_type(vector)
        pointer = item_pointer(context, builder, array, items, start, vector.lanes, pointee)
        return builder.load(pointer, align=1)

    return _instruction(vector(array, types.int64, lanes), emit)


@intrinsic
def store(typing_context: Any, array: Any, index: Any, vector: Any) -> Any:
    """The reverse of `load`."""
    if not is_contiguous(array) or not array.mutable or array.dtype != vector.dtype:
        return None

    def emit(context: Any, builder: Any, items: Any, start: Any, value: Any) -> Any:
        pointer = item_pointer(context, builder, array, items, start, vector.lanes, value.type)
        builder.store(value, pointer, align=1)
        return context.get_dummy_value()

    return _instruction(types.none(array, types.int64, vector), emit)


@intrinsic(prefer_literal=True)
def splat(typing_context: Any, value: Any, dtype: Any, lanes: Any) -> Any:
    """A scalar in every lane: `splat(0, np.int16, 8)`."""
    if not isinstance(lanes, types.IntegerLiteral):
        return None
    vector = VectorType(dtype.instance_type, lanes.literal_value)
    return _instruction(
        vector(value, dtype, lanes),
        lambda context, builder, scalar, *_: _as_vector(context, builder, scalar, value, vector),
    )


@intrinsic
def lane_numbers(typing_context: Any, like: Any) -> Any:
    """0, 1, 2, ... in a vector of the same type."""
    return _instruction(
        like(like), lambda context, builder, value: value.type(list(range(like.lanes)))
    )


@intrinsic
def convert(typing_context: Any, vector: Any, dtype: Any) -> Any:
    """Each lane as another type. Floats are cut towards zero, and must fit the integer type."""
    target = VectorType(dtype.instance_type, vector.lanes)
    growth = target.dtype.bitwidth - getattr(vector.dtype, "bitwidth", 1)
    if "f" in (vector.kind, target.kind):
        between_floats = "fpext" if growth > 0 else "fptrunc"
        casts = {
            "ff": between_floats,
            "fs": "fptosi",
            "fu": "fptoui",
            "sf": "sitofp",
            "uf": "uitofp",
        }
        cast = casts[vector.kind + target.kind]
    else:
        cast = "trunc" if growth <= 0 else "sext" if vector.kind == "s" else "zext"

    def emit(context: Any, builder: Any, value: Any, _: Any) -> Any:
        return getattr(builder, cast)(value, context.get_value_type(target))

    return _instruction(target(vector, dtype), emit)


@intrinsic
def reinterpret(typing_context: Any, vector: Any, dtype: Any) -> Any:
    """The same bits as lanes of another type, and so maybe another number of them."""
    lane = dtype.instance_type
    target = VectorType(lane, vector.lanes * vector.dtype.bitwidth // lane.bitwidth)
    return _instruction(
        target(vector, dtype),
        lambda context, builder, value, _: builder.bitcast(value, context.get_value_type(target)),
    )


@intrinsic
def where(typing_context: Any, mask: Any, if_true: Any, if_false: Any) -> Any:
    """Lane by lane, one of two values. One of them may be a scalar."""
    vector = _common_vector((if_true, if_false))
    if vector is None:
        return None

    def emit(context: Any, builder: Any, condition: Any, first: Any, second: Any) -> Any:
        first = _as_vector(context, builder, first, if_true, vector)
        second = _as_vector(context, builder, second, if_false, vector)
        return builder.select(condition, first, second)

    return _instruction(vector(mask, if_true, if_false), emit)


@intrinsic
def absolute(typing_context: Any, vector: Any) -> Any:
    def emit(context: Any, builder: Any, value: Any) -> Any:
        if vector.kind == "f":
            return call_llvm(builder, "fabs", value)
        return call_llvm(builder, "smax", value, builder.sub(value.type(None), value))

    return _instruction(vector(vector), emit)


@intrinsic
def sqrt(typing_context: Any, vector: Any) -> Any:
    return _instruction(vector(vector), lambda _, builder, value: call_llvm(builder, "sqrt", value))


@intrinsic
def mask_bits(typing_context: Any, mask: Any) -> Any:
    """Up to 64 booleans as the bits of an int64, the first lane lowest."""

    def emit(context: Any, builder: Any, value: Any) -> Any:
        return builder.zext(builder.bitcast(value, ir.IntType(mask.lanes)), ir.IntType(64))

    return _instruction(types.int64(mask), emit)


def _reduction(vector: VectorType, combine: Callable[..., Any]) -> Any:
    def emit(context: Any, builder: Any, value: Any) -> Any:
        while (half := value.type.count // 2) > 0:
            lower = pick_lanes(builder, value, value, range(half))
            upper = pick_lanes(builder, value, value, range(half, 2 * half))
            value = combine(builder, vector.kind, lower, upper)
        return builder.extract_element(value, _INT32(0))

    return _instruction(vector.dtype(vector), emit)


@intrinsic
def total(typing_context: Any, vector: Any) -> Any:
    """The sum of 2**n lanes in their own type: the upper half is added to the lower, repeatedly."""
    return _reduction(vector, _arithmetic(_ARITHMETIC["add"]))


@intrinsic
def least(typing_context: Any, vector: Any) -> Any:
    """The least of 2**n lanes."""
    return _reduction(vector, _extreme("<"))


@intrinsic
def lane(typing_context: Any, vector: Any, index: Any) -> Any:
    """One lane's value. The index is not checked, so it should be a constant."""
    return _instruction(
        vector.dtype(vector, types.int32),
        lambda _, builder, *given: builder.extract_element(*given),
    )


@intrinsic
def with_lane(typing_context: Any, vector: Any, index: Any, value: Any) -> Any:
    """The vector with one lane replaced. The index is not checked, so it should be a constant."""
    return _instruction(
        vector(vector, types.int32, vector.dtype),
        lambda _, builder, old, position, new: builder.insert_element(old, new, position),
    )


def shuffler(lanes: Any) -> Any:
    """Makes a function of two vectors that picks these lanes from them, laid end to end.

    Call it at module level: `evens = shuffler(range(0, 32, 2))`.
    """
    picked = list(lanes)

    @intrinsic
    def shuffle(typing_context: Any, first: Any, second: Any) -> Any:
        return _instruction(
            VectorType(first.dtype, len(picked))(first, first),
            lambda _, builder, a, b: pick_lanes(builder, a, b, picked),
        )

    return shuffle
