import gzip
import io
import mmap
import multiprocessing
import os
import tarfile
import threading
import tracemalloc
import warnings
import zipfile
from types import SimpleNamespace

import numpy as np
import pytest
from PIL import Image

from pil_lossless import LpxError, decode, encode, open_array, save
from pil_lossless.container.read import byte_sources, cache
from pil_lossless.container.write import planning
from tests.support.delta import decoded_slices
from tests.support.images import assert_same_array

pytestmark = pytest.mark.usefixtures("delta")
needs_fork = pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")


def noise(*shape, seed=0):
    return np.random.default_rng(seed).integers(0, 99, shape, np.uint8)


def in_children(work, count=1):
    children = [multiprocessing.get_context("fork").Process(target=work) for _ in range(count)]
    with warnings.catch_warnings(action="ignore"):  # the test runner has threads
        for child in children:
            child.start()
    for child in children:
        child.join()
    assert [child.exitcode for child in children] == [0] * count


@needs_fork
def test_forked_processes_do_not_share_an_offset(tmp_path):
    frames = noise(8, 150, 150)
    save(frames[0], path := tmp_path / "a.lpx", method="med", append_images=frames[1:])

    def read_all():
        for number in [*range(8)] * 10:
            image.seek(number)
            assert np.array_equal(image, frames[number])
            assert_same_array(array[number], frames[number])

    with Image.open(path) as image, path.open("rb") as file:
        array = open_array(file)
        offsets = [os.lseek(f.fileno(), 0, os.SEEK_CUR) for f in (image.fp, file)]
        in_children(read_all, 3)
        assert [os.lseek(f.fileno(), 0, os.SEEK_CUR) for f in (image.fp, file)] == offsets


def wrapped(kind, file, data):
    """Stores the data in the file, and gives a file object that reads it from there."""
    if kind == "zip":
        with zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED) as archive:
            archive.writestr("a", data)
        return zipfile.ZipFile(file).open("a")
    if kind == "tar":
        with tarfile.open(fileobj=file, mode="w") as archive:
            (member := tarfile.TarInfo("a")).size = len(data)
            archive.addfile(member, io.BytesIO(data))
        file.seek(0)
        return tarfile.open(fileobj=file).extractfile("a")
    file.write(gzip.compress(data) if kind == "gzip" else data)
    file.seek(0)
    if kind == "gzip":
        return gzip.GzipFile(fileobj=file, mode="rb")
    return SimpleNamespace(read=file.read, seek=file.seek, tell=file.tell)


@needs_fork
@pytest.mark.parametrize("kind", ["zip", "tar", "gzip", "a caller's own"])
def test_no_process_reads_a_wrapper_after_a_fork(tmp_path, kind):
    stacks = [noise(4, 200, 200, seed=seed) for seed in range(2)]

    def read_all():
        for number in (3, 1, 2, 0):
            image.seek(number)
            assert np.array_equal(image, stacks[0][number])
            assert_same_array(array[number], stacks[1][number])

    with (tmp_path / "a").open("w+b", 0) as one, (tmp_path / "b").open("w+b", 0) as other:
        files = [encode(stack, "med", axes="zyx", keyframes=1) for stack in stacks]
        image = Image.open(wrapped(kind, one, files[0]))
        array = open_array(wrapped(kind, other, files[1]))
        in_children(lambda: None)
        one.seek(7), other.seek(7)  # as any of the processes may
        in_children(read_all, 3)
        read_all()
        assert (one.tell(), other.tell()) == (7, 7)


@needs_fork
def test_a_child_refuses_a_wrapper_that_is_too_large_to_copy(tmp_path, monkeypatch):
    monkeypatch.setattr(byte_sources, "_MOST_BYTES_COPIED_AT_FORK", 999)
    monkeypatch.setattr("PIL.ImageFile.LOAD_TRUNCATED_IMAGES", True)

    def refuse():
        with pytest.raises(OSError, match=r"^this ZipExtFile was opened before a fork"):
            image.load()

    with (tmp_path / "a").open("w+b") as file:
        image = Image.open(wrapped("zip", file, encode(picture := noise(300, 300), "med")))
        in_children(refuse)
        assert np.array_equal(image, picture)


@pytest.mark.skipif(not hasattr(os, "mkfifo"), reason="needs named pipes")
def test_pipes_by_name_and_behind_a_wrapper(tmp_path):
    data = encode(picture := noise(300, 300), "med")
    os.mkfifo(pipe := tmp_path / "pipe")
    threading.Thread(target=pipe.write_bytes, args=[data], daemon=True).start()
    assert_same_array(decode(pipe), picture)
    threading.Thread(target=pipe.write_bytes, args=[gzip.compress(data)], daemon=True).start()
    with gzip.open(pipe) as file:
        assert_same_array(decode(file), picture)


def test_streams_with_few_methods_and_text_files():
    data = encode(picture := noise(30, 30), "med")
    one, other = io.BytesIO(data), io.BytesIO(data)
    assert_same_array(decode(SimpleNamespace(read=lambda size: one.read(min(size, 99)))), picture)
    assert_same_array(decode(SimpleNamespace(read=other.read, seek=other.seek)), picture)
    with pytest.raises(TypeError, match="binary file, not StringIO"):
        decode(io.StringIO("text"))


def test_streams_and_files_inside_files(tmp_path):
    class OnlyRead:
        read = io.BytesIO(data := encode(picture := noise(300, 300), "med")).read

    (tmp_path / "a.lpx").write_bytes(OnlyRead.data)
    (tmp_path / "a.gz").write_bytes(gzip.compress(OnlyRead.data))
    with tarfile.open(tmp_path / "a.tar", "w") as tar:
        tar.add(tmp_path / "a.lpx")
    for mode in ("r", "r|"):
        with tarfile.open(tmp_path / "a.tar", mode) as tar:
            assert_same_array(decode(tar.extractfile(tar.next())), OnlyRead.picture)
    with gzip.open(tmp_path / "a.gz") as file:
        assert_same_array(decode(file), OnlyRead.picture)
    with (tmp_path / "b.lpx").open("w+b") as file:
        file.write(encode(noise(3, 3), "med"))  # which is still in the file object's buffer
        assert_same_array(decode(file), noise(3, 3))
    assert_same_array(decode(OnlyRead()), OnlyRead.picture)


def test_the_callers_buffer_is_free_even_while_the_error_is_handled():
    data = bytearray(encode(noise(6, 40, 40), "delta", axes="zyx"))
    data[-20] ^= 1
    with pytest.raises(LpxError), mmap.mmap(-1, len(data)) as mapped:  # noqa: PT012
        mapped.write(data)
        decode(mapped, frame=1)
    with pytest.raises(ValueError, match="level") as caught:
        open_array(data, level=1)
    data.clear()
    assert caught.traceback


@pytest.mark.parametrize("depth", [1, 3])
def test_loops_over_regions_of_two_files_decode_each_frame_once(depth, monkeypatch):
    monkeypatch.setattr(planning, "_SLAB_BYTES", depth * 20 * 30)
    stacks = [noise(12, 20, 30, seed=seed) // (seed + 1) for seed in (depth, 9)]
    files = [encode(stack + depth, "delta", axes="zyx") for stack in stacks]
    for number in range(12):
        for stack, data in zip(stacks, files, strict=True):
            found = decode(data, frame=number, region=(1, 2, 9, 7))
            assert_same_array(found, stack[number, 2:7, 1:9] + depth)
    assert sum(decoded_slices) == 24


def test_files_that_differ_only_in_an_earlier_frame_are_told_apart(monkeypatch):
    monkeypatch.setattr(planning, "_SLAB_BYTES", 16 * 16)
    one = np.random.default_rng(0).integers(0, 256, (4, 16, 16), np.uint8)  # so it is stored raw
    other = np.stack([~one[0], *one[1:]])
    files = [encode(stack, "delta", axes="zyx") for stack in (one, other)]
    assert len(files[0]) == len(files[1])
    for number, turn in np.random.default_rng(0).integers(0, (4, 2), (60, 2)):
        assert_same_array(decode(files[turn], frame=number), (one, other)[turn][number])
    decode(files[0], frame=3)
    with pytest.raises(LpxError):
        decode(files[0][:-20] + bytes(12) + files[0][-8:], frame=3)


@pytest.mark.skipif(not hasattr(os, "pread"), reason="counts calls of pread")
def test_a_loop_reads_a_settled_file_once(tmp_path, monkeypatch):
    save(stack := noise(30, 40, 40), path := tmp_path / "a.lpx", method="delta", axes="zyx")
    lengths, pread = [], os.pread
    monkeypatch.setattr(byte_sources, "_CLOCK_TICK_SECONDS", -1)
    monkeypatch.setattr(os, "pread", lambda *call: lengths.append(call[1]) or pread(*call))
    for number in range(30):
        assert_same_array(decode(path, frame=number), stack[number])
    assert sum(lengths) < 1.2 * path.stat().st_size


def test_decode_keeps_no_more_than_its_bound(monkeypatch):
    monkeypatch.setattr(cache, "_MOST_SHARED_BYTES", 200_000)
    files = [encode(noise(4, 100, 200, seed=n), "delta", axes="zyx") for n in range(20)]
    decode(files.pop(), frame=1)
    tracemalloc.start()
    try:
        for data in files:
            decode(data, frame=1)
        assert tracemalloc.get_traced_memory()[0] < 250_000
    finally:
        tracemalloc.stop()


def test_a_failure_is_not_remembered(tmp_path):
    data = encode(stack := noise(4, 20, 30), "delta", axes="zyx")
    (path := tmp_path / "a.lpx").write_bytes(data[:-1] + bytes([data[-1] ^ 1]))
    with open_array(path) as array:
        with pytest.raises(LpxError):
            array[1]
        path.write_bytes(data)
        assert_same_array(array[1], stack[1])
