"""The library of compiled kernels that a wheel ships. Loading it needs neither numba nor LLVM."""

import ctypes
import os
import sys
import warnings
from functools import cache
from typing import Any

from pil_lossless.jit.variants import choose_variant

FOLDER = os.path.dirname(__file__)
#: With a hyphen, so that Python never takes it for an extension module.
FILE_NAME = "compiled-kernels" + {"win32": ".dll", "darwin": ".dylib"}.get(sys.platform, ".so")
#: A build that could not make the library leaves the reason in this file.
NOTICE_NAME = "compiled-kernels-missing.txt"
#: A function of the library that gives the names of the variants that the processor runs.
CPU_TEST = "lpx_runnable_variants"
#: JSON in the library: the `record` of each specialisation.
CONTENTS = "lpx_contents"
#: JSON in the library: the text of each source file that it was built from, by its module's name.
SOURCES = "lpx_sources"


class Library:
    def __init__(self, path: str) -> None:
        self.path = path
        self._code = ctypes.CDLL(path)
        cpu_test = self._code[CPU_TEST]
        cpu_test.restype = ctypes.c_char_p
        self.runnable: list[str] = cpu_test().decode().split()
        self.variant = choose_variant(self.runnable)

    def contents(self) -> list[dict[str, Any]]:
        return self._json(CONTENTS)

    def sources(self) -> dict[str, str]:
        return self._json(SOURCES)

    def _json(self, symbol: str) -> Any:
        import json

        start = ctypes.c_char.in_dll(self._code, symbol)
        return json.loads(ctypes.string_at(ctypes.addressof(start)))

    def find(self, symbol: str) -> int | None:
        """The address of a specialisation. Its symbol holds the hash of its sources."""
        try:
            return ctypes.addressof(ctypes.c_char.in_dll(self._code, f"{symbol}_{self.variant}"))
        except ValueError:
            return None


def _packaged_file(name: str) -> bytes | None:
    """A file of this folder. The module's loader also reads from a zip file."""
    try:
        return __spec__.loader.get_data(os.path.join(FOLDER, name))  # type: ignore[union-attr]
    except OSError:
        return None


def _path() -> str | None:
    if chosen := os.environ.get("LPX_LIBRARY"):
        return None if chosen == "none" else chosen
    if os.path.exists(path := os.path.join(FOLDER, FILE_NAME)):
        return path
    if zipped := _packaged_file(FILE_NAME):  # the system loads only real files
        from pil_lossless.jit.cache import file_holding

        return str(file_holding(FILE_NAME, zipped))
    return None


@cache
def load() -> Library | None:
    """The package's library, or the one at LPX_LIBRARY, which may also be `none`."""
    try:
        path = _path()
        return Library(os.path.abspath(path)) if path else None
    except (OSError, AttributeError) as error:
        message = f"pil_lossless cannot load its compiled kernels, and compiles them anew: {error}"
        warnings.warn(message, RuntimeWarning, stacklevel=1)
        return None


def missing_notice() -> str:
    """Why the package was installed without a library. It is empty if the build left no reason."""
    return (_packaged_file(NOTICE_NAME) or b"").decode().strip()
