import multiprocessing
import os
import site
import sys
import sysconfig
import venv
from pathlib import Path

import matplotlib.image
import pytest

import pil_lossless
from tests.support.images import ROOT, assert_same_array, photo
from tests.support.processes import run_python

VIEWER = """import sys
from PIL import Image
print(__name__, Image.open(sys.argv[1]).getpixel((3, 2)), sys.argv[2:])
"""


@pytest.fixture
def folder(tmp_path):
    pil_lossless.save(photo(channels=None), tmp_path / "a.lpx", method="med")
    (tmp_path / "viewer.py").write_text(VIEWER)
    return tmp_path


SEEN = f"__main__ {photo(channels=None)[2, 3]}"


@pytest.mark.parametrize("program", [["viewer.py"], ["-m", "viewer"]])
def test_run(folder, program):
    result = run_python("-m", "pil_lossless", "run", *program, "a.lpx", "-m", "--help", cwd=folder)
    assert result.stdout == f"{SEEN} ['-m', '--help']\n"


def test_run_passes_on_the_exit_status(folder):
    (folder / "fail.py").write_text("raise SystemExit(7)")
    assert (
        run_python("-m", "pil_lossless", "run", "fail.py", cwd=folder, check=False).returncode == 7
    )


WORKERS = """import multiprocessing, subprocess, sys
import imageio.v3 as iio
from PIL import Image
SIZE = Image.open("a.lpx").size  # a worker runs this line too

def look(path):
    return SIZE, iio.imread(path).shape, getattr(sys, "is_customised", False)

if __name__ == "__main__":
    with multiprocessing.get_context(sys.argv[1]).Pool(1) as pool:
        print(pool.apply_async(look, ["stack.lpx"]).get(600), flush=True)
    subprocess.run([sys.executable, "viewer.py", "a.lpx"], check=True)
"""


@pytest.mark.parametrize("method", multiprocessing.get_all_start_methods())
def test_run_reaches_workers_and_hides_no_sitecustomize(folder, method):
    pil_lossless.save(photo(), folder / "stack.lpx", axes="zyx", method="med")
    (folder / "workers.py").write_text(WORKERS)
    (folder / "sitecustomize.py").write_text("import sys; sys.is_customised = True")
    path = os.pathsep.join([str(ROOT), str(folder)])
    command = "-m", "pil_lossless", "run", "workers.py", method
    result = run_python(*command, cwd=folder, PYTHONPATH=path)
    assert result.stdout == f"((56, 40), (40, 56, 3), True)\n{SEEN} []\n"
    assert not result.stderr


def test_autoload(folder):
    """In an environment of its own, which borrows this one's packages."""
    home = folder / "environment"
    venv.create(home, symlinks=sys.platform != "win32")
    paths = sysconfig.get_paths("venv", {"base": home, "platbase": home})
    Path(paths["purelib"], "borrowed.pth").write_text("\n".join(site.getsitepackages()))
    untouched = set(Path(paths["purelib"]).rglob("*.*"))

    def python(*arguments, check=True):
        return run_python(
            *arguments, python=Path(paths["scripts"], "python"), cwd=folder, check=check
        )

    def autoload(action):
        return python("-m", "pil_lossless", "autoload", action).stdout

    assert "is off" in autoload("status")
    assert "UnidentifiedImageError" in python("viewer.py", "a.lpx", check=False).stderr
    assert "is on" in autoload("on")
    assert python("viewer.py", "a.lpx").stdout == f"{SEEN} []\n"
    program = """import importlib.util, sys
print("PIL" in sys.modules)
importlib.util.find_spec("PIL.Image")
from PIL import ImageFile, Image
print("pil_lossless" in sys.modules, ".lpx" in Image.registered_extensions())
Image.new("L", (2, 2)).save("new.lpx", method="med")
print(Image.open("new.lpx").format)"""
    assert python("-c", program).stdout.split() == ["False", "False", "True", "LPX"]
    program = "import imageio.v3 as iio; print(type(iio.imopen('a.lpx', 'r')).__name__)"
    assert python("-c", program).stdout == "LpxReader\n"
    start = Path(paths["purelib"], "_pil_lossless_autoload.start").read_text().strip()
    python("-c", f"import pkgutil; pkgutil.resolve_name({start!r})()")
    assert "is off" in autoload("off")
    assert set(Path(paths["purelib"]).rglob("*.*")) == untouched


def test_matplotlib(folder):
    assert_same_array(matplotlib.image.imread(folder / "a.lpx"), photo(channels=None))
