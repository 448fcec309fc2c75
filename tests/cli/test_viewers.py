import site
import sys
import sysconfig
import venv
from pathlib import Path

import imageio.v3 as iio
import matplotlib.image
import pytest

import pil_lossless
from tests.support.images import assert_same_array, photo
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
    start = Path(paths["purelib"], "_pil_lossless_autoload.start").read_text().strip()
    python("-c", f"import pkgutil; pkgutil.resolve_name({start!r})()")
    assert "is off" in autoload("off")
    assert set(Path(paths["purelib"]).rglob("*.*")) == untouched


def test_imageio(tmp_path):
    path = tmp_path / "a.lpx"
    iio.imwrite(path, photo(), plugin="pillow", extension=".lpx", method="med")
    assert_same_array(pil_lossless.decode(path), photo())
    assert_same_array(iio.imread(path), photo())


def test_matplotlib(folder):
    assert_same_array(matplotlib.image.imread(folder / "a.lpx"), photo(channels=None))
