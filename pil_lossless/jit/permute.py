"""A shuffle whose pattern is known only at run time."""

from typing import Any

from pil_lossless.jit.lazy import emit, intrinsic, ir

_LANES = 8


@intrinsic
def permute(typing_context: Any, items: Any, indices: Any) -> Any:
    """`items[index % 8]` for each index. Both have eight lanes of 32-bit integers."""
    if any(v.lanes != _LANES or v.dtype.bitwidth != 32 or v.kind == "f" for v in (items, indices)):
        return None

    def generate(context: Any, builder: Any, values: Any, places: Any) -> Any:
        def portable() -> Any:
            picked = values.type(ir.Undefined)
            for lane in map(emit.INT32, range(_LANES)):
                place = builder.and_(builder.extract_element(places, lane), emit.INT32(_LANES - 1))
                picked = builder.insert_element(
                    picked, builder.extract_element(values, place), lane
                )
            return picked

        def avx2() -> Any:
            return emit.call_named(builder, "llvm.x86.avx2.permd", values.type, values, places)

        return emit.by_feature(builder, portable, avx2=avx2)

    return emit.instruction(items(items, indices), generate)
