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
EXCUSE_NAME = "compiled-kernels-missing.txt"
#: A function of the library that gives the names of the variants that the processor runs.
PROBE = "lpx_runnable_variants"
#: JSON in the library: the `record` of each specialisation.
CONTENTS = "lpx_contents"


class Library:
    def __init__(self, path: str) -> None:
        self.path = path
        self._code = ctypes.CDLL(path)
        probe = self._code[PROBE]
        probe.restype = ctypes.c_char_p
        self.runnable: list[str] = probe().decode().split()
        self.variant = choose_variant(self.runnable)

    def contents(self) -> list[dict[str, Any]]:
        import json

        start = ctypes.c_char.in_dll(self._code, CONTENTS)
        return json.loads(ctypes.string_at(ctypes.addressof(start)))

    def find(self, symbol: str) -> int | None:
        """The address of a specialisation. Its symbol holds the hash of its sources."""
        try:
            return ctypes.addressof(ctypes.c_char.in_dll(self._code, f"{symbol}_{self.variant}"))
        except ValueError:
            return None


@cache
def load() -> Library | None:
    """The package's library, or the one at LPX_LIBRARY, which may also be `none`."""
    chosen = os.environ.get("LPX_LIBRARY")
    path = chosen or os.path.join(FOLDER, FILE_NAME)
    if chosen == "none" or not (chosen or os.path.exists(path)):
        return None
    try:
        return Library(os.path.abspath(path))
    except (OSError, AttributeError) as error:
        message = f"pil_lossless cannot load its compiled kernels, and compiles them anew: {error}"
        warnings.warn(message, RuntimeWarning, stacklevel=1)
        return None


def excuse() -> str | None:
    """Why the package was installed without a library, if it was."""
    try:
        with open(os.path.join(FOLDER, EXCUSE_NAME), encoding="utf-8") as file:
            return file.read().strip()
    except OSError:
        return None
