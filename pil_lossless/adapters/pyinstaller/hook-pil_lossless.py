"""Tells PyInstaller of the modules that are imported by name, and of the compiled kernels."""

import os

from PyInstaller.utils.hooks import collect_data_files, collect_submodules

from pil_lossless.jit.library import FILE_NAME, FOLDER

#: These would bring large libraries, and a program that needs one imports it itself.
_LEFT_OUT = {"__main__", "adapters", "analysis", "cli", "exercise", "numcodecs", "testing", "zarr"}

hiddenimports = [
    "pil_lossless.adapters.imageio_plugin",
    *collect_submodules("pil_lossless", lambda name: _LEFT_OUT.isdisjoint(name.split(".")[1:2])),
]
datas = collect_data_files("pil_lossless", includes=["**/*.bin"])
#: They are still included if the program imports them itself.
excludedimports = ["imageio"]

if os.path.exists(library := os.path.join(FOLDER, FILE_NAME)):
    binaries = [(library, "pil_lossless/jit")]
    excludedimports += ["numba", "llvmlite"]
else:
    module_collection_mode = "py"  # kernels are compiled on first use, and cached by their sources
