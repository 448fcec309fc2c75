"""Adds the library of compiled kernels to the wheel. All else is in pyproject.toml.

LPX_BUILD chooses what happens: `auto` installs without the library if it cannot be built,
`require` fails then, and `skip` does not try. An editable install skips it: see `make kernels`.
"""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

from setuptools import Distribution, setup
from setuptools.command.build_py import build_py

ROOT = Path(__file__).parent.absolute()
MODE = os.environ.get("LPX_BUILD") or "auto"
if MODE not in ("auto", "require", "skip"):
    sys.exit(f"LPX_BUILD must be auto, require or skip, not {MODE!r}")

NOTICE = (
    "pil_lossless was installed without its compiled kernels, because {}. It works all the same, "
    "but the first use of a method on each kind of image compiles for several seconds, and "
    "programs start more slowly. `lpx warmup` compiles ahead. To be rid of both, install a C "
    "compiler, which is needed only to link, and reinstall with pip's --no-cache-dir."
)


def build_library(output: Path) -> str | None:
    """The reason if it failed."""
    search_path = os.pathsep.join(filter(None, [str(ROOT), os.environ.get("PYTHONPATH")]))
    with tempfile.TemporaryDirectory() as cache:
        result = subprocess.run(
            [sys.executable, "-m", "scripts.build_kernels", "--output", output],
            env={"NUMBA_CACHE_DIR": cache, **os.environ, "PYTHONPATH": search_path},
            cwd=ROOT,
            stderr=subprocess.PIPE,
            text=True,
        )
    sys.stderr.write(result.stderr)
    last_words = result.stderr.strip().rpartition("\n")[2]
    return (last_words or "their build was ended") if result.returncode else None


class BuildWithKernels(build_py):
    def run(self) -> None:
        super().run()
        if self.editable_mode:
            return
        sys.path.insert(0, str(ROOT))
        from pil_lossless.jit.library import FILE_NAME, NOTICE_NAME

        folder = Path(self.build_lib, "pil_lossless", "jit").absolute()
        for name in (FILE_NAME, NOTICE_NAME):  # of an earlier build
            (folder / name).unlink(missing_ok=True)
        if MODE != "skip" and (reason := build_library(folder / FILE_NAME)):
            if MODE == "require":
                sys.exit(f"cannot build the kernels: {reason}")
            (folder / NOTICE_NAME).write_text(NOTICE.format(reason), encoding="utf-8")
            self.warn(NOTICE.format(reason))


class WithMachineCode(Distribution):
    def has_ext_modules(self) -> bool:
        return MODE != "skip"


setup(
    cmdclass={"build_py": BuildWithKernels},
    distclass=WithMachineCode,
    # The library calls only functions that every CPython from 3.11 on has.
    options={"bdist_wheel": {"py_limited_api": "cp311"}},
)
