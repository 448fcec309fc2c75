"""Vectors of a fixed number of lanes, for kernels.

They are LLVM's portable vectors: it picks the instructions, and every lane gets the same result
on every processor. Unlike scalars in numba, lanes never widen: int16 arithmetic wraps at 16 bits.

Operators `+ - * / & | ^ << >>` and comparisons take two vectors of one type, or a vector and a
scalar. A comparison gives a vector of booleans. Lane counts must be constants.
"""

from collections.abc import Callable
from typing import Any, TypeAlias

from pil_lossless.jit.lazy import emit, intrinsic, ir, types

Vector: TypeAlias = Any


@intrinsic(prefer_literal=True)
def load(typing_context: Any, array: Any, index: Any, lanes: Any) -> Any:
    """`lanes` items of a C-contiguous array, from a flat index on."""
    if not emit.is_contiguous(array) or not isinstance(lanes, types.IntegerLiteral):
        return None
    vector = emit.VectorType(array.dtype, lanes.literal_value)

    def generate(context: Any, builder: Any, items: Any, start: Any, _: Any) -> Any:
        pointee = context.get_value_type(vector)
        pointer = emit.item_pointer(context, builder, array, items, start, vector.lanes, pointee)
        return builder.load(pointer, align=1)

    return emit.instruction(vector(array, types.int64, lanes), generate)


@intrinsic
def store(typing_context: Any, array: Any, index: Any, vector: Any) -> Any:
    """The reverse of `load`."""
    if not emit.is_contiguous(array) or not array.mutable or array.dtype != vector.dtype:
        return None

    def generate(context: Any, builder: Any, items: Any, start: Any, value: Any) -> Any:
        pointer = emit.item_pointer(context, builder, array, items, start, vector.lanes, value.type)
        builder.store(value, pointer, align=1)
        return context.get_dummy_value()

    return emit.instruction(types.none(array, types.int64, vector), generate)


@intrinsic(prefer_literal=True)
def splat(typing_context: Any, value: Any, dtype: Any, lanes: Any) -> Any:
    """A scalar in every lane: `splat(0, np.int16, 8)`."""
    if not isinstance(lanes, types.IntegerLiteral):
        return None
    vector = emit.VectorType(dtype.instance_type, lanes.literal_value)
    return emit.instruction(
        vector(value, dtype, lanes),
        lambda context, builder, scalar, *_: emit.as_vector(
            context, builder, scalar, value, vector
        ),
    )


@intrinsic
def lane_numbers(typing_context: Any, like: Any) -> Any:
    """0, 1, 2, ... in a vector of the same type."""
    return emit.instruction(
        like(like), lambda context, builder, value: value.type(list(range(like.lanes)))
    )


@intrinsic
def convert(typing_context: Any, vector: Any, dtype: Any) -> Any:
    """Each lane as another type. Floats are cut towards zero, and must fit the integer type."""
    target = emit.VectorType(dtype.instance_type, vector.lanes)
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

    def generate(context: Any, builder: Any, value: Any, _: Any) -> Any:
        return getattr(builder, cast)(value, context.get_value_type(target))

    return emit.instruction(target(vector, dtype), generate)


@intrinsic
def reinterpret(typing_context: Any, vector: Any, dtype: Any) -> Any:
    """The same bits as lanes of another type, and so maybe another number of them."""
    lane = dtype.instance_type
    target = emit.VectorType(lane, vector.lanes * vector.dtype.bitwidth // lane.bitwidth)
    return emit.instruction(
        target(vector, dtype),
        lambda context, builder, value, _: builder.bitcast(value, context.get_value_type(target)),
    )


@intrinsic
def where(typing_context: Any, mask: Any, if_true: Any, if_false: Any) -> Any:
    """Lane by lane, one of two values. One of them may be a scalar."""
    vector = emit.common_vector((if_true, if_false))
    if vector is None:
        return None

    def generate(context: Any, builder: Any, condition: Any, first: Any, second: Any) -> Any:
        first = emit.as_vector(context, builder, first, if_true, vector)
        second = emit.as_vector(context, builder, second, if_false, vector)
        return builder.select(condition, first, second)

    return emit.instruction(vector(mask, if_true, if_false), generate)


def _lesser(builder: Any, kind: str, a: Any, b: Any) -> Any:
    # A compare and a select, because LLVM's float minimum may treat -0.0 either way.
    return builder.select(emit.compare(builder, kind, "<", a, b), a, b)


def _greater(builder: Any, kind: str, a: Any, b: Any) -> Any:
    return builder.select(emit.compare(builder, kind, ">", a, b), a, b)


def _lane_wise(combine: Callable[..., Any], a: Any, b: Any) -> Any:
    vector = emit.common_vector((a, b))
    if vector is None:
        return None

    def generate(context: Any, builder: Any, first: Any, second: Any) -> Any:
        first = emit.as_vector(context, builder, first, a, vector)
        return combine(
            builder, vector.kind, first, emit.as_vector(context, builder, second, b, vector)
        )

    return emit.instruction(vector(a, b), generate)


@intrinsic
def minimum(typing_context: Any, a: Any, b: Any) -> Any:
    """Lane by lane, `a if a < b else b`. Either may be a scalar."""
    return _lane_wise(_lesser, a, b)


@intrinsic
def maximum(typing_context: Any, a: Any, b: Any) -> Any:
    """Lane by lane, `a if a > b else b`. Either may be a scalar."""
    return _lane_wise(_greater, a, b)


@intrinsic
def absolute(typing_context: Any, vector: Any) -> Any:
    def generate(context: Any, builder: Any, value: Any) -> Any:
        if vector.kind == "f":
            return emit.call_llvm(builder, "fabs", value)
        return emit.call_llvm(builder, "smax", value, builder.sub(value.type(None), value))

    return emit.instruction(vector(vector), generate)


@intrinsic
def sqrt(typing_context: Any, vector: Any) -> Any:
    return emit.instruction(
        vector(vector), lambda _, builder, value: emit.call_llvm(builder, "sqrt", value)
    )


@intrinsic
def mask_bits(typing_context: Any, mask: Any) -> Any:
    """Up to 64 booleans as the bits of an int64, the first lane lowest."""

    def generate(context: Any, builder: Any, value: Any) -> Any:
        return builder.zext(builder.bitcast(value, ir.IntType(mask.lanes)), ir.IntType(64))

    return emit.instruction(types.int64(mask), generate)


def _add(builder: Any, kind: str, a: Any, b: Any) -> Any:
    return builder.fadd(a, b) if kind == "f" else builder.add(a, b)


def _reduction(vector: Any, combine: Callable[..., Any]) -> Any:
    def generate(context: Any, builder: Any, value: Any) -> Any:
        while (half := value.type.count // 2) > 0:
            lower = emit.pick_lanes(builder, value, value, range(half))
            upper = emit.pick_lanes(builder, value, value, range(half, 2 * half))
            value = combine(builder, vector.kind, lower, upper)
        return builder.extract_element(value, emit.INT32(0))

    return emit.instruction(vector.dtype(vector), generate)


@intrinsic
def total(typing_context: Any, vector: Any) -> Any:
    """The sum of 2**n lanes in their own type: the upper half is added to the lower, repeatedly."""
    return _reduction(vector, _add)


@intrinsic
def least(typing_context: Any, vector: Any) -> Any:
    """The least of 2**n lanes."""
    return _reduction(vector, _lesser)


@intrinsic
def lane(typing_context: Any, vector: Any, index: Any) -> Any:
    """One lane's value. The index is not checked, so it should be a constant."""
    return emit.instruction(
        vector.dtype(vector, types.int32),
        lambda _, builder, *given: builder.extract_element(*given),
    )


@intrinsic
def with_lane(typing_context: Any, vector: Any, index: Any, value: Any) -> Any:
    """The vector with one lane replaced. The index is not checked, so it should be a constant."""
    return emit.instruction(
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
        return emit.instruction(
            emit.VectorType(first.dtype, len(picked))(first, first),
            lambda _, builder, a, b: emit.pick_lanes(builder, a, b, picked),
        )

    return shuffle
