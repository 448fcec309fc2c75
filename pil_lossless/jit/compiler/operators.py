"""Teaches numba Python's operators on vectors."""

import operator
from collections.abc import Callable
from typing import Any

from numba import types
from numba.core.typing.templates import AbstractTemplate, infer_global
from numba.extending import lower_builtin

from pil_lossless.jit.compiler.emit import VectorType, as_vector, common_vector, compare


def _define_operator(function: Any, emit: Callable[..., Any], gives_mask: bool = False) -> None:
    @infer_global(function)
    class Typing(AbstractTemplate):
        def generic(self, operands: Any, keywords: Any) -> Any:
            vector = common_vector(operands)
            if vector is None:
                return None
            return (VectorType(types.boolean, vector.lanes) if gives_mask else vector)(*operands)

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        vector: Any = common_vector(signature.args)
        pairs = zip(values, signature.args, strict=True)
        return emit(builder, vector.kind, *(as_vector(context, builder, *p, vector) for p in pairs))

    for operands in (
        (VectorType, VectorType),
        (VectorType, types.Number),
        (types.Number, VectorType),
    ):
        lower_builtin(function, *operands)(lower)


def _arithmetic(instructions: dict[str, str]) -> Callable[..., Any]:
    return lambda builder, kind, a, b: getattr(builder, instructions[kind])(a, b)


def _comparison(symbol: str) -> Callable[..., Any]:
    return lambda builder, kind, a, b: compare(builder, kind, symbol, a, b)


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
