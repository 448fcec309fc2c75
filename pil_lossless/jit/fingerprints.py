"""Hashes of the sources that a kernel is made of, so that no stale code is ever run.

A kernel depends on its module and on all that this imports, however indirectly, from packages that
have kernels. That includes the compiler in jit/. Sources are read while their modules are being
imported, because an upgrade may replace the files later.
"""

import os
import re
import sys
import time
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

import xxhash

from pil_lossless.jit import embedded_sources
from pil_lossless.jit.locks import fork_safe_lock

_IMPORT = re.compile(r"\n *(?:from (\.*)(\S*) )?import (\([^)]*\)|.*)")
_OWN_PACKAGE = "pil_lossless"
# Nearly every module imports these, but they must hold nothing that is compiled into a kernel.
_NEVER_COMPILED = {f"{_OWN_PACKAGE}.{name}" for name in ("aliases", "errors", "threads")}
_started = time.time()


class _Source(NamedTuple):
    path: str | None  # None for one that the library carries
    is_package: bool
    digest: bytes
    imports: list[str]


_sources: dict[str, _Source | None] = {}
_unscanned: dict[str, bytes] = {}  # the texts whose imports have not been listed yet
_reading = fork_safe_lock()
_packages: set[str] = {_OWN_PACKAGE}  # those that have kernels
_specs: dict[str, Any] = {}  # a module gets a new one when it is reloaded


def _read(module: str, path: str) -> bytes | None:
    owner = sys.modules.get(module) or sys.modules.get(module.partition(".")[0])
    loader = getattr(owner, "__loader__", None)
    try:
        if loader and hasattr(loader, "archive"):  # a zip file
            return loader.get_data(path)
        with open(path, "rb", buffering=0) as file:
            return file.read()
    except (OSError, ImportError, EOFError):
        return None


def _possible_paths(module: str) -> Iterator[str]:
    if path := getattr(sys.modules.get(module), "__file__", None):
        yield path
        return
    package, *parts = module.split(".")
    for folder in getattr(sys.modules.get(package), "__path__", ()):
        stem = os.sep.join([folder, *parts])
        yield f"{stem}.py"
        yield f"{stem}{os.sep}__init__.py"


def is_followed(module: str) -> bool:
    """Whether the module's source counts towards the kernels that import it."""
    return module.partition(".")[0] in _packages and module not in _NEVER_COMPILED


def _is_package(source: _Source | None) -> bool:
    return source is None or source.is_package


def _imported(module: str, text: str) -> Iterator[str]:
    """The modules that the import statements name. Parsing would take too long at start-up."""
    # Only the text up to the end of the last import is searched.
    last = text.rfind("import ")
    end = text.find("\n", text.find(")", last) if text.startswith("import (", last) else last)
    for dots, origin, names in _IMPORT.findall("\n" + (text[:end] if end > 0 else text)):
        if dots:
            parent = module.rsplit(".", len(dots) - _is_package(_sources[module]))[0]
            origin = f"{parent}.{origin}".rstrip(".")
        if not origin:
            yield from (name for name in _imported_names(names) if is_followed(name))
        elif not is_followed(origin):
            continue
        elif not _is_package(_locate(origin)):
            yield origin
        else:  # `from package import module` does not depend on the rest of the package
            for name in _imported_names(names):
                yield f"{origin}.{name}" if _locate(f"{origin}.{name}") else origin


def _imported_names(names: str) -> list[str]:
    code = " ".join(line.partition("#")[0] for line in names.splitlines())
    return [words[0] for name in code.strip("() ").split(",") if (words := name.split())]


def _new_source(module: str, path: str | None, text: bytes, is_package: bool) -> _Source:
    _unscanned[module] = text
    return _Source(path, is_package, xxhash.xxh3_128_digest(text), [])


def _find(module: str) -> _Source | None:
    if module.partition(".")[0] == _OWN_PACKAGE and embedded_sources.are_needed():
        found = embedded_sources.find(module)
        return _new_source(module, None, *found) if found else None
    # Where file names ignore case, an imported class `Codec` must not be taken for codec.py.
    if module in sys.modules or module.islower():
        for path in _possible_paths(module):
            if (text := _read(module, path)) is not None:
                return _new_source(module, path, text, path.endswith("__init__.py"))
    return None


def _locate(module: str) -> _Source | None:
    if module not in _sources:
        _sources[module] = _find(module)
    return _sources[module]


def _scan(module: str) -> None:
    source = _locate(module)
    if source and (text := _unscanned.pop(module, None)) is not None:
        source.imports.extend(_imported(module, text.decode("latin-1")))
        for name in source.imports:
            _scan(name)


def remember(module: str) -> None:
    """Reads the sources behind a module that is being imported."""
    spec = getattr(sys.modules.get(module), "__spec__", None)
    if module in _specs and _specs[module] is spec:
        return
    with _reading:
        if module in _specs:  # what it imports may have been reloaded too
            _sources.clear()
        _specs[module] = spec
        _packages.add(module.partition(".")[0])
        _scan(module)


def _reached(modules: Iterable[str]) -> dict[str, _Source]:
    reached: dict[str, _Source] = {}
    pending = list(modules)
    with _reading:
        while pending:
            module = pending.pop()
            if module not in reached:
                _scan(module)
                if source := _sources[module]:
                    reached[module] = source
                    pending += source.imports
    return reached


def _is_trustworthy(module: str, source: _Source) -> bool:
    if source.path is None:
        return not embedded_sources.differs_from_bytecode(module)
    return not source.path.endswith(".pyc")  # its imports cannot be followed


def digest(modules: frozenset[str]) -> str | None:
    """The hash of these modules and of what they import; None if a source is unknown."""
    reached = _reached(modules)
    if not (modules <= reached.keys() and all(map(_is_trustworthy, reached, reached.values()))):
        return None
    return xxhash.xxh3_128_hexdigest(b"".join(reached[name].digest for name in sorted(reached)))


def texts(modules: Iterable[str]) -> dict[str, str]:
    """For `embedded_sources`: the sources of these modules and of what they import."""
    return {
        f"{module}.__init__" if source.is_package else module: text.decode()
        for module, source in sorted(_reached(modules).items())
        if source.path and (text := _read(module, source.path)) is not None
    }


def _last_change(path: str) -> float:
    while not os.path.exists(path) and path != os.path.dirname(path):  # inside a zip file
        path = os.path.dirname(path)
    status = os.stat(path or os.curdir)
    return max(status.st_mtime, status.st_ctime)


def are_unchanged(modules: frozenset[str]) -> bool:
    """Whether the code in memory is surely that of the hashed sources.

    It may not be if a file changed after the import of this package: the compiler is imported
    long after it was hashed, and a module of constants may have been imported long before.
    """
    return not any(
        source.path is None
        or xxhash.xxh3_128_digest(_read(module, source.path) or b"") != source.digest
        or _started < _last_change(source.path) <= time.time()
        for module, source in _reached(modules).items()
    )
