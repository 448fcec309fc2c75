"""Runs the manual's examples: `python` blocks, and the `lpx` lines of `sh` blocks."""

import re
import shlex
import shutil

import pytest

from tests.support.images import ROOT, SAMPLES
from tests.support.pages import BLOCK, code_of
from tests.support.processes import run_python

PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]


def examples(page):
    """The arguments of each Python process to run. A page's Python blocks are one program."""
    program, lines = code_of(page, "python"), code_of(page, "sh").splitlines()
    commands = [shlex.split(line, comments=True)[1:] for line in lines if line.startswith("lpx ")]
    return [["-c", program]] * bool(program) + [["-m", "pil_lossless", *c] for c in commands]


@pytest.mark.parametrize("page", list(filter(examples, PAGES)), ids=lambda page: page.name)
def test_examples(page, tmp_path):
    shutil.copytree(SAMPLES, tmp_path / "sample_images")
    for arguments in examples(page):
        assert run_python(*arguments, cwd=tmp_path).returncode == 0


@pytest.mark.parametrize(
    "page",
    [*PAGES, *sorted(ROOT.glob("formats/**/*.md")), ROOT / "CHANGELOG.md"],
    ids=lambda page: page.name,
)
def test_links(page):
    prose = re.sub(r"`[^`]*`", "", BLOCK.sub("", page.read_text()))
    for name, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", prose):
        target = page.parent / name if name else page
        assert target.exists()
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings]
