import shutil

import pytest

from tests.support.images import ROOT
from tests.support.processes import run_python

ASK = """import sys
from pil_lossless.caller import ask
print(ask(0), "compiled" if "numba" in sys.modules else "loaded")"""


class Copy:
    """A copy of the package, with a kernel whose helper and constant are in other modules."""

    def __init__(self, root):
        self.root = root
        self.package = root / "pil_lossless"
        ignored = shutil.ignore_patterns("__pycache__", "compiled-kernels*")
        shutil.copytree(ROOT / "pil_lossless", self.package, ignore=ignored)
        (self.package / "constant.py").write_text("ANSWER = 1\n")
        (self.package / "callee.py").write_text(
            "from pil_lossless import constant\nfrom pil_lossless.jit import helper\n"
            "@helper\ndef answer():\n    return constant.ANSWER\n"
        )
        (self.package / "caller.py").write_text(
            "from pil_lossless.callee import answer\nfrom pil_lossless.jit import kernel\n"
            "@kernel\ndef ask(x):\n    return x + answer()\n"
        )

    def run(self, program=ASK, before="", **more):
        clean = {"PYTHONPATH": str(self.root), "NUMBA_CACHE_DIR": "", "LPX_LIBRARY": ""}
        clean["XDG_CACHE_HOME"] = clean["HOME"] = str(self.root / "home")
        return run_python("-B", "-c", f"{before}\n{program}", cwd=self.root, **clean | more)

    def ask(self, **more):
        return self.run(**more).stdout.strip()

    def change_answer(self):
        (self.package / "constant.py").write_text("ANSWER = 2\n")


@pytest.fixture
def copy(tmp_path):
    return Copy(tmp_path)
