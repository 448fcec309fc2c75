"""The sources that the library carries, for an installation that has only bytecode.

They stand in for the missing .py files when kernels are fingerprinted. The bytecode may have been
made from an edited file, so each is compiled and compared with it. A hash of the bytecode would not
do, since one library serves many versions of Python.
"""

import os
import sys
from functools import cache

from pil_lossless.jit import library

_OPTIMISATION_LEVELS = range(3)  # Python's: none, -O and -OO


@cache
def are_needed() -> bool:
    try:
        __spec__.loader.get_data(os.path.join(library.FOLDER, "__init__.py"))  # type: ignore[union-attr]
    except OSError:
        return True
    return False


@cache
def _texts() -> dict[str, str]:
    shipped = library.load()
    return shipped.sources() if shipped else {}


def find(module: str) -> tuple[bytes, bool] | None:
    """The module's text, and whether it is a package."""
    for name, is_package in ((module, False), (f"{module}.__init__", True)):
        if name in _texts():
            return _texts()[name].encode(), is_package
    return None


def differs_from_bytecode(module: str) -> bool:
    """False also for a module that has not been imported, since none of it has run."""
    return module in sys.modules and not _compiles_to_bytecode(module)


@cache
def _compiles_to_bytecode(module: str) -> bool:
    found = find(module)
    get_code = getattr(getattr(sys.modules[module], "__loader__", None), "get_code", None)
    if not (found and get_code):
        return False
    bytecode = get_code(module)
    return any(
        compile(found[0], module, "exec", dont_inherit=True, optimize=level) == bytecode
        for level in _OPTIMISATION_LEVELS
    )
