"""The part of the library that is not kernels: its table of contents, sources and CPU test."""

import json
from typing import Any

from llvmlite import binding as llvm
from llvmlite import ir

from pil_lossless.jit import backend, fingerprints
from pil_lossless.jit.library import CONTENTS, CPU_TEST, SOURCES
from pil_lossless.jit.variants import variants_of

_BYTE, _INT32 = ir.IntType(8), ir.IntType(32)
_EAX, _EBX, _ECX = range(3)
# What x86-64-v3 needs, as bits of a register after CPUID of a leaf.
_AVX2_BITS = {
    # SSE3, SSSE3, FMA, CX16, SSE4.1, SSE4.2, MOVBE, POPCNT, XSAVE, OSXSAVE, AVX, F16C
    (1, _ECX): (0, 9, 12, 13, 19, 20, 22, 23, 26, 27, 28, 29),
    (7, _EBX): (3, 5, 8),  # BMI1, AVX2, BMI2
    (0x8000_0001, _ECX): (0, 5),  # LAHF, LZCNT
}
_SAVED_VECTOR_STATE = (1, 2)  # bits of XCR0: the operating system preserves these registers


def _text(module: Any, name: str, text: str) -> Any:
    data = bytearray(text.encode() + b"\0")
    variable = ir.GlobalVariable(module, ir.ArrayType(_BYTE, len(data)), name)
    variable.initializer, variable.global_constant = variable.value_type(data), True
    return variable


def _return_names(builder: Any, names: list[str]) -> None:
    text = _text(builder.module, builder.module.get_unique_name("names"), " ".join(names))
    text.linkage = "private"
    builder.ret(builder.bitcast(text, _BYTE.as_pointer()))


def _require_avx2(builder: Any) -> None:
    """Returns the baseline alone, unless every test passes."""

    def run(instruction: str, outputs: list[str], eax: int) -> Any:
        kind = ir.FunctionType(ir.LiteralStructType([_INT32] * len(outputs)), [_INT32, _INT32])
        registers = ",".join([*(f"={{{name}}}" for name in outputs), "{eax}", "{ecx}"])
        return builder.asm(kind, instruction, registers, [_INT32(eax), _INT32(0)], side_effect=True)

    def cpuid(leaf: int, register: int) -> Any:
        return builder.extract_value(run("cpuid", ["eax", "ebx", "ecx", "edx"], leaf), register)

    def give_up_if(condition: Any) -> None:
        with builder.if_then(condition):
            _return_names(builder, ["baseline"])

    def require_bits(value: Any, bits: tuple[int, ...]) -> None:
        mask = _INT32(sum(1 << bit for bit in bits))
        give_up_if(builder.icmp_unsigned("!=", builder.and_(value, mask), mask))

    give_up_if(builder.icmp_unsigned("<", cpuid(0, _EAX), _INT32(7)))
    for (leaf, register), bits in _AVX2_BITS.items():
        require_bits(cpuid(leaf, register), bits)
    require_bits(builder.extract_value(run("xgetbv", ["eax", "edx"], 0), 0), _SAVED_VECTOR_STATE)


def object_file(triple: str, records: list[dict[str, Any]]) -> bytes:
    variants = list(variants_of(triple))
    module = ir.Module()
    module.triple = triple
    _text(module, CONTENTS, json.dumps(records))
    modules = {name for record in records for name in record["modules"]}
    _text(module, SOURCES, json.dumps(fingerprints.texts(modules)))
    cpu_test = ir.Function(module, ir.FunctionType(_BYTE.as_pointer(), []), CPU_TEST)
    builder = ir.IRBuilder(cpu_test.append_basic_block())
    if "avx2" in variants:
        llvm.initialize_native_asmparser()
        _require_avx2(builder)
    _return_names(builder, variants)
    return backend.machine(triple, variants[0]).emit_object(llvm.parse_assembly(str(module)))
