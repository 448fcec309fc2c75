"""Vector loads and stores in which each lane has its own index."""

from typing import Any

from pil_lossless.jit.lazy import emit, intrinsic, ir, types


def _pointers(context: Any, builder: Any, array_type: Any, array: Any, indices: Any) -> Any:
    """Yields each lane's number and the address of its item."""
    item = context.get_value_type(array_type.dtype)
    for lane in map(emit.INT32, range(indices.type.count)):
        index = builder.zext(builder.extract_element(indices, lane), emit.INT64)
        yield lane, emit.item_pointer(context, builder, array_type, array, index, 1, item)


@intrinsic
def gather(typing_context: Any, array: Any, indices: Any) -> Any:
    """The items of a C-contiguous array at a vector of flat indices, none of them negative."""
    if not emit.is_contiguous(array):
        return None
    vector = emit.VectorType(array.dtype, indices.lanes)

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        items = context.get_value_type(vector)(ir.Undefined)
        for lane, pointer in _pointers(context, builder, array, *arguments):
            items = builder.insert_element(items, builder.load(pointer), lane)
        return items

    return vector(array, indices), generate


@intrinsic
def scatter(typing_context: Any, array: Any, indices: Any, vector: Any) -> Any:
    """The reverse of `gather`. Of lanes with the same index, the last one wins."""
    if not emit.is_contiguous(array) or not array.mutable or array.dtype != vector.dtype:
        return None

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        for lane, pointer in _pointers(context, builder, array, *arguments[:2]):
            builder.store(builder.extract_element(arguments[2], lane), pointer)
        return context.get_dummy_value()

    return types.none(array, indices, vector), generate
