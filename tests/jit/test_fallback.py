"""Compiling on first use, and its cache."""

import shutil
import tomllib
from concurrent.futures import ThreadPoolExecutor

import pytest

from pil_lossless.jit.fallback import TESTED_NUMBA
from tests.support.images import ROOT


def test_the_cache_notices_what_changed_and_only_that(copy):
    assert copy.ask() == "1 compiled"
    for name in ("wire.py", "errors.py"):
        with open(copy.package / name, "a") as unrelated:
            unrelated.write("# a comment\n")
    assert copy.ask() == "1 loaded"
    copy.change_answer()
    assert copy.ask() == "2 compiled"
    for cached in (copy.package / "jit" / "__pycache__").iterdir():
        cached.write_bytes(cached.read_bytes()[:-9])
    assert copy.ask() == "2 compiled"
    with open(copy.package / "jit" / "compiler" / "pipeline.py", "a") as compiler:
        compiler.write("# a comment\n")
    assert copy.ask() == "2 compiled"


@pytest.mark.parametrize("imported", ["caller", "constant"])
def test_an_upgrade_under_a_running_process_leaves_no_old_code(copy, imported):
    upgrade = f"""import pathlib, time, pil_lossless.{imported}
time.sleep(0.05)  # the clock of files is coarse
pathlib.Path("pil_lossless/constant.py").write_text("ANSWER = 2")"""
    assert copy.ask(before=upgrade) == "1 compiled"
    assert copy.ask() == "2 compiled"


def test_a_reloaded_module_gets_new_code(copy):
    program = """import importlib, pathlib
from pil_lossless import constant, callee, caller
print(caller.ask(0))
pathlib.Path("pil_lossless/constant.py").write_text("ANSWER = 22")
print([importlib.reload(module) for module in (constant, callee, caller)][-1].ask(0))"""
    assert copy.run(program).stdout.split() == ["1", "22"]


def test_changes_inside_a_zip_file_are_noticed(copy):
    def ask_zipped():
        zipped = shutil.make_archive(copy.root / "zipped", "zip", copy.root, "pil_lossless")
        return copy.ask(before=f"import sys; sys.path.insert(0, {zipped!r})")

    assert [ask_zipped(), ask_zipped()] == ["1 compiled", "1 loaded"]
    copy.change_answer()
    assert ask_zipped() == "2 compiled"


def test_kernels_of_other_packages_follow_their_own_sources(copy):
    other = copy.root / "other"
    other.mkdir()
    (other / "__init__.py").write_text(
        "from pil_lossless.jit import kernel\nfrom .values import VALUE\n"
        "@kernel\ndef ask():\n    return VALUE\n"
    )
    for value in ("3", "4"):
        (other / "values.py").write_text(f"VALUE = {value}")
        assert copy.run("import other; print(other.ask())").stdout.strip() == value


def test_a_warm_cache_is_used_even_if_it_is_read_only(copy):
    # File modes would not stop the superuser.
    read_only = """import os, pathlib
def refuse(*_, **__): raise PermissionError
pathlib.Path.write_bytes, os.access = refuse, lambda *_: False"""
    chosen = {"NUMBA_CACHE_DIR": str(copy.root / "cache")}
    assert copy.ask(**chosen) == "1 compiled"
    assert copy.ask(before=read_only, **chosen) == "1 loaded"
    result = copy.run(before=read_only)
    assert result.stdout.split() == ["1", "compiled"]
    assert result.stderr.count("Set NUMBA_CACHE_DIR") == 1


def test_processes_fill_an_empty_cache_together(copy):
    programs = [f"from pil_lossless.caller import ask; print(ask({v}))" for v in (1, 1.5, 1)]
    for _ in range(2):
        with ThreadPoolExecutor(len(programs)) as pool:
            assert [r.stdout.strip() for r in pool.map(copy.run, programs)] == ["2", "2.5", "2"]


@pytest.mark.parametrize(
    ("before", "cause"),
    [
        ("import os; os.environ['NUMBA_DISABLE_JIT'] = '1'", "NUMBA_DISABLE_JIT forbids it"),
        ("import sys; sys.modules['numba'] = None", "numba cannot be loaded"),
        (
            "import numba.core.lowering as m, numba; numba.__version__ = '0.99.0'; del m.Lower",
            "numba 0.99.0 is untested",
        ),
    ],
)
def test_a_compiler_that_cannot_work_is_named(copy, before, cause):
    last_line = copy.run(before=before, check=False).stderr.splitlines()[-1]
    assert "KernelError" in last_line
    assert cause in last_line


def test_the_requirements_name_the_tested_versions():
    (_, first), (_, last) = TESTED_NUMBA
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())
    for listed in (project["project"]["dependencies"], project["build-system"]["requires"]):
        assert f"numba>=0.{first},<0.{last + 1}" in listed
