"""Sums of bytes, without the work of widening them first."""

from typing import Any

from pil_lossless.jit.lazy import emit, intrinsic, ir, types

_BYTES, _WORDS = 32, 4


@intrinsic
def sum_eights(typing_context: Any, vector: Any) -> Any:
    """The sum of each eight of 32 uint8 lanes, as four int64 lanes."""
    if vector != emit.VectorType(types.uint8, _BYTES):
        return None

    def generate(context: Any, builder: Any, value: Any) -> Any:
        words = ir.VectorType(emit.INT64, _WORDS)

        def portable() -> Any:
            sums = builder.bitcast(value, words)
            for bits, lower in ((8, 0x00FF00FF00FF00FF), (16, 0x0000FFFF0000FFFF), (32, 2**32 - 1)):
                mask = words([lower] * _WORDS)
                upper = builder.lshr(sums, words([bits] * _WORDS))
                sums = builder.add(builder.and_(sums, mask), builder.and_(upper, mask))
            return sums

        def avx2() -> Any:
            return emit.call_named(builder, "llvm.x86.avx2.psad.bw", words, value, value.type(None))

        return emit.by_feature(builder, portable, avx2=avx2)

    return emit.instruction(emit.VectorType(types.int64, _WORDS)(vector), generate)
