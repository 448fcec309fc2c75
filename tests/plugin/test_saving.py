import errno
import io
import mmap
import os
import signal
import struct
import warnings
from types import SimpleNamespace

import numpy as np
import pytest
from PIL import Image, ImageSequence

import pil_lossless
from pil_lossless.cli import main
from pil_lossless.container.write import writer
from tests.support.images import assert_same_array, assert_same_image, image_in, photo, saved
from tests.support.processes import run_python

FRAMES = [image_in("RGB", seed=seed) for seed in range(3)]


@pytest.fixture
def path(tmp_path):
    path = tmp_path / "only copy.lpx"
    FRAMES[0].save(path, method="med", append_images=FRAMES[1:], comment="keep")
    return path


def assert_whole(path):
    with Image.open(path) as image:
        assert image.info["comment"] == "keep"
        for frame, expected in zip(ImageSequence.Iterator(image), FRAMES, strict=True):
            assert_same_image(frame, expected)


@pytest.mark.parametrize(
    "options", [{"method": "tpyo"}, {"tile": -1}, {"method": "med", "coder": 1}, {"duration": [1]}]
)
def test_bad_options_do_not_destroy_a_file_saved_over_itself(path, options):
    with Image.open(path) as image, pytest.raises(ValueError, match=r"method|tile|coder|duration"):
        image.save(path, save_all=True, **options)
    assert_whole(path)


def test_bad_options_leave_no_new_file(tmp_path):
    with pytest.raises(ValueError, match="unknown method"):
        FRAMES[0].save(tmp_path / "new.lpx", method="tpyo")
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("held_bytes", [0, 2**28])
def test_save_all_over_its_own_source(path, held_bytes, monkeypatch):
    monkeypatch.setattr("pil_lossless.container.read.byte_sources._SMALL_FILE_BYTES", held_bytes)
    with Image.open(path) as image:
        image.seek(1)
        image.save(path, save_all=True, method="dwa")
        assert image.tell() == 1
    assert_whole(path)


def test_foreign_keywords_are_ignored_but_near_misses_warn():
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert saved(FRAMES[0], quality=9, optimize=True, compress_level=1, lossless=True) == saved(
            FRAMES[0]
        )
    for keyword, advice in (
        ("methd", "mean method="),
        ("thread", "mean threads="),
        ("bins", "no such option"),
    ):
        with pytest.warns(UserWarning, match=advice) as caught:
            saved(FRAMES[0], **{keyword: 1})
        assert caught[0].filename.endswith("images.py")


def test_atomic_save_keeps_frames_permissions_and_links(path):
    path.chmod(0o640)
    link = path.with_name("link.lpx")
    link.symlink_to(path)
    with Image.open(path) as image:
        pil_lossless.save(image, link, method="dwa")
    assert_whole(path)
    assert link.is_symlink()
    assert path.stat().st_mode & 0o777 == 0o640
    assert len(list(path.parent.iterdir())) == 2


def test_atomic_save_takes_metadata_for_arrays(path):
    pil_lossless.save(photo(), path, method="med", dpi=(3, 4), append_images=[photo(2, 2)])
    with Image.open(path) as image:
        assert (image.info["dpi"], image.n_frames) == ((3, 4), 2)


@pytest.mark.parametrize(
    ("image", "options"), [(photo(), {"quality": 1}), (photo() * 1j, {}), ("text", {})]
)
def test_atomic_save_with_bad_input_leaves_the_old_file(path, image, options):
    with pytest.raises((ValueError, TypeError)):
        pil_lossless.save(image, path, **options)
    assert_whole(path)
    assert list(path.parent.iterdir()) == [path]


def test_a_full_disk_leaves_the_old_file(path, monkeypatch):
    def fill_up(file, pieces):
        file.write(next(iter(pieces)))
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    monkeypatch.setattr(writer, "_write_all", fill_up)
    with pytest.raises(OSError, match="No space"):
        pil_lossless.save(photo(), path, method="med")
    assert_whole(path)
    assert list(path.parent.iterdir()) == [path]


@pytest.mark.skipif(os.name != "posix", reason="needs a limit on file size")
def test_a_kill_while_writing_leaves_the_old_file(path):
    # The limit makes the system kill the process in the middle of its write.
    program = """import resource, signal, sys, numpy as np, pil_lossless
noise = np.random.default_rng(0).integers(0, 256, (99, 99), np.uint8)
pil_lossless.encode(noise, "med")
signal.signal(signal.SIGXFSZ, signal.SIG_DFL)
resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
resource.setrlimit(resource.RLIMIT_FSIZE, (999, 999))
pil_lossless.save(noise, sys.argv[1], method="med")"""
    assert run_python("-B", "-c", program, path, check=False).returncode == -signal.SIGXFSZ
    assert_whole(path)


@pytest.mark.parametrize("is_atomic", [False, True])
def test_append_adds_frames(tmp_path, is_atomic):
    path = tmp_path / "grows.lpx"
    FRAMES[0].save(path, method="med", comment="keep")
    for frame in FRAMES[1:]:
        (pil_lossless.save if is_atomic else Image.Image.save)(
            frame, path, method="dwa", append=True
        )
    assert_whole(path)


def test_append_to_a_file_object_and_to_a_stack(tmp_path):
    file, slices = io.BytesIO(), np.stack([np.asarray(frame) for frame in FRAMES])
    for frame in FRAMES:
        frame.save(file, "LPX", method="med", append=True, axes="tyxc")
    assert_same_array(pil_lossless.decode(file), slices)
    pil_lossless.save(slices[:1], path := tmp_path / "a.lpx", method="med", axes="tyxc")
    pil_lossless.save(slices[1:], path, method="med", axes="tyxc", append=True)
    with pytest.raises(ValueError, match="alike"):
        Image.new("L", (2, 2)).save(path, append=True)
    assert_same_array(pil_lossless.decode(path), slices)


def test_a_failed_append_leaves_the_file(path, monkeypatch):
    def fill_up(file, pieces):
        file.write(b"some")
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    before = path.read_bytes()
    with pytest.raises(ValueError, match="unknown method"):
        FRAMES[0].save(path, append=True, method="tpyo")
    with path.open("ab") as file, pytest.raises(ValueError, match=r"r\+b"):
        FRAMES[0].save(file, append=True)
    monkeypatch.setattr(writer, "_write_all", fill_up)
    with pytest.raises(OSError, match="No space"):
        FRAMES[0].save(path, append=True, method="med")
    assert path.read_bytes() == before


@pytest.mark.parametrize("is_lazy", [False, True])
def test_a_target_among_the_appended_images_keeps_its_frames(tmp_path, is_lazy):
    noise = np.random.default_rng(0).integers(0, 256, (4, 300, 300), np.uint8)
    pil_lossless.save(noise[1:], path := tmp_path / "a.lpx", method="med", axes="zyx")
    appended = map(Image.open, [path]) if is_lazy else [Image.open(path)]
    Image.fromarray(noise[0]).save(path, method="med", append_images=appended)
    assert_same_array(pil_lossless.open_array(path)[:], noise)


def test_a_generator_may_reuse_its_array(tmp_path):
    buffer = np.zeros((4, 4), np.uint8)
    later = (np.add(buffer, 1, out=buffer) for _ in range(3))
    pil_lossless.save(buffer, tmp_path / "a.lpx", method="fast", append_images=later, axes="tyx")
    assert pil_lossless.decode(tmp_path / "a.lpx")[:, 0, 0].tolist() == [0, 1, 2, 3]


@pytest.mark.parametrize("deep", [photo(dtype=np.uint16), photo(channels=None) / 7])
def test_samples_that_pillow_cuts_are_saved_whole_or_with_a_warning(deep):
    image = Image.open(io.BytesIO(pil_lossless.encode(deep, "med")))
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert_same_array(pil_lossless.decode(saved(image)), deep)
    bits = f"{8 * deep.itemsize}-bit"
    with pytest.warns(UserWarning, match=bits):
        image.save(io.BytesIO(), "TIFF")
    with pytest.warns(UserWarning, match=bits):
        saved(image.copy())
    image.paste(0, (0, 0, 9, 9))
    with pytest.warns(UserWarning, match=bits):
        assert_same_array(pil_lossless.decode(saved(image)), np.asarray(image))


@pytest.mark.parametrize(
    ("target", "format"),
    [("path", "LPX"), ("hard link", "LPX"), ("hard link", "TIFF"), ("the file object", "LPX")],
)
def test_whatever_reads_a_target_outlives_the_save(tmp_path, target, format):
    noise = np.random.default_rng(0).integers(0, 256, (3, 200, 200), np.uint8)
    pil_lossless.save(noise, path := tmp_path / "a.lpx", method="med", axes="zyx")
    os.link(path, link := tmp_path / "b.lpx")
    with path.open("r+b") as file, pil_lossless.open_array(path) as array:
        image = Image.open(file)
        file.seek(0)
        image.save({"path": path, "hard link": link}.get(target, file), format, save_all=True)
        assert_same_array(array[:], noise)
        image.seek(2)
        assert_same_array(np.asarray(image), noise[2])
    with Image.open(path) as again:
        assert again.format == format
        assert_same_array(np.stack([*map(np.asarray, ImageSequence.Iterator(again))]), noise)


@pytest.mark.parametrize("is_mapped", [False, True])
def test_a_file_object_without_a_descriptor_outlives_a_save_over_its_file(tmp_path, is_mapped):
    noise = np.random.default_rng(0).integers(0, 256, (300, 300), np.uint8)
    pil_lossless.save(noise, path := tmp_path / "a.lpx", method="med")
    with path.open("r+b") as file, mmap.mmap(file.fileno(), 0) as mapped:
        wrapper = SimpleNamespace(read=file.read, seek=file.seek, tell=file.tell)
        image = Image.open(mapped if is_mapped else wrapper)
        Image.fromarray(~noise).save(path, "BMP")
        assert_same_array(np.asarray(image), noise)


def test_a_closed_reader_does_not_hinder_a_save(path):
    with pil_lossless.open_array(path) as array:
        first = array[0]
    Image.fromarray(first).save(path, method="med")
    assert_same_array(pil_lossless.decode(path), first)


def test_a_psd_without_layers_has_one_frame():
    header = b"8BPS" + struct.pack(">H6xHIIHH", 1, 1, 1, 3, 8, 1) + bytes(14)
    data = saved(Image.open(io.BytesIO(header + b"\1\2\3")), save_all=True)
    assert pil_lossless.decode(data).tolist() == [[1, 2, 3]]


def test_a_failed_save_leaves_the_old_bytes(path):
    before = path.read_bytes()
    with pytest.raises(TypeError, match="array"):
        Image.new("L", (2, 2)).save(path, append_images=["no image"])
    assert path.read_bytes() == before


def save_to_file_object(image, path):
    with path.open("r+b") as file:
        image.save(file)


def save_as_png(image, path):
    image.save(path, "PNG")


@pytest.mark.parametrize(
    "save", [Image.Image.save, pil_lossless.save, save_to_file_object, save_as_png]
)
def test_saving_over_a_kept_source_warns_first(tmp_path, save):
    pages = [frame.convert(mode) for frame, mode in zip(FRAMES, ("RGB", "L", "P"), strict=True)]
    pages[0].save(source := tmp_path / "a.tif", append_images=pages[1:], dpi=(9, 9))
    path = tmp_path / "a.lpx"
    assert main(["convert", str(source), str(path), "-m", "med"]) == 0
    before = path.read_bytes()
    with (
        warnings.catch_warnings(action="error"),
        pytest.raises(UserWarning, match="drops the source"),
    ):
        save(FRAMES[1], path)
    assert path.read_bytes() == before


@pytest.mark.parametrize("dtype", ["?", "i1", ">i2", "u4", "i8", "f2", ">f4", "f8"])
@pytest.mark.parametrize("axes", [None, "yx", "xtyz", "zyxc"])
def test_an_unchanged_image_is_saved_as_it_was(dtype, axes):
    shape = [{"y": 6, "x": 5, "c": 1}.get(axis, 2) for axis in axes or "yxc"]
    array = (np.random.default_rng(0).random(shape) * 99).astype(dtype)
    image = Image.open(io.BytesIO(pil_lossless.encode(array, "med", axes=axes)))
    data = saved(image, save_all=True)
    assert_same_array(pil_lossless.decode(data), array)
    assert pil_lossless.open_array(data).axes == (axes or "yxc")


def test_a_change_that_the_type_or_the_axes_cannot_hold_wins():
    data = pil_lossless.encode(np.zeros((2, 3, 4, 5), "u4"), "med", axes="tzyx")
    image = Image.open(io.BytesIO(data))
    image.putpixel((0, 0), -7)
    with pytest.warns(UserWarning, match="lose the axes 'tzyx'"):
        assert pil_lossless.decode(saved(image, save_all=True))[0, 0] == -7


@pytest.mark.parametrize("count", [1, 3])
def test_append_images_may_be_an_array(count):
    frames = np.stack([np.asarray(frame) for frame in FRAMES[:count]])
    data = saved(FRAMES[0], append_images=frames[1:], axes="tyxc")
    assert_same_array(pil_lossless.decode(data), frames)


@pytest.mark.parametrize("is_listed", [False, True])
def test_an_appended_array_is_cut_into_frames_by_its_own_axes(is_listed):
    stack = np.arange(60, dtype=np.uint8).reshape(3, 4, 5)
    rest = pil_lossless.open_array(pil_lossless.encode(stack[1:].T, "med", axes="xyz"))
    appended = [rest] if is_listed else rest
    data = saved(Image.fromarray(stack[0]), append_images=appended, save_all=None, axes="zyx")
    assert_same_array(pil_lossless.decode(data), stack)


def test_a_change_to_a_later_frame_is_saved_with_all_frames():
    stack = np.zeros((3, 4, 5), np.int16)
    image = Image.open(io.BytesIO(pil_lossless.encode(stack, "med", axes="zyx")))
    image.seek(2)
    image.putpixel((1, 0), -7)
    stack[2, 0, 1] = -7
    assert_same_array(pil_lossless.decode(saved(image, save_all=True)), stack)


def test_saving_over_a_longer_file_leaves_nothing_of_it(path):
    Image.new("L", (2, 2)).save(path, method="med")
    assert path.read_bytes() == saved(Image.new("L", (2, 2)), method="med")


def test_saving_over_a_file_loads_no_other_plugin(path):
    program = """import sys, PIL.Image, pil_lossless
PIL.Image.new("L", (2, 2)).save(sys.argv[1] + ".new.lpx", method="med")
before = {name for name in sys.modules if name.startswith("PIL")}
PIL.Image.new("L", (2, 2)).save(sys.argv[1], method="med")
print(*{name for name in sys.modules if name.startswith("PIL")} - before)"""
    assert not run_python("-c", program, path).stdout.split()


def test_a_loaded_animation_outlives_its_file(tmp_path):
    frames = np.random.default_rng(0).integers(0, 256, (3, 200, 200), np.uint8)
    pil_lossless.save(
        frames[0], path := tmp_path / "a.lpx", append_images=frames[1:], method="fast"
    )
    with Image.open(path) as image:
        image.load()
        with path.open("wb") as file:
            image.save(file, "LPX", save_all=True, method="fast")
    assert np.array_equal(pil_lossless.decode(path, frame=2), frames[2])
