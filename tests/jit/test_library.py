"""The library that `make kernels` built: it is complete, and all its variants agree."""

import ast
import compileall
import hashlib
import json
import shutil
import subprocess
import sys

import numpy as np
import pytest
from PIL import Image

import pil_lossless
from pil_lossless.codecs.registry import BUILT_IN
from pil_lossless.container.format.frame import SAMPLE_TYPES
from pil_lossless.jit import fallback, library
from pil_lossless.testing import PATTERNS, make_tile
from scripts.make_golden import MANIFEST
from tests.support.images import ROOT, SAMPLES
from tests.support.processes import run_python

SHIPPED = library.load()
needs_library = pytest.mark.skipif(SHIPPED is None, reason="run `make kernels` first")
VARIANTS = SHIPPED.runnable if SHIPPED else []
# Any attempt to compile, or to load from the cache, then fails.
NO_COMPILER = "import sys; sys.modules['numba'] = sys.modules['llvmlite'] = None\n"


def kernels_in_the_source():
    """As `module.name:line`, leaving out the functions that a closure is in."""
    for path in (ROOT / "pil_lossless").rglob("*.py"):
        module = ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__")
        for node in ast.walk(ast.parse(path.read_text())):
            decorators = getattr(node, "decorator_list", [])
            if any(getattr(decorator, "id", "") == "kernel" for decorator in decorators):
                yield module, f".{node.name}:{decorators[0].lineno}("


@needs_library
def test_every_kernel_is_in_the_library():
    """If one is not, give scripts/golden_inputs/ an input that reaches it."""
    names = [entry["name"] for entry in SHIPPED.contents()]
    kernels = list(kernels_in_the_source())
    assert len(kernels) > 50
    assert [
        module + kernel
        for module, kernel in kernels
        if not any(name.startswith(module) and kernel in name for name in names)
    ] == []


def other_inputs(method):
    """Not those of the build: other sizes, contents, memory layouts and tilings."""
    random = np.random.default_rng(7)
    is_own = method in ("fast", "balanced", "max")
    for seed in range(130 if is_own else 13):
        shape = (*random.integers(1, random.choice([4, 70, 130]), 2), random.integers(1, 7))
        picture = make_tile(
            PATTERNS[seed % len(PATTERNS)], shape, random.choice(["u1", "u2"]), seed
        )
        if seed % 3 == 0:
            picture = picture.astype(random.choice(SAMPLE_TYPES))
        yield picture[:: random.choice([1, -1])], {"tile": int(random.choice([32, 1024]))}
        if seed % 4 == 0:
            stack = np.stack([np.roll(picture[:20, :30], step, 0) for step in (0, 1, 1, 3, 2)])
            yield stack, {"axes": "tyxc", "keyframes": 3}
    for path in sorted(SAMPLES.glob("*.png")) if is_own else ():
        with Image.open(path) as image:
            for mode in ("I", "F") if image.mode == "I;16" else ("1", "L", "P", "RGB", "RGBA"):
                yield np.asarray(image.crop((60, 60, 124, 124)).convert(mode)), {}


def hash_of_round_trips():
    digest = hashlib.sha256()
    for method in BUILT_IN:
        for array, options in other_inputs(method):
            data = pil_lossless.encode(array, method, **options)
            assert np.array_equal(pil_lossless.decode(data), array, equal_nan=True)
            digest.update(data)
    return digest.hexdigest()


@needs_library
def test_other_images_need_no_compiler_and_each_variant_writes_the_same_bytes():
    program = "from tests.jit.test_library import hash_of_round_trips as h; print(h())"
    printed = {run_python("-c", NO_COMPILER + program, LPX_VARIANT=v).stdout for v in VARIANTS}
    assert len(printed) == 1


def check_golden_files(before="", **environment):
    program = """from tests.test_golden import EXPECTED, decodes_as_expected
print(sum(map(decodes_as_expected, EXPECTED)))"""
    decoded = int(run_python("-c", before + program, **environment).stdout)
    assert decoded == len(json.loads(MANIFEST.read_text()))


@pytest.mark.parametrize("variant", VARIANTS)
def test_golden_files_decode_with_each_variant(variant):
    check_golden_files(NO_COMPILER, LPX_VARIANT=variant)


def test_golden_files_decode_without_the_library():
    for variant in fallback.runnable_variants():
        check_golden_files(LPX_LIBRARY="none", LPX_VARIANT=variant)


@needs_library
def test_the_library_and_llvm_agree_on_what_the_processor_runs():
    assert fallback.runnable_variants() == VARIANTS


@needs_library
def test_saving_and_opening_import_nothing_slow(tmp_path):
    program = """import sys, numpy
from PIL import Image
image = Image.open(sys.argv[1]).crop((0, 0, 64, 64))
before = set(sys.modules)
import pil_lossless
for method in ("fast", "balanced", "max", "composite"):
    image.save(sys.argv[2], method=method)
    with Image.open(sys.argv[2]) as opened:
        opened.load()
print(*set(sys.modules) - before)"""
    result = run_python("-c", program, SAMPLES / "astronaut.png", tmp_path / "a.lpx")
    slow = {"numba", "llvmlite", "importlib.metadata", "hashlib", "tempfile", "difflib", "rich"}
    assert slow & set(result.stdout.split()) == set()


@needs_library
@pytest.mark.skipif(sys.platform != "linux", reason="reads the library with GNU nm")
def test_the_library_calls_only_the_stable_abi_of_python_3_11():
    abi3info = pytest.importorskip("abi3info")
    listing = subprocess.check_output(["nm", "-D", "--undefined-only", SHIPPED.path], text=True)
    called = {name for name in listing.split() if name.startswith(("Py", "_Py"))}
    stable = {symbol.name for symbol, f in abi3info.FUNCTIONS.items() if f.added.minor <= 11}
    assert "PyEval_SaveThread" in called
    assert called - stable == set()


# It prints how many bits the mantissa of 0.75 needs, which is 1.
PRECISION = """import numpy as np, pil_lossless.cli
from pil_lossless.models.field.survey import _measure_resolution
print(_measure_resolution(np.array([0.75]).view(np.int64))[0])
pil_lossless.cli.main(["--version"])"""


@pytest.fixture
def installed(copy):
    shutil.copy(SHIPPED.path, copy.package / "jit" / library.FILE_NAME)
    return copy


def edit_a_kernel(package):
    """It then gives one more."""
    source = package / "models" / "field" / "survey.py"
    source.write_text(source.read_text().replace("(mantissas), ", "(mantissas) + 1, "))


def remove_sources(package, optimize=0):
    compileall.compile_dir(package, quiet=1, legacy=True, optimize=optimize)
    for source in list(package.rglob("*.py")):
        source.unlink()


@needs_library
def test_an_edited_kernel_is_not_taken_from_the_library(installed):
    printed = installed.run(PRECISION, before=NO_COMPILER).stdout
    assert printed.startswith("1\n")
    assert f"{len(SHIPPED.contents())} precompiled for {SHIPPED.variant}" in printed
    edit_a_kernel(installed.package)
    printed = installed.run(PRECISION).stdout
    assert printed.startswith("2\n")
    assert "built from other sources" in printed


@needs_library
@pytest.mark.parametrize("form", ["bytecode", "optimised bytecode", "zip", "zip of bytecode"])
def test_the_library_is_used_without_plain_source_files(installed, form):
    program = """import numpy as np, pil_lossless
from pil_lossless.testing import make_tile
for pattern in ("photo", "blocks"):
    picture = make_tile(pattern, (40, 40, 3), np.uint8)
    print((pil_lossless.decode(pil_lossless.encode(picture, "max")) == picture).all())"""
    if "bytecode" in form:
        remove_sources(installed.package, optimize=2 * ("optimised" in form))
    path = installed.root
    if "zip" in form:
        path = shutil.make_archive(installed.root / "zipped", "zip", installed.root, "pil_lossless")
        shutil.rmtree(installed.package)
    result = installed.run(program, before=NO_COMPILER, PYTHONPATH=str(path))
    assert (result.stdout.split(), result.stderr) == (["True", "True"], "")


@needs_library
def test_bytecode_of_an_edited_kernel_is_compiled_with_a_warning(installed):
    edit_a_kernel(installed.package)
    remove_sources(installed.package)
    result = installed.run(PRECISION)
    assert result.stdout.startswith("2\n")
    assert "was built from other sources" in result.stderr


def test_bytecode_without_a_library_is_compiled_with_a_warning(copy):
    remove_sources(copy.package)
    result = copy.run()
    assert result.stdout.split() == ["1", "compiled"]
    assert f"{library.FILE_NAME} is not in" in result.stderr


def test_a_damaged_library_is_passed_over_with_a_warning(copy):
    (copy.package / "jit" / library.FILE_NAME).write_bytes(b"no library")
    result = copy.run()
    assert result.stdout.split() == ["1", "compiled"]
    assert "cannot load its compiled kernels" in result.stderr


def test_a_variant_that_the_processor_lacks_is_refused():
    program = "import numpy, pil_lossless; pil_lossless.encode(numpy.eye(9, dtype='u1'), 'med')"
    assert "this processor runs" in run_python("-c", program, check=False, LPX_VARIANT="mmx").stderr
