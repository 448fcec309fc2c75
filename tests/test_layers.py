"""Holds the package to the contracts in .importlinter."""

import shutil

from tests.support.images import ROOT
from tests.support.processes import run_python

PROGRAM = """import sys
from importlinter.cli import lint_imports
sys.exit(lint_imports(no_cache=True))"""


def test_imports_point_down():
    assert "0 broken" in run_python("-c", PROGRAM).stdout


def test_an_upward_import_is_found(tmp_path):
    shutil.copy(ROOT / ".importlinter", tmp_path)
    for source in ROOT.glob("pil_lossless/**/*.py"):
        copy = tmp_path / source.relative_to(ROOT)
        copy.parent.mkdir(parents=True, exist_ok=True)
        shutil.copy(source, copy)
    (tmp_path / "pil_lossless/models/wrong.py").write_text("import pil_lossless.codecs.planar")
    result = run_python("-c", PROGRAM, cwd=tmp_path, check=False)
    assert result.returncode == 1
    assert "pil_lossless.models.wrong -> pil_lossless.codecs.planar" in result.stdout
