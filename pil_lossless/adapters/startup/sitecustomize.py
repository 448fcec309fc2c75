"""Installs the import hook in each Python that a program under `lpx run` starts.

This folder is on their PYTHONPATH, so Python imports this file in place of any other of its name.
"""

import os
import sys
from importlib.util import module_from_spec, spec_from_file_location


def _start() -> None:
    folder = os.path.dirname(__file__)
    sys.path[:] = [entry for entry in sys.path if entry != folder]
    # By its path, because importing the package would also import Pillow.
    path = os.path.join(os.path.dirname(folder), "import_hook.py")
    spec = spec_from_file_location("_pil_lossless_import_hook", path)
    if spec and spec.loader:
        spec.loader.exec_module(hook := module_from_spec(spec))
        hook.install()
    this = sys.modules.pop(__name__)
    try:
        __import__(__name__)  # the one that this file hides
    except ModuleNotFoundError as error:
        if error.name != __name__:
            raise
    finally:
        sys.modules.setdefault(__name__, this)


if __name__ == "sitecustomize":
    _start()
