import io
import zlib
from dataclasses import dataclass

import numpy as np
import pytest
from PIL import Image

import pil_lossless
from pil_lossless import Codec, LpxError, decode, encode, register_codec
from pil_lossless.codecs import registry
from pil_lossless.testing import check_codec
from tests.support.images import assert_same_array, assert_same_image, photo, reopened
from tests.support.processes import run_python


@dataclass(frozen=True)
class Deflate(Codec):
    name = "deflate"
    level: int = 6

    def encode(self, tile):
        return zlib.compress(tile.tobytes(), self.level)

    def decode(self, data, shape, dtype):
        return np.frombuffer(zlib.decompress(data), dtype).reshape(shape)


@pytest.fixture(autouse=True)
def private_registry(monkeypatch):
    monkeypatch.setattr(registry, "_classes", dict(registry._classes))
    monkeypatch.setattr(registry, "_aliases", dict(registry._aliases))


def test_a_registered_codec_works_everywhere():
    register_codec(Deflate)
    assert "deflate" in pil_lossless.methods()
    check_codec("deflate", level=1)
    image = Image.fromarray(photo() // 32)
    assert len(encode(photo() // 32, "deflate", level=9)) < len(encode(photo(), "deflate", level=0))
    assert_same_image(reopened(image, method="Deflate", level=1), image)
    data = image.tobytes("lpx.deflate")
    assert_same_image(Image.frombytes("RGB", image.size, data, "lpx.deflate"), image)


def test_a_drifting_decoder_is_caught_by_the_kit_and_by_the_container():
    @register_codec
    class Drifting(Deflate):
        def decode(self, data, shape, dtype):
            return super().decode(data, shape, dtype) | 1

    with pytest.raises(AssertionError, match="the samples changed"):
        check_codec("deflate")
    with pytest.raises(LpxError, match="samples that were saved"):
        decode(encode(photo() // 32, "deflate"))


def test_an_old_revision_goes_to_its_own_decoder():
    register_codec(Deflate)
    old = encode(photo() // 32, "deflate")

    class Newer(Deflate):
        revision = 2

        def decode(self, data, shape, dtype):
            raise AssertionError

        def decode_revision(self, revision, data, shape, dtype):
            assert revision == 1
            return Deflate().decode(data, shape, dtype)

    registry._classes["deflate"] = Newer
    assert_same_array(decode(io.BytesIO(old)), photo() // 32)


@pytest.mark.parametrize(
    ("name", "message"), [("MED", "taken"), ("jpeg_ls", "taken"), ("a b", "needs a name")]
)
def test_bad_names_are_refused(name, message):
    with pytest.raises(ValueError, match=message):
        register_codec(type("Named", (Deflate,), {"name": name}))


@pytest.mark.parametrize("effort", [-1, 4])
def test_an_effort_beyond_the_range_counts_as_the_nearest(effort):
    register_codec(type("Odd", (Deflate,), {"effort": effort}))
    floats = np.random.default_rng(0).random((20, 30))
    assert_same_array(decode(encode(floats, "deflate")), floats)


@pytest.mark.parametrize("revision", [0, 1.0, 2**31 + 1])
def test_a_bad_revision_is_refused_before_a_file_is_written(revision):
    with pytest.raises(ValueError, match=r"Odd\.revision must be"):
        register_codec(type("Odd", (Deflate,), {"revision": revision}))
    assert "deflate" not in pil_lossless.methods()


def test_the_highest_revision_can_be_read():
    register_codec(type("Late", (Deflate,), {"revision": 2**31}))
    assert_same_array(decode(encode(photo() // 32, "deflate")), photo() // 32)


def test_only_codecs_are_registered():
    with pytest.raises(TypeError, match="subclass"):
        register_codec(dict)


def test_an_entry_point_is_loaded_when_first_used(tmp_path):
    (tmp_path / "other.py").write_text(
        "from pil_lossless.codecs.med_dwa import Med\n"
        "class Other(Med):\n    name = 'other'\n    aliases = ()\n"
    )
    metadata = tmp_path / "other-1.dist-info"
    metadata.mkdir()
    (metadata / "METADATA").write_text("Name: other\nVersion: 1\n")
    (metadata / "entry_points.txt").write_text("[pil_lossless.codecs]\nother = other:Other\n")
    program = """import sys, pil_lossless, PIL.Image
print("other" in pil_lossless.methods(), "other" in sys.modules)
print(pil_lossless.decode(PIL.Image.new("L", (9, 9), 5).tobytes("lpx.other")).sum())"""
    assert run_python("-c", program, cwd=tmp_path).stdout.split() == ["True", "False", "405"]


def test_the_lazy_tables_agree_with_the_classes():
    classes = {name: registry.codec_class(name) for name in registry.BUILT_IN}
    assert all(codec.name == name for name, codec in classes.items())
    assert registry._aliases == {a: name for name, c in classes.items() for a in c.aliases}
    assert {
        o for c in classes.values() for o in registry.option_names(c)
    } == registry.BUILT_IN_OPTIONS
