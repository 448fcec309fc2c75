"""Calls a kernel's machine code, which comes from the library or else from the compiler.

Each specialisation is a built-in function that takes the tuple of arguments and checks their types.
If they are not its own, it passes the tuple on to the next specialisation. The chain ends in
`Kernel._specialise`, which loads the one that is missing.
"""

import ctypes
from collections.abc import Callable, Iterator
from functools import cached_property
from types import ModuleType
from typing import Any, NoReturn

import numpy as np
import xxhash

from pil_lossless.jit import fingerprints, library
from pil_lossless.jit.lazy import Deferred, compiler, fallback
from pil_lossless.jit.signatures import ValueType, class_name, find_class, type_of
from pil_lossless.jit.variants import CHECKS_BOUNDS, OPTIMISATION

_new_builtin = ctypes.PYFUNCTYPE(
    ctypes.py_object, ctypes.c_void_p, ctypes.py_object, ctypes.c_void_p
)(("PyCFunction_NewEx", ctypes.pythonapi))
# The size of an object's header differs in a free-threaded Python.
_SETTINGS = f"{CHECKS_BOUNDS} {OPTIMISATION} {object.__basicsize__}"
_DOC_OFFSET = 3 * ctypes.sizeof(ctypes.c_void_p)  # in a PyMethodDef

#: Every specialisation that this process has loaded, in order.
loaded: list["Specialisation"] = []


def _describe(value: Any, modules: set[str]) -> str:
    """Names a function and the values that it captures, by a text that is the same in any process.

    It adds the modules that define them to `modules`.
    """
    if isinstance(value, Deferred):
        value = value.__wrapped__
    if isinstance(value, ModuleType):
        if fingerprints.is_followed(value.__name__):
            modules.add(value.__name__)
        return value.__name__
    if isinstance(value, np.ndarray):
        return f"{value.dtype.str}{value.shape}{xxhash.xxh3_128_hexdigest(value.tobytes())}"
    if isinstance(value, type) and issubclass(value, tuple):
        modules.add(value.__module__)
        return class_name(value)
    if isinstance(value, tuple):
        named = "" if type(value) is tuple else _describe(type(value), modules)
        return f"{named}({','.join(_describe(item, modules) for item in value)})"
    if not hasattr(value, "__code__"):
        return repr(value)
    name = f"{value.__module__}.{value.__qualname__}:{value.__code__.co_firstlineno}"
    modules.add(value.__module__)
    captured = [cell.cell_contents for cell in value.__closure__ or ()]
    # A recursive closure captures itself.
    captured = [c for c in captured if getattr(c, "__wrapped__", c) is not value]
    captured += value.__defaults__ or ()
    return name + (_describe(tuple(captured), modules) if captured else "")


class Specialisation:
    """A kernel for one set of argument types."""

    def __init__(self, kernel: "Kernel", arguments: ValueType) -> None:
        self.kernel = kernel
        self.arguments = arguments
        modules = {part.cls.__module__ for part in arguments.walk() if part.is_named}
        self.name = _describe(kernel, modules) + arguments.text
        self.modules = frozenset({__name__, *modules})
        #: None if the sources are unknown, as in a notebook. Such code is never cached.
        self.fingerprint = fingerprints.digest(self.modules)
        #: It does not depend on the sources, so new code replaces the old in the cache.
        self.name_hash = xxhash.xxh3_64_hexdigest(f"{self.name} {_SETTINGS}".encode())
        self.symbol = f"lpx_{self.name_hash}_{self.fingerprint or id(self)}"

    def record(self) -> dict[str, Any]:
        """Its entry in the library's table of contents."""
        return {"name": self.name, "modules": sorted(self.modules), "hash": self.fingerprint}

    def load(self) -> None:
        shipped = library.load()
        address = shipped.find(self.symbol) if shipped else None
        self._definition = address or fallback.load(self)
        result_classes = ctypes.c_char_p.from_address(self._definition + _DOC_OFFSET).value or b""
        self._constants = (
            *self._expected_types(),
            *map(find_class, result_classes.decode().split()),
        )
        loaded.append(self)

    def _expected_types(self) -> Iterator[Any]:
        """The classes and dtypes that the entry compares its arguments with, in its order."""
        for argument in self.arguments.items:
            for part in argument.walk():
                yield part.cls
                if part.category == "array":
                    yield part.dtype

    def builtin(self, otherwise: Callable[..., Any]) -> Callable[..., Any]:
        """compiler/entry.py reads these objects by their position."""
        objects = (otherwise, _raise_pickled, tuple.__new__, *self._constants)
        return _new_builtin(self._definition, objects, None)


def _raise_pickled(pickled: bytes) -> NoReturn:
    """numba compiles a `raise` statement, and a failed bounds check, to a constant pickle."""
    import pickle

    error, arguments, _ = pickle.loads(pickled)
    raise error(*arguments)


def _refuse(arguments: tuple[Any, ...]) -> NoReturn:
    raise TypeError("a kernel's arguments changed their types during the call")


class Kernel(Deferred):
    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function, lambda: compiler.declare(function, inline=False))
        self._specialisations: dict[ValueType, Specialisation] = {}
        self._chain: Callable[..., Any] = self._specialise

    def __call__(self, *arguments: Any, **keywords: Any) -> Any:
        if keywords:
            arguments = self._by_position(arguments, keywords)
        return self._chain(arguments)

    @cached_property
    def _parameters(self) -> Any:
        import inspect

        return inspect.signature(self.__wrapped__)

    def _by_position(self, arguments: tuple[Any, ...], keywords: dict[str, Any]) -> tuple[Any, ...]:
        bound = self._parameters.bind(*arguments, **keywords)
        bound.apply_defaults()
        return bound.args

    def _specialise(self, arguments: tuple[Any, ...]) -> Any:
        if len(arguments) != self.__wrapped__.__code__.co_argcount:
            arguments = self._by_position(arguments, {})
        signature = type_of(arguments)
        if signature not in self._specialisations:
            added = Specialisation(self, signature)
            added.load()
            self._specialisations[signature] = added
        # The chain is built anew each time, so it needs no lock. If two threads race and one's
        # specialisation is left out, the next call with its types comes here and adds it.
        chain: Callable[..., Any] = self._specialise
        for specialisation in list(self._specialisations.values()):
            chain = specialisation.builtin(otherwise=chain)
        self._chain = chain
        return self._specialisations[signature].builtin(otherwise=_refuse)(arguments)
