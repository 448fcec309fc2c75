"""Single instructions that numba has no name for."""

from typing import Any

from pil_lossless.jit.lazy import cgutils, emit, intrinsic, types


@intrinsic
def widen(typing_context: Any, value: Any) -> Any:
    """Any integer or boolean as an int64. Use it on unsigned items, whose differences wrap."""
    return types.int64(types.int64), lambda context, builder, signature, arguments: arguments[0]


@intrinsic
def bit_length(typing_context: Any, value: Any) -> Any:
    """As `int.bit_length`, for a value that is not negative."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.sub(emit.INT64(64), builder.ctlz(arguments[0], cgutils.false_bit))

    return types.int64(types.int64), generate


@intrinsic
def trailing_zeros(typing_context: Any, value: Any) -> Any:
    """The index of the lowest set bit; 64 for zero."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.cttz(arguments[0], cgutils.false_bit)

    return types.int64(types.int64), generate


@intrinsic
def count_ones(typing_context: Any, value: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.ctpop(arguments[0])

    return types.int64(types.int64), generate


@intrinsic
def swap_bytes(typing_context: Any, value: Any) -> Any:
    """The eight bytes of an int64 in reverse order."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.bswap(arguments[0])

    return types.int64(types.int64), generate


@intrinsic
def divide(typing_context: Any, dividend: Any, divisor: Any) -> Any:
    """`dividend // divisor` for dividend >= 0 and divisor > 0, without the tests for signs."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.udiv(*arguments)

    return types.int64(types.int64, types.int64), generate


@intrinsic
def choose(typing_context: Any, condition: Any, if_true: Any, if_false: Any) -> Any:
    """An int64 picked without a branch, for conditions that the processor cannot predict."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        chosen = builder.select(*arguments)
        chosen.set_metadata("unpredictable", builder.module.add_metadata([]))
        return chosen

    return types.int64(types.boolean, types.int64, types.int64), generate


@intrinsic
def load_word(typing_context: Any, data: Any, position: Any) -> Any:
    """Eight bytes of a uint8 array, from any position, as a little-endian int64."""
    if not emit.is_contiguous(data) or data.dtype != types.uint8:
        return None

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        pointer = emit.item_pointer(
            context, builder, data, arguments[0], arguments[1], 8, emit.INT64
        )
        return builder.load(pointer, align=1)

    return types.int64(data, types.int64), generate


@intrinsic
def store_word(typing_context: Any, data: Any, position: Any, word: Any) -> Any:
    """The reverse of `load_word`."""
    if not emit.is_contiguous(data) or data.dtype != types.uint8:
        return None

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        pointer = emit.item_pointer(
            context, builder, data, arguments[0], arguments[1], 8, emit.INT64
        )
        builder.store(arguments[2], pointer, align=1)
        return context.get_dummy_value()

    return types.none(data, types.int64, types.int64), generate
