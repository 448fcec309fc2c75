"""Sources that were once kept must come back for ever, also for a stranger."""

import hashlib
import io

import pytest

from pil_lossless.sources import kept_source, restore_source
from pil_lossless.sources.layout import Flag, Predictor
from pil_lossless.sources.recipe import Recipe
from pil_lossless.sources.remainder import StoredRemainder
from pil_lossless.sources.steps import Begin, Run
from pil_lossless.sources.streams.schemes import Scheme
from scripts.golden_streams import GOLDEN_SOURCES
from scripts.make_golden_sources import sources
from tests.support.plain_restorer import restore
from tests.support.processes import run_python
from tests.support.sources import opened

NAMES = sorted(path.stem for path in GOLDEN_SOURCES.glob("*.lpx"))


def lpx_of(name):
    return (GOLDEN_SOURCES / f"{name}.lpx").read_bytes()


@pytest.mark.parametrize("name", NAMES)
def test_both_restorers_give_the_source(name):
    source, file, ours = (GOLDEN_SOURCES / name).read_bytes(), opened(lpx_of(name)), io.BytesIO()
    restore_source(file, ours)
    assert ours.getvalue() == restore(lpx_of(name)) == source
    assert kept_source(file).sha256 == hashlib.sha256(source).hexdigest()


def test_they_cover_the_format():
    assert sorted(name for name, _ in sources()) == NAMES
    recipes = (Recipe(StoredRemainder(opened(lpx_of(name))).pull, int) for name in NAMES)
    steps = [step for recipe in recipes for step in recipe]
    runs, streams = ([step for step in steps if isinstance(step, kind)] for kind in (Run, Begin))
    assert {flag for run in runs for flag in run.layout.flags} == set(Flag)
    assert {run.layout.predictor for run in runs} == set(Predictor)
    for field in ("used_bits", "extra_rows", "extra_columns", "masks"):
        assert any(getattr(run.layout, field) for run in runs), field
    for field in ("unchanged", "correction", "filters", "continues"):
        assert any(getattr(run, field) for run in runs), field
    assert {stream.scheme for stream in streams} == set(Scheme)


def test_restoring_needs_none_of_the_fields_libraries():
    program = """import io, sys
sys.modules.update(dict.fromkeys(["tifffile", "imagecodecs", "pydicom", "astropy", "nibabel"]))
from pil_lossless.container.read.byte_sources import open_source
from pil_lossless.container.read.reader import LpxFile
from pil_lossless.sources import open_source_file, restore_source
for path in sys.argv[1:]:
    with open_source(path + ".lpx") as source:
        restore_source(LpxFile(source), io.BytesIO())
    try:
        with open_source_file(path) as located:
            print(len(list(located.frames())))
    except ImportError as error:
        print(str(error).split("[")[1].split("]")[0])"""
    expected = {"pyramid.tif": "codecs", "signed.dcm": "dicom", "two.fits": "fits"}
    expected |= {"volume.nii.gz": "nifti", "deep.png": "1", "two.pnm": "2", "565.bmp": "1"}
    report = run_python("-c", program, *(GOLDEN_SOURCES / name for name in expected)).stdout
    assert report.split() == list(expected.values())


def test_mutated_sources_and_recipes_are_refused_or_right():
    report = run_python("-m", "scripts.fuzz_sources", "--cases", 10).stdout
    assert report.count("refused") > len(NAMES)


def test_mutated_streams_and_windows_are_refused_or_right():
    report = run_python("-m", "scripts.fuzz_streams", "--cases", 150).stdout
    assert report.count("refused") > len(Scheme)
