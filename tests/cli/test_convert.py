import os
import sys
from pathlib import Path

import distributed
import imagecodecs
import numpy as np
import pytest
import tifffile
from PIL import Image, ImageSequence

import pil_lossless
from pil_lossless import decode
from pil_lossless.convert import job, writing
from tests.support.images import assert_same_array, assert_same_image, image_in, photo

MED = ("-m", "med")


def make_tree(count=3):
    for number in range(count):
        path = Path(f"in/{'sub/' * (number % 2)}{number}.png")
        path.parent.mkdir(parents=True, exist_ok=True)
        Image.fromarray(photo(seed=number)).save(path, dpi=(100, 100))
    return sorted(Path("in").rglob("*.png"))


def files_in(folder):
    return sorted(p.relative_to(folder).as_posix() for p in Path(folder).rglob("*") if p.is_file())


@pytest.mark.parametrize("jobs", [1, 2])
def test_a_tree_goes_there_and_back(lpx, jobs):
    sources = make_tree()
    Path("in/notes.txt").write_text("not an image")
    result = lpx("convert", "in", "out", *MED, "-o", "coder=huffman", "-j", jobs, "--json")
    assert (result.status, len(result.json["converted"])) == (0, 3)
    assert result.json["skipped"] == [os.path.join("in", "notes.txt")]
    assert files_in("out") == ["0.lpx", "2.lpx", "sub/1.lpx"]
    assert lpx("convert", "out", "back", "--to", "png")[::2] == (0, "")
    for source in sources:
        with Image.open(source) as before, Image.open("back" / source.relative_to("in")) as after:
            assert_same_image(after, before)
            assert after.info == before.info


def test_it_goes_on_past_bad_files_and_lists_them(lpx):
    sources = make_tree()
    sources[0].write_bytes(sources[0].read_bytes()[:200])
    result = lpx("convert", "in", "missing.png", "out", *MED)
    assert (result.status, files_in("out")) == (1, ["2.lpx", "sub/1.lpx"])
    first, second = result.err.splitlines()
    assert "0.png: image file is truncated" in first
    assert "missing.png: no such file" in second


def test_nothing_is_overwritten_without_force_and_a_source_never(lpx):
    source = make_tree(1)[0]
    original = source.read_bytes()
    Path("a.lpx").write_text("precious")
    assert "use --force" in lpx("convert", source, "a.lpx", *MED).err
    assert Path("a.lpx").read_text() == "precious"
    assert lpx("convert", source, "a.lpx", "--force", *MED).status == 0
    Path("link.png").symlink_to(source)
    for target in (source, "link.png"):
        assert "is a source" in lpx("convert", source, target, "--force").err
    assert source.read_bytes() == original


def test_two_sources_for_one_target(lpx):
    for name in ("a.png", "a.bmp"):
        image_in("RGB").save(name)
    result = lpx("convert", "a.png", "a.bmp", "out", *MED)
    assert (result.status, result.err.count("same target"), files_in("out")) == (1, 2, [])
    assert lpx("convert", "a.png", "a.bmp", "out", "--keep-suffix", *MED).status == 0
    assert files_in("out") == ["a.bmp.lpx", "a.png.lpx"]


def test_a_target_that_reads_back_wrong_never_gets_its_name(lpx, monkeypatch):
    def write_other_pixels(frames, *rest):
        writing.write_frames([type(frames[0])(frames[0].samples // 2, "RGB")], *rest)

    monkeypatch.setattr(job, "write_frames", write_other_pixels)
    make_tree(1)
    assert "does not read back" in lpx("convert", "in", "out", *MED).err
    assert files_in("out") == []


@pytest.mark.parametrize("channels", [2, 3, 4])
@pytest.mark.parametrize("suffix", ["png", "tif"])
def test_16_bit_colour_is_kept(lpx, suffix, channels):
    deep = photo(channels=channels, dtype=np.uint16)
    pil_lossless.save(deep, "a.lpx", method="med", icc_profile=b"profile", dpi=(254, 254))
    assert lpx("convert", "a.lpx", f"b.{suffix}")[::2] == (0, "")
    assert_same_array(imagecodecs.imread(f"b.{suffix}"), deep)
    assert lpx("convert", f"b.{suffix}", "c.lpx", *MED).status == 0
    assert_same_array(decode("c.lpx"), deep)
    with Image.open("c.lpx") as image:
        assert (image.info["icc_profile"], image.info["dpi"]) == (b"profile", (254, 254))


@pytest.mark.parametrize(
    ("array", "options"),
    [
        (photo(channels=None).astype("i1"), {}),
        (photo(channels=None).astype("u4") << 24, {}),
        (photo().astype("f4"), {"photometric": "rgb"}),
        (photo(channels=6), {"photometric": "minisblack", "planarconfig": "contig"}),
        (photo(channels=4), {"photometric": "rgb", "extrasamples": ["assocalpha"]}),
        (photo(channels=4, dtype=np.uint16), {"photometric": "separated"}),
    ],
)
def test_tiffs_that_pillow_would_change(lpx, array, options):
    tifffile.imwrite("a.tif", array, **options)
    assert lpx("convert", "a.tif", "a.lpx", *MED).status == 0
    assert_same_array(decode("a.lpx"), array)
    assert lpx("convert", "a.lpx", "b.tif").status == 0
    assert_same_array(tifffile.imread("b.tif"), array)


def test_without_the_extra_deep_colour_is_refused(lpx, monkeypatch):
    imagecodecs.imwrite("a.png", photo(dtype=np.uint16))
    monkeypatch.setitem(sys.modules, "imagecodecs", None)
    result = lpx("convert", "a.png", "a.lpx")
    assert (result.status, files_in(".")) == (1, ["a.png"])
    assert 'pip install "pil_lossless[codecs]"' in result.err


def test_other_sources_that_would_be_cut_are_refused(lpx):
    deep = photo(dtype=np.uint16)
    Path("a.ppm").write_bytes(b"P6 56 40 65535\n" + deep.astype(">u2").tobytes())
    Path("b.jp2").write_bytes(imagecodecs.jpeg2k_encode(deep))
    tifffile.imwrite("c.tif", photo(channels=None) / 3)
    np.save("d.npy", np.array([[print]]))
    result = lpx("convert", ".", "out", "--json")
    assert (len(result.json["failed"]), files_in("out")) == (4, [])


@pytest.mark.parametrize("shape", [(9, 8), (9, 8, 5), (3, 9, 8, 2)])
def test_npy(lpx, shape):
    array = np.random.default_rng(0).normal(size=shape).astype(">f4")
    np.save("a.npy", array)
    assert (
        lpx("convert", "a.npy", "a.lpx", *MED).status
        == lpx("convert", "a.lpx", "b.npy").status
        == 0
    )
    assert_same_array(np.load("b.npy"), array)


@pytest.mark.parametrize(
    ("mode", "frames", "suffix"),
    [
        ("CMYK", 1, "png"),
        ("F", 1, "png"),
        ("RGBA", 1, "bmp"),
        ("RGB", 1, "jpg"),
        ("RGB", 2, "bmp"),
        ("RGB", 1, "gif"),
        ("P", 1, "npy"),
    ],
)
def test_a_format_that_cannot_hold_the_image_is_refused(lpx, mode, frames, suffix):
    image = image_in(mode)
    image.save("a.lpx", method="med", append_images=[image] * (frames - 1))
    result = lpx("convert", "a.lpx", f"b.{suffix}")
    assert (result.status, files_in(".")) == (1, ["a.lpx"])
    assert "cannot hold" in result.err


def test_dropped_metadata_is_named(lpx):
    image_in("RGB").save("a.lpx", method="med", icc_profile=b"profile")
    result = lpx("convert", "a.lpx", "b.ppm")
    assert result.status == 0
    assert "did not keep all of this metadata: icc_profile" in result.err


@pytest.mark.parametrize("suffix", ["png", "tif"])
def test_frames_go_along_even_repeated_ones(lpx, suffix):
    frames = [image_in("RGBA", seed=seed) for seed in (0, 1, 1, 1, 2)]
    frames[0].save("a.lpx", method="med", append_images=frames[1:], duration=40, loop=2)
    assert lpx("convert", "a.lpx", f"b.{suffix}").status == 0
    assert lpx("convert", f"b.{suffix}", "c.lpx", *MED).status == 0
    with Image.open("c.lpx") as image:
        for frame, expected in zip(ImageSequence.Iterator(image), frames, strict=True):
            assert_same_image(frame, expected)
            assert suffix == "tif" or frame.info["duration"] == 40


def test_salvage(lpx):
    image = photo(32, 32)
    Path("a.lpx").write_bytes(pil_lossless.encode(image, "med", tile=16)[:-1])
    assert lpx("convert", "a.lpx", "b.npy").status == 1
    result = lpx("convert", "a.lpx", "b.npy", "--salvage")
    assert "tile 3 (16, 16, 32, 32) of frame 0 is damaged" in result.err
    image[16:, 16:] = 0
    assert_same_array(np.load("b.npy"), image)


def test_max_pixels(lpx):
    pil_lossless.save(photo(), "a.lpx", method="med")
    assert "over the limit" in lpx("convert", "a.lpx", "b.png", "--max-pixels", 100).err
    assert lpx("convert", "a.lpx", "b.png", "--max-pixels", 0).status == 0


def die_in_the_middle_of_the_third_file():
    """Runs in one worker, and leaves it to exit with half a temporary file written."""
    real, calls = job.write_frames, []

    def write_or_die(frames, path, *rest):
        calls.append(path)
        if len(calls) == 3:
            path.write_bytes(b"half")
            os._exit(1)
        real(frames, path, *rest)

    job.write_frames = write_or_die


def test_a_cluster_survives_the_death_of_a_worker(lpx):
    sources = make_tree(30)
    settings = {
        "n_workers": 2,
        "threads_per_worker": 1,
        "host": "127.0.0.1",
        "dashboard_address": None,
    }
    with distributed.LocalCluster(**settings) as cluster, distributed.Client(cluster) as client:
        client.run(
            lambda: pil_lossless.decode(pil_lossless.encode(np.eye(99, dtype="u1"), "med")).size
        )
        processes = client.run(os.getpid)
        victim = next(iter(processes))
        client.run(die_in_the_middle_of_the_third_file, workers=[victim])
        result = lpx("convert", "in", "out", *MED, "--scheduler", cluster.scheduler_address)
        assert processes[victim] not in client.run(os.getpid).values()
    assert result.status == 0, result.err
    assert len(files_in("out")) == len(sources)
    for source in sources:
        with Image.open(source) as image:
            target = "out" / source.relative_to("in").with_suffix(".lpx")
            assert_same_array(decode(target), np.asarray(image))
