"""Hands a kernel's named tuples to Python without a crash on Ctrl-C.

To make a named tuple, numba calls Python code and does not check for an exception. That is just
where a signal that arrived during the kernel is handled. So the result leaves as plain tuples,
and one checked call names them.
"""

from functools import partial
from typing import Any

from numba import types
from numba.core import cgutils
from numba.extending import box, register_model


class CheckedResult(types.Type):
    """Has the layout of the tuple type that it wraps."""

    def __init__(self, wrapped: Any) -> None:
        self.wrapped = wrapped
        super().__init__(f"CheckedResult({wrapped})")


register_model(CheckedResult)(lambda manager, result: manager.lookup(result.wrapped))


def _without_names(kind: Any) -> Any:
    if not isinstance(kind, types.BaseTuple):
        return kind
    return types.Tuple([_without_names(item) for item in kind])


def _with_names(kind: Any, value: Any) -> Any:
    if not isinstance(kind, types.BaseTuple):
        return value
    make = kind.instance_class._make if isinstance(kind, types.BaseNamedTuple) else tuple
    return make(map(_with_names, kind, value))


@box(CheckedResult)
def _box_checked(result: CheckedResult, value: Any, context: Any) -> Any:
    api, builder = context.pyapi, context.builder
    boxed = cgutils.alloca_once_value(builder, api.get_null_object())
    name = api.unserialize(api.serialize_object(partial(_with_names, result.wrapped)))
    with builder.if_then(cgutils.is_not_null(builder, name), likely=True):
        plain = context.box(_without_names(result.wrapped), value)
        builder.store(api.call_function_objargs(name, [plain]), boxed)
        api.decref(plain)
        api.decref(name)
    return builder.load(boxed)
