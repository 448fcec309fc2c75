"""Building the package. A whole build takes minutes, so `make kernels` stands for that."""

import shutil
import tarfile
import zipfile

import pytest

from tests.support.images import ROOT
from tests.support.processes import run_python

pytest.importorskip("setuptools", "70.1")


def build(kind, source, output, check=True, **environment):
    program = f"from setuptools import build_meta; build_meta.build_{kind}({str(output)!r})"
    return run_python("-c", program, check=check, cwd=source, PYTHONPATH="", **environment)


@pytest.fixture(scope="module")
def unpacked_sdist(tmp_path_factory):
    folder = tmp_path_factory.mktemp("sdist")
    ignored = shutil.ignore_patterns(".*", "__pycache__", "*.egg-info", "build", "demo_output")
    shutil.copytree(ROOT, folder / "clone", ignore=ignored)
    build("sdist", folder / "clone", folder)
    with tarfile.open(next(folder.glob("*.tar.gz"))) as archive:
        archive.extractall(folder / "unpacked", filter="data")
    return next((folder / "unpacked").iterdir())


def test_the_sdist_holds_what_the_build_runs_and_no_library(unpacked_sdist):
    for pattern in ("formats/golden/*", "sample_images/*", "scripts/**/*.py"):
        held = {path.relative_to(unpacked_sdist) for path in unpacked_sdist.glob(pattern)}
        assert held == {path.relative_to(ROOT) for path in ROOT.glob(pattern)}
    assert list(unpacked_sdist.rglob("compiled-kernels*")) == []


def test_without_a_linker_the_wheel_works_and_says_what_it_costs(unpacked_sdist, tmp_path):
    no_linker = {"CC": "no-such-linker", "LPX_BUILD": "auto"}
    assert "there is no linker" in build("wheel", unpacked_sdist, tmp_path, **no_linker).stderr
    with zipfile.ZipFile(next(tmp_path.glob("*.whl"))) as wheel:
        wheel.extractall(tmp_path)
    program = """import numpy as np, pil_lossless.cli
image = np.arange(600, dtype=np.uint8).reshape(20, 30)
assert (pil_lossless.decode(pil_lossless.encode(image, "med")) == image).all()
pil_lossless.cli.main(["--version"])"""
    clean = {"PYTHONPATH": "", "LPX_LIBRARY": "", "NUMBA_CACHE_DIR": ""}
    result = run_python("-c", program, cwd=tmp_path, **clean)
    assert result.stderr.count("installed without its compiled kernels") == 1
    assert "because there is no linker" in result.stdout


def test_a_release_build_fails_without_a_linker(unpacked_sdist, tmp_path):
    result = build("wheel", unpacked_sdist, tmp_path, False, CC="false", LPX_BUILD="require")
    assert result.returncode
    assert "cannot build the kernels: the linker false failed" in result.stderr
