"""Files that were once written must decode for ever. A missing one fails; none is written here."""

import json

import pytest

from pil_lossless.codecs import registry
from pil_lossless.codecs.routed.models import Model
from pil_lossless.container.format.frame import MODES, SAMPLE_TYPES
from pil_lossless.container.format.layers import MappingKind
from pil_lossless.container.format.tiles import UNCHANGED
from pil_lossless.convert.reading import read_frames
from scripts.make_golden import GOLDEN, MANIFEST, OPTIONS, describe
from scripts.surgery import take_apart
from tests.support.plain_container import read_file
from tests.support.processes import run_python

EXPECTED = json.loads(MANIFEST.read_text())
METHODS = [pytest.param(m, marks=pytest.mark.xdist_group(m)) for m in registry.BUILT_IN]


def decodes_as_expected(name):
    return [describe(frame) for frame in read_frames(GOLDEN / name)] == EXPECTED[name]


@pytest.mark.parametrize("method", METHODS)
def test_golden_files_decode(method):
    codec = registry.codec_class(method)
    for revision in range(1, codec.revision + 1):
        names = [name for name in EXPECTED if name.startswith(f"{method}.r{revision}.")]
        assert names, "run python -m scripts.make_golden"
        assert [name for name in names if not decodes_as_expected(name)] == []
    assert set(OPTIONS.get(method, ())) == set(registry.option_names(codec))


def count_decoded(names, **environment):
    program = """import sys
from tests.test_golden import decodes_as_expected
print(sum(map(decodes_as_expected, sys.argv[1:])))"""
    return int(run_python("-c", program, *names, **environment).stdout)


def test_the_models_decode_without_the_optimiser():
    """It would show undefined behaviour. Such code is not cached, so only the models are tried."""
    names = [name for name in EXPECTED if name.startswith(("balanced.", "max."))]
    assert count_decoded(names, NUMBA_OPT="0") == len(names)


def test_the_plain_reader_agrees_on_med():
    for name in (name for name in EXPECTED if name.startswith("med.r1.")):
        frames = read_frames(GOLDEN / name)
        expected = [f.samples.astype(f.samples.dtype.newbyteorder("<")).tobytes() for f in frames]
        assert [frame["samples"] for frame in read_file((GOLDEN / name).read_bytes())] == expected


def test_they_cover_the_format():
    assert {path.name for path in GOLDEN.glob("*.lpx")} == set(EXPECTED)
    frames = [frame for name in EXPECTED for frame in take_apart((GOLDEN / name).read_bytes())]
    assert {frame.description["mode"] for frame in frames} == set(range(len(MODES)))
    assert {frame.description["type"] & 31 for frame in frames} == set(range(len(SAMPLE_TYPES)))
    assert {kind for frame in frames for kind, _ in frame.chunks} == {b"P", b"m", b"n", b"z"}
    assert {tile[0] for frame in frames for tile in frame.tiles} == {*MappingKind, UNCHANGED}
    routed = [f for f in frames if f.method in (b"balanced", b"max") and f.revision == 2]
    routed = [tile for frame in routed for tile in frame.tiles]
    kinds = {tile[1] for tile in routed if tile[0] == MappingKind.DIRECT}
    assert {kind >> 3 for kind in kinds} == set(Model)
    assert {1, 2, 4} <= {kind & flag for kind in kinds for flag in (1, 2, 4)}
    assert {frame.coding.earlier for frame in frames} >= {0, 1, 2, 4}
    assert {frame.stack.axes for frame in frames if frame.stack} >= {"tzyx", "xyz", "tyxc"}


@pytest.mark.parametrize("checks", ["0", "1"], ids=["as shipped", "with bounds checks"])
def test_mutated_files_are_refused_or_right(checks):
    report = run_python("-m", "scripts.fuzz", "--cases", 150, NUMBA_BOUNDSCHECK=checks).stdout
    assert report.count("refused") == len(registry.BUILT_IN)
