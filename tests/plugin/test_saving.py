import errno
import os
import signal
import warnings

import pytest
from PIL import Image, ImageSequence

import pil_lossless
from pil_lossless.plugin import saving
from tests.support.images import assert_same_image, image_in, photo, saved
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
    monkeypatch.setattr("pil_lossless.plugin.image_file._ALWAYS_HELD_BYTES", held_bytes)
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
    ("image", "options"), [(photo(), {"quality": 1}), (photo() / 2, {}), ("text", {})]
)
def test_atomic_save_with_bad_input_leaves_the_old_file(path, image, options):
    with pytest.raises((ValueError, TypeError)):
        pil_lossless.save(image, path, **options)
    assert_whole(path)
    assert list(path.parent.iterdir()) == [path]


def test_a_full_disk_leaves_the_old_file(path, monkeypatch):
    def fill_up(file, pieces):
        file.write(pieces[0])
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    monkeypatch.setattr(saving, "_write", fill_up)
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
