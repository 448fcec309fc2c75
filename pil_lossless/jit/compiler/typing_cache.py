"""Remembers the types of operators, which numba would work out anew at each use."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from numba import types

_resolve = types.BaseFunction.get_call_type
_signatures: dict[Any, Any] = {}


def _resolve_once(function: Any, context: Any, arguments: Any, keywords: Any) -> Any:
    if keywords or getattr(function.typing_key, "__module__", None) != "_operator":
        return _resolve(function, context, arguments, keywords)
    key = function, *arguments
    if key not in _signatures:
        _signatures[key] = _resolve(function, context, arguments, keywords)
    return _signatures[key]


@contextmanager
def cached_operator_types() -> Iterator[None]:
    """Enter it under numba's compiler lock, so that no other user of numba is affected."""
    types.BaseFunction.get_call_type = _resolve_once
    try:
        yield
    finally:
        types.BaseFunction.get_call_type = _resolve
