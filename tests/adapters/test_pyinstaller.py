import os
import pkgutil
import shutil
import subprocess
import tomllib

import pytest

from pil_lossless.jit import library
from tests.support.images import ROOT
from tests.support.processes import run_python

VIEWER = """import importlib.util
import numpy as np
from PIL import Image
import pil_lossless

ramp = Image.linear_gradient("L").resize((40, 30))
for method in pil_lossless.methods():
    ramp.save("a.lpx", method=method)
    assert Image.open("a.lpx").tobytes() == ramp.tobytes(), method
pil_lossless.save(np.arange(8.0).reshape(2, 2, 2), "a.lpx", axes="zyx")
print(list(pil_lossless.render(pil_lossless.open_array("a.lpx"), frame=1).tobytes()))
print([name for name in ("numba", "llvmlite", "imageio", "dask") if importlib.util.find_spec(name)])
"""


@pytest.mark.skipif(library.load() is None, reason="run `make kernels` first")
def test_a_frozen_viewer_has_the_kernels_and_no_compiler(tmp_path):
    installed = tmp_path / "installed" / "pil_lossless"
    shutil.copytree(ROOT / "pil_lossless", installed)
    shutil.copy(library.load().path, installed / "jit" / library.FILE_NAME)
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    (hooks,) = pkgutil.resolve_name(project["entry-points"]["pyinstaller40"]["hook-dirs"])()
    (tmp_path / "viewer.py").write_text(VIEWER)
    build = "-m", "PyInstaller", "--additional-hooks-dir", hooks, "viewer.py"
    run_python(*build, cwd=tmp_path, PYTHONPATH=str(installed.parent))
    shutil.rmtree(installed)
    environment = {name: value for name, value in os.environ.items() if name != "LPX_LIBRARY"}
    viewer = [tmp_path / "dist" / "viewer" / "viewer"]
    result = subprocess.run(viewer, cwd=tmp_path, env=environment, capture_output=True, text=True)
    assert (result.stdout, result.stderr) == ("[0, 85, 170, 255]\n[]\n", "")
