"""The disk cache of compiled kernels.

numba finds the folder and serialises the code. The files are our own, because numba's go stale
when a callee in another module changes, and their shared index can pair a signature with the
wrong code when two processes write at once.
"""

import contextlib
import os
import pickle
import re
import tempfile
import warnings
from collections.abc import Iterable, Iterator
from functools import cache
from pathlib import Path
from typing import Any

import numba
import xxhash
from numba.core import caching, serialize
from numba.core.runtime import rtsys

_SOURCE_ROOT = Path(__file__).parents[2]
_IMPORT = re.compile(rb"^ *from (pil_lossless[\w.]*) import (\([^)]*\)|.*)", re.MULTILINE)
_DIGEST_BYTES = 16


@cache
def _source(module: str) -> bytes:
    """The text of one of our modules; empty for any other name."""
    if module.partition(".")[0] == "pil_lossless":
        stem = _SOURCE_ROOT.joinpath(*module.split("."))
        for path in (stem.with_suffix(".py"), stem / "__init__.py"):
            with contextlib.suppress(OSError):
                return path.read_bytes()
    return b""


@cache
def _imports(module: str) -> list[str]:
    found = []
    for package, names in _IMPORT.findall(_source(module)):
        found.append(package.decode())
        submodules = re.findall(r"\b[a-z]\w*", names.decode())
        found += [f"{package.decode()}.{name}" for name in submodules]
    return [name for name in found if _source(name)]


def _sources_digest(modules: Iterable[str]) -> bytes:
    """A hash of these modules and of all of ours that they import, however indirectly."""
    reached: set[str] = set()
    pending = list(modules)
    while pending:
        module = pending.pop()
        if module not in reached:
            reached.add(module)
            pending += _imports(module)
    return xxhash.xxh3_128_digest(b"".join(_source(module) for module in sorted(reached)))


def _captured(function: Any) -> list[Any]:
    return [cell.cell_contents for cell in function.__closure__ or ()]


def _named_tuple_modules(numba_types: Iterable[Any]) -> Iterator[str]:
    """Where the named tuples among the arguments, and so their polymorphic helpers, live."""
    for numba_type in numba_types:
        if isinstance(numba_type, numba.types.BaseNamedTuple):
            yield numba_type.instance_class.__module__
            yield from _named_tuple_modules(numba_type.types)


def name_after_closure(function: Any) -> Any:
    """Gives each closure a name of its own, for its cache files and its machine-code symbols."""
    names = [getattr(value, "__qualname__", None) or repr(value) for value in _captured(function)]
    if names:
        function.__qualname__ += "_" + xxhash.xxh32_hexdigest(" ".join(names).encode())
    return function


class _KernelFiles:
    """One file for each signature and processor: a checksum, then the pickled code."""

    def __init__(self, folder: str, function: Any) -> None:
        self._folder = Path(folder)
        self._function = function

    def _path(self, key: Any) -> Path:
        name = f"{self._function.__module__}.{self._function.__name__}"
        variant = xxhash.xxh3_64_hexdigest(f"{self._function.__qualname__}{key}".encode())
        return self._folder / f"{name}.{variant}.nbc"

    def _checksum(self, key: Any, pickled: bytes) -> bytes:
        """Covers the sources too, so a stale file is as invalid as a damaged one."""
        owners = [self._function, *_captured(self._function)]
        modules = [getattr(owner, "__module__", "") for owner in owners]
        sources = _sources_digest([*modules, *_named_tuple_modules(key[0])])
        return xxhash.xxh3_128_digest(sources + numba.__version__.encode() + pickled)

    def load(self, key: Any) -> Any:
        try:
            stored = self._path(key).read_bytes()
        except OSError:
            return None
        checksum, pickled = stored[:_DIGEST_BYTES], stored[_DIGEST_BYTES:]
        return pickle.loads(pickled) if checksum == self._checksum(key, pickled) else None

    def save(self, key: Any, code: Any) -> None:
        pickled = serialize.dumps(code)
        descriptor, temporary = tempfile.mkstemp(dir=self._folder, suffix=".tmp")
        try:
            with open(descriptor, "wb") as file:
                file.write(self._checksum(key, pickled) + pickled)
            os.chmod(temporary, 0o644)
            os.replace(temporary, self._path(key))
        except OSError:
            os.unlink(temporary)
            raise


class _KernelCache(caching.FunctionCache):
    def __init__(self, function: Any) -> None:
        super().__init__(function)
        self._cache_file = _KernelFiles(self._cache_path, function)

    def _index_key(self, signature: Any, codegen: Any) -> Any:
        python = self._impl.filename_base.rpartition(".")[2]
        settings = bool(numba.config.BOUNDSCHECK), int(numba.config.OPT)
        return tuple(signature), codegen.magic_tuple(), python, settings

    def load_overload(self, signature: Any, context: Any) -> Any:
        # numba would first import its whole compiler, which takes a third of a short process's
        # time. Finished code needs only the runtime's symbols.
        rtsys.initialize(context)
        return self._load_overload(signature, context)

    def save_overload(self, signature: Any, compiled: Any) -> None:
        with contextlib.suppress(OSError):  # a full disk must not fail the user's call
            super().save_overload(signature, compiled)


@cache
def _warn_once_of_no_cache() -> None:
    warnings.warn(
        "pil_lossless has no writable folder for compiled code, so each process compiles it "
        "again. Set NUMBA_CACHE_DIR to a writable folder to start faster.",
        RuntimeWarning,
        stacklevel=2,
    )


def attach_cache(dispatcher: Any) -> None:
    if numba.config.DISABLE_JIT:
        return
    try:
        dispatcher._cache = _KernelCache(dispatcher.py_func)
    except RuntimeError:  # numba's way to say that no folder is writable
        _warn_once_of_no_cache()
