"""The types of a kernel's arguments, found without numba."""

import importlib
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

#: Bits of NumPy's `flags.num`.
C_CONTIGUOUS, F_CONTIGUOUS, WRITEABLE = 0x1, 0x2, 0x400

# The first that fits counts, since a bool is an int too.
_PYTHON_SCALARS = {bool: np.dtype(np.bool_), int: np.dtype(np.int64), float: np.dtype(np.float64)}
_named_tuples: dict[str, type] = {}


class ValueType(NamedTuple):
    """The type of a value. Types with the same `text` share their machine code."""

    category: str  # "array", "bytes", "scalar", "tuple" or "none"
    cls: type
    dtype: Any = None
    ndim: int = 0
    layout: str = ""  # "C", "F", or "A" for neither
    is_writable: bool = False
    items: tuple["ValueType", ...] = ()

    def walk(self) -> Iterator["ValueType"]:
        yield self
        for item in self.items:
            yield from item.walk()

    @property
    def is_named(self) -> bool:
        return self.category == "tuple" and hasattr(self.cls, "_fields")

    @property
    def text(self) -> str:
        if self.category == "tuple":
            name = class_name(self.cls) if self.is_named else ""
            return f"{name}({', '.join(item.text for item in self.items)})"
        if self.dtype is None:
            return self.category
        item = str(self.dtype) if self.dtype.fields else self.dtype.str[1:]
        if self.category == "scalar":
            return item
        return f"{item}[{self.ndim}{self.layout}{'' if self.is_writable else ' read-only'}]"


def type_of(value: Any) -> ValueType:
    cls = type(value)
    if isinstance(value, np.ndarray):
        if not value.dtype.isnative or value.dtype.hasobject:
            raise TypeError(f"a kernel cannot take an array of {value.dtype}")
        flags = value.flags
        layout = "C" if flags.c_contiguous else "F" if flags.f_contiguous else "A"
        return ValueType("array", cls, value.dtype, value.ndim, layout, flags.writeable)
    if isinstance(value, tuple):
        return ValueType("tuple", cls, items=tuple(map(type_of, value)))
    if isinstance(value, np.bool_ | np.integer | np.float32):
        return ValueType("scalar", cls, value.dtype)
    for scalar, dtype in _PYTHON_SCALARS.items():
        if isinstance(value, scalar):
            return ValueType("scalar", cls, dtype)
    if cls is bytes:
        return ValueType("bytes", cls)
    if value is None:
        return ValueType("none", cls)
    raise TypeError(f"a kernel takes arrays, numbers, bytes, None and tuples, not {cls.__name__}")


def read_only(array: "np.ndarray[Any, Any]") -> "np.ndarray[Any, Any]":
    """The array, or a view of it, that cannot be written to.

    To numba a writable array is another type. Passing inputs in this one form means that a kernel
    is compiled once, whoever owns the memory.
    """
    if not array.flags.writeable:
        return array
    view = array.view()
    view.setflags(write=False)
    return view


def class_name(cls: type) -> str:
    """A name for `find_class`. It holds in other processes too if the class can be imported."""
    name = f"{cls.__module__}:{cls.__qualname__}"
    if _named_tuples.setdefault(name, cls) is not cls:  # another class has this name
        name += f"@{id(cls)}"
        _named_tuples[name] = cls
    return name


def find_class(name: str) -> Any:
    if name in _named_tuples:
        return _named_tuples[name]
    module, _, path = name.partition(":")
    found = importlib.import_module(module)
    for part in path.split("."):
        found = getattr(found, part)
    return found
